"""`audit`: how much can a bidder gain by lying, and what does the seller earn?"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rlamech.agents import saved  # noqa: F401  (so that every stored strategy can be read back)
from rlamech.agents.arena import Learner
from rlamech.agents.learners import as_learner, default_portfolio
from rlamech.experiments.auditing import context
from rlamech.experiments.auditing.budget import Plan, plan_budget
from rlamech.experiments.auditing.conformance import ConformanceTask
from rlamech.experiments.auditing.dealing import shares
from rlamech.experiments.auditing.illustration import Illustration
from rlamech.experiments.auditing.judge import PlayTask, has_full_information, total
from rlamech.experiments.auditing.regret import SeatAudit, overall, worst_seat
from rlamech.experiments.auditing.result import RESULT_FORMAT, AuditResult, stored_strategies
from rlamech.experiments.auditing.statistics import RISK
from rlamech.experiments.auditing.witnesses import describe_witness
from rlamech.experiments.running.identity import (
    ConductTask,
    scenario_identity,
    versions,
    work_folder,
)
from rlamech.experiments.running.ledger import Ledger
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, no_progress
from rlamech.market import Market
from rlamech.mechanisms.custom import CustomMechanism
from rlamech.randomness import require_seed
from rlamech.scenario.description import Scenario, as_scenario, assemble
from rlamech.scene import Strategies, seat_strategies
from rlamech.seat import Strategy
from rlamech.storage import require_writable


def audit(
    scenario: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    learners: Sequence[str | Learner] | None = None,
    strategies: Strategy | Strategies | None = None,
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
        learners: names or objects. The default is a portfolio that needs no torch.
        strategies: how the bidders play, for all or by seat. Regret is then the gain from
            leaving that play, which is zero in an equilibrium.
        out: a run folder, for result.json, report.html and the work to resume from.
        workers: run on this many Ray worker groups. By default, run in this process.
        ray_address: join this cluster, in place of starting a private one.
        patience: seconds to wait for the cluster to find room.
        progress: called with a stage and the share of the work that is done.
    """
    scenario, seed = as_scenario(scenario), require_seed(seed)
    placement = Placement(workers, ray_address, patience)
    names = learners if isinstance(learners, list | tuple | None) else [learners]
    portfolio = [as_learner(learner) for learner in names or ()]  # type: ignore[arg-type]
    with threadpool_limits(1), Ledger(None, placement, None, progress, 1) as ledger:
        progress("Building the market", 0.0)
        market = assemble(scenario).market
        plays = seat_strategies(market, strategies)
        portfolio = portfolio or default_portfolio(market)
        plan = plan_budget(market, plays, budget)
        ledger.market, ledger.total_cost = market, plan.total
        if out is not None:
            require_writable(Path(out) / "result.json")
        if out is not None and _can_resume(scenario, portfolio, plays):
            (conduct,) = ledger.run("Looking for finished work", [ConductTask()]).values()
            run = [seed, plan.total, [each.name for each in portfolio], stored_strategies(plays)]
            identity = {"scenario": scenario_identity(scenario, conduct), "run": run}
            ledger.folder = work_folder(Path(out), identity)
        figures = _measure(scenario, seed, plan, portfolio, plays, ledger)
    result = AuditResult(figures)
    if out is not None:
        progress("Writing the report", 1.0)
        result.save(out)
    return result


def _can_resume(scenario: Scenario, learners: Sequence[Learner], plays: Strategies) -> bool:
    """Not if the run has objects of the user's, which may have changed unseen."""
    are_ours = all(type(learner).__module__.startswith("rlamech.") for learner in learners)
    is_in_file = not callable(assemble(scenario).keys.mechanism.python)
    return are_ours and is_in_file and "unstored" not in (stored_strategies(plays) or {})


