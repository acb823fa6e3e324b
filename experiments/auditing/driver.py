"""`audit`: how much can a bidder gain by lying, and what does the seller earn?"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from rlamech.agents.arena import Learner
from rlamech.agents.learners import as_learner
from rlamech.core.errors import InputError
from rlamech.core.randomness import require_seed
from rlamech.core.seat import Strategies
from rlamech.deviations.threat import Notion, Threat
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.auditing.parties import default_learners
from rlamech.experiments.auditing.result import RESULT_FORMAT, AuditResult, stored_strategies
from rlamech.experiments.auditing.stages import measure
from rlamech.experiments.auditing.statistics import RISK
from rlamech.experiments.running.identity import (
    ConductTask,
    scenario_identity,
    versions,
    work_folder,
)
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, no_progress
from rlamech.io.records import are_storable
from rlamech.io.storage import require_writable
from rlamech.scenario.assembly import Assembly
from rlamech.scenario.description import Scenario, as_scenario, assemble
from rlamech.scenario.strategies import Plays, seat_strategies


def audit(
    scenario: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    notion: Notion = "interim",
    coalition: int = 1,
    identities: int = 1,
    learners: Sequence[str | Learner] | None = None,
    strategies: Plays = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress = no_progress,
) -> AuditResult:
    """Search for profitable lies, judge the best on fresh draws, and bound the rest if possible.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        seed: with the scenario and the budget, it settles every number, wherever the audit runs.
        budget: the most auctions to simulate. The default suits the size of the scenario.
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
        progress: called with a stage and the share of the work that is done.
    """
    scenario, seed = as_scenario(scenario), require_seed(seed)
    threat, placement = (
        Threat(notion, coalition, identities),
        Placement(workers, ray_address, patience),
    )
    names = learners if isinstance(learners, list | tuple | None) else [learners]
    portfolio = [as_learner(learner) for learner in names or ()]  # type: ignore[arg-type]
    if portfolio and threat.is_ex_post:
        raise InputError("an ex-post audit takes no learners: it searches each profile by itself")
    with threadpool_limits(1), ResumableRunner(None, placement, None, progress, 1) as runner:
        progress("Building the market", 0.0)
        assembly = assemble(scenario)
        market = assembly.market_for(threat)
        plays = seat_strategies(market, strategies)
        portfolio = portfolio or default_learners(market, threat)
        plan = plan_budget(market, plays, budget, threat)
        runner.market, runner.total_cost = market, plan.total
        if out is not None:
            require_writable(Path(out) / "result.json")
        if out is not None and _can_resume(assembly, portfolio, plays):
            (conduct,) = runner.run("Looking for finished work", [ConductTask()]).values()
            run = [seed, plan.total, [each.name for each in portfolio], stored_strategies(plays)]
            identity = {"scenario": scenario_identity(scenario, assembly, conduct), "run": run}
            identity["threat"] = asdict(threat)
            runner.folder = work_folder(Path(out), identity)
        figures = measure(assembly, market, threat, seed, plan, portfolio, plays, runner.run)
    how_made = {
        "format": RESULT_FORMAT,
        "seed": seed,
        "budget": plan.total,
        "confidence": 1 - RISK,
        "scenario": scenario.to_dict(),
        "scenario_folder": str(scenario.folder) if assembly.sources.digests else None,
        "files": assembly.sources.digests,
        "strategies": stored_strategies(plays),
        "versions": dict(versions()),
    }
    result = AuditResult(how_made | figures)
    if out is not None:
        progress("Writing the report", 1.0)
        result.save(out)
    return result


def _can_resume(assembly: Assembly, learners: Sequence[Learner], plays: Strategies) -> bool:
    """Not if the run has objects of the user's, which may have changed unseen."""
    are_ours = all(type(learner).__module__.startswith("rlamech.") for learner in learners)
    is_in_file = not assembly.keys.has_function_objects
    return are_ours and is_in_file and are_storable(plays.values())
