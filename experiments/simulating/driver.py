"""`simulate`: what becomes of an auction when every bidder learns as she plays?

Runs are independent, and a block of them is played as one batch. Blocks and their legs are cut by
their size alone, so the numbers do not depend on workers or on resuming. Afterwards the play of a
few runs is frozen and audited, since learners may settle where no one is playing her best reply.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rlamech.agents.online.feedback import Shows
from rlamech.agents.online.kinds import OwnLearner
from rlamech.core.arrays import Floats
from rlamech.core.limits import require_within
from rlamech.core.market import Market
from rlamech.core.randomness import require_seed
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.side import Side
from rlamech.envs.episodes import require_count
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.budget import (
    LEAST_PER_SEAT,
    require_budget,
    seat_groups,
    usual_budget,
)
from rlamech.experiments.auditing.checks.bid_range import clipping_warnings
from rlamech.experiments.auditing.identity import checked_identity, versions, work_folder
from rlamech.experiments.auditing.job import job
from rlamech.experiments.auditing.watched import SingleJudge
from rlamech.experiments.running.resuming import ResumableRunner, connected
from rlamech.experiments.running.work import Placement
from rlamech.experiments.simulating.curves import Curves
from rlamech.experiments.simulating.leg import Leg, Sums
from rlamech.experiments.simulating.result import (
    SIMULATION_FORMAT,
    SimulationResult,
    audit_folder,
    clear_results,
)
from rlamech.experiments.simulating.rules import Rules
from rlamech.experiments.simulating.verdict import Standing, judged, standings
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.io.records import to_plain
from rlamech.io.storage import require_writable
from rlamech.scenario.description import Scenario, as_scenario, assemble
from rlamech.scenario.policies import as_policy
from rlamech.scenario.strategies import Plays, UserStrategy

_WINDOWS, _LEG = 100, 5  # points of a curve; and of one task
_LEAST_BLOCK, _MOST_BLOCK = 16, 128  # runs
_MOST_BIDDERS = 2**16  # of all runs together


def simulate(
    scenario: Scenario | str | Path,
    learner: Any = "q",
    rounds: int = 50_000,
    runs: int = 20,
    seed: int = 0,
    *,
    parameters: Mapping[str, Any] | None = None,
    shows: Shows | None = None,
    strategies: Plays = None,
    audits: int = 3,
    budget: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> SimulationResult:
    """Let every bidder learn as she plays, and audit the play that they end in.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        learner: "q", "exp3", "hedge", "gradient", or your own class; for all, or by seat.
        rounds: auctions in each run, one after another, each with new types.
        runs: independent runs. The intervals are over these.
        seed: it settles every number, wherever the simulation runs.
        parameters: keys for every learner, such as {"rate": 0.1}.
        shows: what a bidder is told after an auction: her "outcome", the "price" too, or all
            "bids" too. The default is the least that the learners need.
        strategies: as for `audit`. A seat that has one does not learn, unless it is named in
            `learner`. One that has neither is truthful.
        audits: how many runs to audit, spread from the lowest revenue to the highest.
        budget: the most auctions for each of those audits.
        out: a folder for simulation.json, curves.csv, report.html, the audits, and the work to
            resume from.
        workers: run on this many Ray workers. By default, run in this process.
        ray_address: as for `audit`.
        patience: as for `audit`.
        progress: as for `audit`.

    Returns:
        It has `summary`, `to_dict`, `to_frame` and `plot`, and by run, `audits` and `policies`.

    Examples:
        >>> result = simulate("first_price", "hedge", rounds=3_000, runs=4, audits=0)
        >>> round(result.to_dict()["learned"]["revenue"]["estimate"], 1)  # 1/3 in equilibrium
        0.3
    """
    progress, scenario, seed = as_progress(progress), as_scenario(scenario), require_seed(seed)
    rounds, runs = require_count(rounds, "rounds"), require_count(runs, "runs")
    audits = min(require_count(audits, "audits"), runs) if audits != 0 else 0
    placement = Placement(workers, ray_address, patience).suiting(scenario)
    folder = None if out is None else Path(out)
    if budget is not None:
        require_budget(budget, LEAST_PER_SEAT * scenario.bidders)
    require_within(runs * scenario.bidders, _MOST_BIDDERS, "bidders in all the runs")
    learning, *auditing = _parts(progress, [5] + [1] * audits)

    with threadpool_limits(1), connected(placement, progress):
        with ResumableRunner(None, placement, None, learning, rounds * runs) as runner:
            market, repeat = (assembly := assemble(scenario)).market, assembly.keys.repeat
            shows = shows or (repeat.shows if repeat and repeat.rounds == 1 else None)
            rules = Rules.of(market, learner, parameters or {}, strategies, shows)
            asked = {"seed": seed, "rounds": rounds, "runs": runs} | rules.described(market)
            runner.load(market)
            checked, warnings = _checked(runner, market, rules)
            if folder is not None:
                require_writable(folder / "simulation.json")
                runner.folder = _work_folder(runner, folder, scenario, rules, asked)
            curves, by_run = _learn(runner, market, checked, seed, rounds, runs)
            revenues = curves.by_run("revenue")
            policies = _final_play(market, rules, by_run, _spread(revenues, audits))
            seats = _standings(runner, market, rules, seed, policies)

        if audits and not policies:
            warnings.append("Nothing was audited, since your learner has no method strategy(run).")
        if folder is not None:
            clear_results(folder)
        audited = {}
        for (run, plays), own in zip(policies.items(), auditing, strict=False):
            audited[run] = audit(
                scenario,
                seed,
                budget,
                strategies=plays,
                out=folder and audit_folder(folder, run),
                workers=workers,
                ray_address=ray_address,
                patience=patience,
                progress=partial(_renamed, own, f"Auditing run {run}"),
            )

    data = {"format": SIMULATION_FORMAT, "name": scenario.name, "scenario": scenario.to_dict()}
    data |= {**asked, "versions": versions(), "warnings": warnings, **curves.to_dict()}
    data["audits"] = [
        {
            "run": run,
            "revenue": float(revenues[run]),
            **judged(market, each.figures, seats[run]),
        }
        for run, each in audited.items()
    ]
    result = SimulationResult(data, audited, policies)
    if folder is not None:
        progress("Writing the report", 1.0)
        result.save(folder)
    return result


def _parts(progress: Progress, sizes: Sequence[int]) -> list[Progress]:
    """Share one progress bar among steps of these relative sizes."""

    def part(start: float, end: float) -> Progress:
        return lambda stage, done: progress(stage, start + (end - start) * done)

    return list(starmap(part, pairwise(np.cumsum([0, *sizes]) / sum(sizes))))


def _renamed(progress: Progress, stage: str, _: str, done: float) -> None:
    progress(stage, done)


def _work_folder(
    runner: ResumableRunner, out: Path, scenario: Scenario, rules: Rules, asked: dict[str, Any]
) -> Path | None:
    """Return None if anything may change unseen, so that no work should be kept."""
    if not (rules.are_ours and (identity := checked_identity(runner.run, scenario, None))):
        return None
    plays = to_plain(sorted(rules.strategies.items()))
    return work_folder(out, {**asked, **identity, "plays": plays})


def _checked(runner: ResumableRunner, market: Market, rules: Rules) -> tuple[Rules, list[str]]:
    """Test a user's code as an audit does. Runs must not share a draw, so code that makes one for
    a whole call is called for one auction at a time."""
    budget = usual_budget(market)
    watched = SingleJudge(market, (0,), budget, rules.strategies, None, runner.run).watched
    size = 1 if watched.inference.market.call_size else None
    plays = dict(watched.strategies)
    for seat, play in plays.items():
        if isinstance(play, UserStrategy) and play.call_size:
            plays[seat] = replace(play, call_size=1)
    warnings = watched.inference.soundness.warnings
    if market.game.has_reports:
        distinct = [group[0] for group in seat_groups(market, plays)]
        task = job(watched.side(), (0, "clipping"), 0, clipping_warnings, distinct)
        warnings += runner.run("Testing the bids", [task])[task.name]
    return replace(rules, strategies=plays, call_size=size), warnings


def _learn(
    runner: ResumableRunner, market: Market, rules: Rules, seed: int, rounds: int, runs: int
) -> tuple[Curves, list[tuple[Sequence[Any], int]]]:
    """Return the curves, and for each run the learners of its block and its row among them."""
    most = min(int(np.clip(market.batch_size // 32, _LEAST_BLOCK, _MOST_BLOCK)), market.batch_size)
    blocks = [len(block) for block in np.array_split(np.arange(runs), -(-runs // most))]
    ends = np.linspace(0, rounds, min(rounds, _WINDOWS) + 1).round().astype(int)
    learners: Sequence[Any] = [None] * len(blocks)
    windows: list[Sums] = []
    for first in range(0, len(ends) - 1, _LEG):
        own = ends[first : first + _LEG + 1].tolist()
        legs = [
            Leg((seed, "simulate", block), rules, size, own, learners[block])
            for block, size in enumerate(blocks)
        ]
        learners, sums = zip(*runner.run("Learning", legs).values(), strict=True)
        for parts in zip(*sums, strict=True):
            windows.append({name: np.hstack([part[name] for part in parts]) for name in parts[0]})
    curves = Curves(ends, {name: np.array([each[name] for each in windows]) for name in windows[0]})
    return curves, [(learners[i], row) for i, size in enumerate(blocks) for row in range(size)]


def _spread(revenues: Floats, count: int) -> list[int]:
    """Return so many runs, evenly from the lowest revenue to the highest. One is the median."""
    places = np.linspace(0, len(revenues) - 1, count) if count != 1 else [len(revenues) // 2]
    return revenues.argsort(kind="stable")[np.round(places).astype(int)].tolist()


def _final_play(
    market: Market, rules: Rules, by_run: Sequence[tuple[Sequence[Any], int]], runs: Sequence[int]
) -> dict[int, dict[int, Strategy]]:
    """Return the frozen play of each seat in each of `runs`; or of none, if one cannot be had."""
    plays = {run: dict(rules.strategies) for run in runs}
    for run in runs:
        learners, row = by_run[run]
        for (seat, kind), learner in zip(rules.kinds.items(), learners, strict=True):
            if (play := learner.strategy(row)) is None:
                return {}
            if not isinstance(kind, OwnLearner):
                play = as_policy(market, play, kind.name, np.empty(0))
            plays[run][seat] = play
    return plays


def _standings(
    runner: ResumableRunner,
    market: Market,
    rules: Rules,
    seed: int,
    policies: Mapping[int, Strategies],
) -> dict[int, dict[int, Standing]]:
    budget, learning = max(usual_budget(market) // 8, 100), list(rules.kinds)
    tasks = [
        job(Side.of(market, 0, plays), (seed, "standing", run), budget, standings, learning)
        for run, plays in policies.items()
    ]
    runner.folder = None  # they are quick, and not stored
    return dict(zip(policies, runner.run("Playing what was learned", tasks).values(), strict=True))