def _play_tasks(
    market: Market, seed: int, budget: int, plays: Strategies, label: str
) -> list[PlayTask]:
    with_benchmark = not plays and has_full_information(market)
    return [
        PlayTask(part, draws, plays, with_benchmark, first_batch=first)
        for part, draws, first in shares(market, (seed, label), budget // (1 + with_benchmark))
    ]


def _measure(
    scenario: Scenario,
    seed: int,
    plan: Plan,
    learners: Sequence[Learner],
    plays: Strategies,
    ledger: Ledger,
) -> dict[str, Any]:
    assembly = assemble(scenario)
    market = assembly.market
    seats = [SeatAudit(market, seed, seat, plan, learners, plays) for seat in plan.seats]
    is_custom = isinstance(market.mechanism, CustomMechanism)
    checks = [ConformanceTask(min(plan.play // 12, market.batch_size + 1, 256))] * is_custom
    checking = sum(check.cost for check in checks)
    playing = (plan.play - checking) // (2 if plays else 1)
    truthful = _play_tasks(market, seed, playing, {}, "truthful")
    strategic = _play_tasks(market, seed, playing * bool(plays), plays, "strategic")

    results: dict[str, Any] = {}
    for stage, step, others in (
        ("Searching for lies", SeatAudit.search, checks),
        ("Searching further", SeatAudit.search_again, truthful + strategic),
        ("Judging the best lie on fresh draws", SeatAudit.judge_mean, []),
    ):
        results |= ledger.run(
            stage, [task for seat in seats for task in step(seat, results)] + others
        )
    last = [task for seat in seats for task in seat.judge_max(results)]
    worst = worst_seat(seats, "mean")
    illustration = Illustration(worst)
    results |= ledger.run("Judging the worst type", illustration.tasks() + last)
    for seat in seats:
        seat.finish(results)

    honest, played = total(results, truthful), total(results, strategic)
    benchmark = honest.tallies.get("full_information")
    theory, why_not = context.theory_figures(
        assembly, (benchmark or honest.tallies["welfare"]).mean
    )
    witnesses = illustration.witnesses(results) + [
        describe_witness(market, seat.seat, seat.worst.case, plays, seat.worst_gain, "worst")
        for seat in seats
        if seat.worst_gain.lower > 0
    ]
    return {
        "format": RESULT_FORMAT,
        "seed": seed,
        "budget": plan.total,
        "confidence": 1 - RISK,
        "scenario": scenario.to_dict(),
        "scenario_folder": str(scenario.folder) if assembly.sources.digests else None,
        "files": assembly.sources.digests,
        "strategies": stored_strategies(plays),
        "versions": dict(versions()),
        "market": context.market_figures(market),
        "regret": _regret_figures(market, seats, illustration.curve(results)),
        "warnings": [warning for check in checks for warning in results[check.name]],
        **context.play_figures(honest),
        "full_information_revenue": benchmark and asdict(benchmark.interval()),
        "strategic_play": context.play_figures(played) if plays else None,
        "new_users": context.new_user_figures(market, honest, worst.mean_findings, worst.mean),
        "queries": max(seat.questions for seat in market.seats),
        "auctions": checking
        + honest.auctions
        + played.auctions
        + illustration.auctions
        + sum(s.auctions for s in seats),
        "theory": theory,
        "theory_note": why_not and f"The paper's bounds do not apply: {why_not}.",
        "learners": [row for seat in seats for row in seat.portfolio.summary()],
        "witnesses": sorted(witnesses, key=lambda each: (each["kind"] != "worst", -each["gain"])),
    }


def _regret_figures(
    market: Market, seats: Sequence[SeatAudit], curve: list[dict[str, float]]
) -> dict[str, Any]:
    mean, worst = overall(seats, "mean"), overall(seats, "max")
    methods = sorted({seat.upper.method for seat in seats if seat.upper})
    return {
        "mean": mean,
        "max": worst,
        "found": worst["lower"] > 0,
        "curve": curve,
        "by_bidder": [
            {
                "bidder": bidder,
                "mean": asdict(seat.mean),
                "max": asdict(seat.max),
                "learner": seat.learner,
                "measured_in_seat": seat.seat,
            }
            for bidder, seat in enumerate(list(seats) * (market.bidders // len(seats)))
        ],
        "upper_method": None if mean["upper"] is None else " and ".join(methods),
        "assumptions": _assumptions(
            market, methods if mean["upper"] is not None else [], worst["upper"]
        ),
    }


def _assumptions(market: Market, methods: list[str], max_upper: float | None) -> list[str]:
    is_held_out = all(seat.population.is_held_out for seat in market.seats)
    whom = "the held-out users" if is_held_out else "the scenario's true types"
    notes = [
        "Lower bounds hold together, over all seats, with 95% confidence at any sample size, if "
        "payments spread no wider than the largest value, or than they were seen to."
    ]
    if not methods:
        return [
            *notes,
            "There is no upper bound, since not every report was covered: a better lie may exist.",
        ]
    scope = (
        "Max is bounded for every one of them." if max_upper is not None else "Max is not bounded."
    )
    notes.append(f"The upper bound covers every list of answers, on average over {whom}. {scope}")
    if methods == ["enumeration"]:
        return [*notes, "It is exact: every profile of types was enumerated."]
    notes.append(
        "It has 95% confidence if means over blocks of draws are about normal, and if an event too "
        "rare to be drawn moves utility by at most the largest value or payment."
    )
    if "cover" in methods and not market.has_grid:
        notes.append("It rests on the mechanism.lipschitz that you stated, which is not checked.")
    return notes
