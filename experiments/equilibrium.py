"""`self_play`: policies that are near an equilibrium."""

from pathlib import Path

from threadpoolctl import threadpool_limits

from rlamech.core.randomness import require_seed
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.audit import measure
from rlamech.experiments.auditing.equilibrium import Candidate
from rlamech.experiments.auditing.run import AuditRun, Setup
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, no_progress
from rlamech.scenario.description import Scenario, as_scenario
from rlamech.scenario.policies import Policy


def self_play(
    scenario: Scenario | str | Path, seed: int = 0, budget: int | None = None
) -> dict[int, Policy]:
    """Let all bidders learn at once, from several starts, and return the play nearest to an
    equilibrium. `audit(strategies="equilibrium")` does the same, and says how near it is.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        seed: it settles every number.
        budget: about how many auctions to simulate.

    Returns:
        A policy for each seat.

    Examples:
        >>> from rlamech.experiments import audit
        >>> policies = self_play("first_price", budget=400_000)
        >>> audit("first_price", budget=100_000, strategies=policies).mean_regret.lower < 0.005
        True
    """
    return found_by_self_play(scenario, seed, budget, no_progress).policies


def found_by_self_play(
    scenario: Scenario | str | Path,
    seed: int,
    budget: int | None,
    progress: Progress,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
) -> Candidate:
    scenario = as_scenario(scenario)
    placement = Placement(workers, ray_address, patience).suiting(scenario)
    with threadpool_limits(1), ResumableRunner(None, placement, None, progress, 1) as runner:
        setup = Setup(scenario, require_seed(seed), Threat(), [], None)
        return AuditRun(runner, setup, measure).find_equilibrium(budget)
