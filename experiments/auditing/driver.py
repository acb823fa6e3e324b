"""`audit`: how much can a bidder gain by lying, and what does the seller earn?"""

import logging
from collections.abc import Sequence
from pathlib import Path
from time import monotonic

from threadpoolctl import threadpool_limits

from rlamech.agents.arena import Learner
from rlamech.agents.learners import as_learner
from rlamech.core.errors import InputError
from rlamech.core.randomness import require_seed
from rlamech.deviations.threat import Notion, Threat
from rlamech.experiments.auditing.pacing import require_seconds
from rlamech.experiments.auditing.run import AuditRun
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, as_progress, duration, no_progress
from rlamech.io.storage import require_writable
from rlamech.scenario.description import Scenario, as_scenario
from rlamech.scenario.strategies import Plays

logger = logging.getLogger("rlamech")


def audit(
    scenario: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    time: float | None = None,
    notion: Notion = "interim",
    coalition: int = 1,
    identities: int = 1,
    learners: Sequence[str | Learner] | None = None,
    strategies: Plays = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> AuditResult:
    """Search for profitable lies, judge the best on fresh draws, and bound the rest if possible.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        seed: with the scenario and the budget, it settles every number, wherever the audit runs.
        budget: the most auctions to simulate. The default suits the size of the scenario.
        time: seconds to spend. It chooses the budget, up to `budget` if that is given too, and the
            result records the one that it chose.
        notion: "interim", or "ex-post" for a liar who knows her rivals' bids.
        coalition: how many bidders lie together, sharing their types and their money.
        identities: how many seats one bidder may take. Each further one adds a bidder.
        learners: names or objects. The default is a portfolio that needs no torch.
        strategies: how the bidders play, for all or by seat: a Strategy, or a function from
            truthful reports to bids. Regret is then the gain from leaving that play, which is zero
            in an equilibrium.
        out: a run folder, for result.json, report.html and the work to resume from.
        workers: run on this many Ray worker groups. By default, run in this process.
        ray_address: join this cluster, in place of starting a private one.
        patience: seconds to wait for the cluster to find room.
        progress: True prints each stage. A function is called with the stage and the share done.

    If a long audit is interrupted, the KeyboardInterrupt has an attribute `result`: the verdict
    at a smaller budget, or None if there is none yet.

    Examples:
        In a first-price auction a bidder gains 1/12 on average, by bidding half her value:

        >>> round(audit("first_price", budget=200_000).mean_regret.estimate, 2)
        0.08

        If both do that, neither can gain more:

        >>> audit("first_price", budget=200_000, strategies=lambda v: v / 2).mean_regret.lower
        0.0
    """
    progress = as_progress(progress)
    deadline = None if time is None else monotonic() + require_seconds(time)
    scenario, seed = as_scenario(scenario), require_seed(seed)
    threat, placement = (
        Threat(notion, coalition, identities),
        Placement(workers, ray_address, patience),
    )
    names = learners if isinstance(learners, list | tuple | None) else [learners]
    portfolio = [as_learner(learner) for learner in names or ()]  # type: ignore[arg-type]
    if portfolio and threat.is_ex_post:
        raise InputError("an ex-post audit takes no learners: it searches each profile by itself")
    folder, result = None if out is None else Path(out), None
    try:
        with threadpool_limits(1), ResumableRunner(None, placement, None, progress, 1) as runner:
            progress("Building the market", 0.0)
            run = AuditRun(runner, scenario, seed, threat, portfolio, strategies)
            run.plan(budget)  # a bad budget is refused before the folder is made
            if folder is not None:
                require_writable(folder / "result.json")
            for verdict in run.verdicts(budget, deadline, folder):
                result = verdict
    except KeyboardInterrupt as stop:
        stop.result = result  # type: ignore[attr-defined]
        if result is not None:
            _say_how_to_repeat(result, "The audit was stopped. This verdict is from")
            if folder is not None and not (folder / "result.json").exists():
                result.save(folder)
        raise
    assert result is not None
    if time is not None and deadline is not None:
        late = monotonic() - deadline
        overrun = f"The run passed its limit by {duration(late)}, and had"
        _say_how_to_repeat(result, overrun if late > 2 + time / 5 else "The time allowed")
    if folder is not None:
        progress("Writing the report", 1.0)
        result.save(folder)
    return result


def _say_how_to_repeat(result: AuditResult, opening: str) -> None:
    budget = result.to_dict()["budget"]
    logger.info(f"{opening} a budget of {budget:,} auctions. To repeat it, give --budget {budget}.")
