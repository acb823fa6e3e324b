"""The stages of an audit, from the first test of the mechanism to the figures of its result."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from rlamech.agents.arena import Learner
from rlamech.core.bidder_view import Strategies
from rlamech.experiments.auditing import context
from rlamech.experiments.auditing.budget import Plan, seat_groups
from rlamech.experiments.auditing.checks import bid_range
from rlamech.experiments.auditing.checks.symmetry import LookAlikeTask, SymmetryTask
from rlamech.experiments.auditing.judge import total
from rlamech.experiments.auditing.regret import Regret, worst_seat
from rlamech.experiments.auditing.regret_by_type import RegretByType
from rlamech.experiments.auditing.scope import assumptions, scope_figures
from rlamech.experiments.auditing.seat_bound import SeatBound
from rlamech.experiments.auditing.seat_search import SeatSearch
from rlamech.experiments.auditing.watched import RunStage, WatchedRun
from rlamech.experiments.auditing.witnesses import describe_witness
from rlamech.experiments.running.work import Task
from rlamech.scenario.assembly import Assembly

_MOST_PROBED = 8  # seats, for lies beyond the range


def measure(
    assembly: Assembly,
    seed: int,
    plan: Plan,
    learners: Sequence[Learner],
    plays: Strategies,
    run_stage: RunStage,
) -> dict[str, Any]:
    seat_budget = plan.total // min(len(plan.groups), 4)
    run = WatchedRun(run_stage, assembly.market, plays, plan.checks.randomness, seat_budget)
    market, results = run.inference.market, run.results
    groups, comparing = _compare_seats(run, seed, plan, plays)
    searches = [
        SeatSearch(run.inference, seed, group, budget, learners, plays)
        for group, budget in zip(groups, plan.seat_budgets(groups), strict=True)
    ]
    bounds = [SeatBound(run.inference, seed, group, plan, plays) for group in plan.groups]

    clipping = bid_range.ClippingTask([group[0] for group in seat_groups(market, plays)], plays)
    may_clip = [clipping] * bool(plays or market.states_bids)
    first = _joined(
        *(seat.first_search_tasks() for seat in searches),
        *(seat.enumeration_tasks() for seat in bounds),
    )
    run.run("Searching for lies", first + may_clip)

    playing = plan.play // (2 if plays else 1)
    truthful = run.inference.play_tasks((seed, "truthful"), playing, {})
    strategic = run.inference.play_tasks((seed, "strategic"), playing * bool(plays), plays)
    second = _joined(*(seat.second_search_tasks(results) for seat in searches), truthful, strategic)
    run.run(
        "Searching further",
        second + _joined(*(seat.cover_pricing_tasks(results) for seat in bounds)),
    )

    judging = _joined(*(seat.mean_judging_tasks(results) for seat in searches))
    beyond = _beyond_tasks(assembly, seed, plan, searches, plays)
    others = _joined(beyond, *(seat.smoothness_tasks(results) for seat in bounds))
    others += [seat.worst_type_task() for seat in searches]
    run.run("Judging the best lie on fresh draws", judging + others)
    run.look_for_tails((seed, "tails"), plan.checks.tails, [*truthful, *strategic, *judging])
    inference = run.inference
    for bound in bounds:
        bound.compute_bounds(results, inference)

    last = _joined(*(seat.max_judging_tasks(results, inference) for seat in searches))
    worst = worst_seat(searches, "mean")
    by_type = RegretByType(worst, plan)
    run.run("Judging the worst type", by_type.tasks() + last)
    for search in searches:
        search.compute_bounds(results)

    witnesses = by_type.witnesses(results) + [
        describe_witness(
            market, seat.seat, seat.worst.case, plays, seat.worst_gain, "worst", seat.worst.near
        )
        for seat in searches
        if seat.worst_gain.lower > 0
    ]
    witnesses.sort(key=lambda each: (each["kind"] != "worst", -each["gain"]))
    regret = Regret(market, searches, bounds, witnesses)
    honest, played = total(results, truthful), total(results, strategic)
    benchmark = honest.tallies.get("full_information")
    theory, why_not = context.theory_figures(
        assembly, (benchmark or honest.tallies["welfare"]).mean
    )
    outside = [lie for task in beyond for lie in results[task.name][0]]
    parts = [run, honest, played, by_type, *searches, *bounds]
    return {
        "market": context.market_figures(market),
        "regret": regret.figures(by_type.curve(results))
        | {"assumptions": assumptions(inference, regret)},
        "scope": scope_figures(inference, regret, honest, comparing),
        "warnings": [
            *inference.randomness.warnings,
            *regret.warnings,
            *context.variance_warnings(market),
            *(results[clipping.name] if may_clip else []),
            *bid_range.beyond_warnings(outside, inference),
            *bid_range.edge_warnings(market, witnesses),
        ],
        **context.play_figures(honest, inference),
        "full_information_revenue": benchmark
        and asdict(inference.amount(benchmark, is_money=True)),
        "strategic_play": context.play_figures(played, inference) if plays else None,
        "new_users": context.new_user_figures(
            market, honest, worst.mean_findings, regret.of_seat(worst.seat, "mean")
        ),
        "queries": max(seat.most_questions for seat in market.seats),
        "auctions": comparing
        + sum(results[task.name][1] for task in beyond)
        + sum(part.auctions for part in parts),  # type: ignore[attr-defined]
        "theory": theory,
        "theory_note": why_not and f"The paper's bounds do not apply: {why_not}.",
        "learners": [row for seat in searches for row in seat.portfolio.summary()],
        "witnesses": witnesses,
    }


def _joined(*lists: Sequence[Task]) -> list[Task]:
    return [task for tasks in lists for task in tasks]


def _compare_seats(
    run: WatchedRun, seed: int, plan: Plan, plays: Strategies
) -> tuple[list[list[int]], int]:
    """The groups that each get one search, and the auctions that it took to settle them."""
    mechanism, stake = run.inference.market.mechanism, run.inference.caps[-1]
    is_declared = mechanism.is_black_box and mechanism.is_anonymous
    if is_declared and run.inference.randomness.unit == "place":
        return plan.groups, 0  # repeats would meet the same draws, and could show nothing
    compared = [group for group in plan.groups if len(group) > 1] if is_declared else plan.crowds
    kind, each = SymmetryTask if is_declared else LookAlikeTask, plan.checks.symmetry
    each //= max(sum(map(len, compared)), 1)
    tasks = [
        kind((seed, "seats", group[0]), group, each * len(group), plays, stake)
        for group in compared
    ]
    run.run("Comparing the seats", tasks)
    found = [run.results[task.name] for task in tasks]
    if is_declared:
        return plan.groups, sum(found)
    crowded = {seat for crowd in plan.crowds for seat in crowd}
    groups = [group for group in plan.groups if group[0] not in crowded]
    groups += [group for classes, _ in found for group in classes]
    return sorted(groups), sum(auctions for _, auctions in found)


def _beyond_tasks(
    assembly: Assembly, seed: int, plan: Plan, searches: Sequence[SeatSearch], plays: Strategies
) -> list[Task]:
    count = min(len(searches), _MOST_PROBED, plan.checks.beyond // bid_range.LEAST_PROBE)
    probed = sorted(searches, key=lambda search: -search.budget.weight)[:count]
    return [
        bid_range.BeyondTask(
            (seed, "beyond", each.seat), each.seat, plan.checks.beyond // count, plays
        )
        for each in probed
        if getattr(assembly.keys.mechanism, "probe_beyond", False)
    ]
