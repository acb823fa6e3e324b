"""The stages of an audit, from the first test of the mechanism to the figures of its result."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from rlamech.agents.arena import Learner
from rlamech.core.market import Market
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.bounds.seat_bound import SeatBound, seat_bounds
from rlamech.experiments.auditing.budget import Plan, SeatBudget, seat_groups
from rlamech.experiments.auditing.checks import bid_range
from rlamech.experiments.auditing.checks.idle_seat import IdleSeatTask
from rlamech.experiments.auditing.checks.value_range import SurveyTask, needs_survey
from rlamech.experiments.auditing.judging.judge import total
from rlamech.experiments.auditing.search.examples import Examples
from rlamech.experiments.auditing.search.parties import choose_parties
from rlamech.experiments.auditing.search.party_search import Candidate, PartySearch
from rlamech.experiments.auditing.search.witnesses import WITNESS_KINDS
from rlamech.experiments.auditing.seating import compare_seats, symmetry_on_lies
from rlamech.experiments.auditing.verdict import context
from rlamech.experiments.auditing.verdict.regret import Regret, worst_search
from rlamech.experiments.auditing.verdict.scope import assumptions, scope_figures
from rlamech.experiments.auditing.watched import RunStage, WatchedRun
from rlamech.experiments.running.work import Rounds, Task, side_by_side
from rlamech.scenario.assembly import Assembly

_MOST_PROBED = 8  # seats, for lies beyond the range


def measure(
    assembly: Assembly,
    market: Market,
    threat: Threat,
    seed: int,
    plan: Plan,
    learners: Sequence[Learner],
    plays: Strategies,
    run_stage: RunStage,
) -> dict[str, Any]:
    seat_budget = plan.total // min(len(plan.groups), 4)
    run = WatchedRun(run_stage, market, plays, plan.checks, seat_budget, threat)
    market, results, plays = run.inference.market, run.results, run.strategies
    seating = compare_seats(run, seed, plan)

    def search_for(candidate: Candidate, budget: SeatBudget, *labels: str) -> PartySearch:
        return PartySearch(run.inference, (seed, *labels), candidate, budget, learners, plays)

    choice = choose_parties(run, seating.groups, plan, search_for)
    budgets = plan.after(choice.auctions).seat_budgets([each.group for each in choice.candidates])
    searches = list(map(search_for, choice.candidates, budgets))
    bounds = seat_bounds(run.inference, seed, plan, plays)

    cautions = _caution_tasks(market, seed, plan, plays)
    survey = [SurveyTask((seed, "survey"), plan.total)] if needs_survey(market) else []
    playing = plan.play // (2 if plays else 1)
    truthful = run.inference.play_tasks((seed, "truthful"), playing, {})
    strategic = run.inference.play_tasks((seed, "strategic"), playing * bool(plays), plays)

    def beside_the_search() -> Rounds:
        yield _joined(*(bound.first_tasks() for bound in bounds), cautions, survey)
        yield _joined(*(bound.pricing_tasks(results) for bound in bounds))

    rounds = side_by_side(*(each.search_rounds(results) for each in searches), beside_the_search())
    for number, tasks in enumerate(rounds):
        run.run("Searching further" if number else "Searching for lies", tasks)

    beyond = _beyond_tasks(assembly, seed, plan, searches, plays)
    worst_cases = (search.worst_case_rounds(results) for search in searches)
    for tasks in side_by_side(*worst_cases, [_joined(truthful, strategic, beyond)]):
        run.run("Searching for the worst case", tasks)
    run.run("Trying its lie on all types", _joined(*(each.borrowing_tasks() for each in searches)))

    judging = _joined(*(search.mean_judging_tasks(results) for search in searches))
    symmetry = symmetry_on_lies(run, seed, plan, searches)
    checking = _joined(
        *(bound.checking_tasks(results, _lies_of(bound, searches)) for bound in bounds)
    )
    run.run("Judging the best lie on fresh draws", _joined(judging, symmetry, checking))
    run.look_for_tails((seed, "tails"), plan.checks.tails, [*truthful, *strategic, *judging])
    rare_values = [tail for task in survey for tail in results[task.name][1]]
    run.inference = replace(run.inference, rare_values=rare_values)
    inference = run.inference
    for bound in bounds:
        bound.compute_bounds(results, inference)

    last = _joined(*(search.max_judging_tasks(results, inference) for search in searches))
    worst = worst_search(searches, "mean")
    examples = Examples(worst, plan)
    run.run("Judging the worst case", [*examples.tasks(), *last], is_last=True)
    inference = run.inference
    for search in searches:
        search.compute_bounds(results, inference)

    witnesses = examples.witnesses(results)
    witnesses += [search.worst_witness() for search in searches if search.worst_gain.lower > 0]
    witnesses.sort(key=lambda each: (WITNESS_KINDS.index(each["kind"]), -each["gain"]))
    honest, played = total(results, truthful), total(results, strategic)
    outliers = [honest.largest["outlier"], played.largest.get("outlier", 0.0)]
    outliers += [bound.outlier for bound in bounds] + [results[task.name][0] for task in survey]
    regret = Regret(inference, seating.alike, searches, bounds, witnesses, max(outliers))
    benchmark = honest.tallies.get("full_information")
    theory, why_not = context.theory_figures(
        assembly, threat, (benchmark or honest.tallies["welfare"]).mean
    )
    outside = [lie for task in beyond for lie in results[task.name][0]]
    parts = [run, seating, choice, honest, played, examples, *searches, *bounds]
    return {
        "market": context.market_figures(market),
        "regret": regret.figures(examples.curve(results))
        | {"assumptions": assumptions(inference, regret)},
        "scope": scope_figures(
            inference, regret, honest, seating, choice, list(assembly.sources.caveats)
        ),
        "warnings": [
            *inference.soundness.warnings,
            *regret.warnings,
            *context.variance_warnings(market),
            *(warning for task in cautions for warning in results[task.name]),
            *bid_range.beyond_warnings(outside, inference),
            *bid_range.edge_warnings(market, witnesses),
        ],
        **context.play_figures(honest, inference),
        "full_information_revenue": benchmark
        and asdict(inference.amount(benchmark, is_money=True)),
        "strategic_play": context.play_figures(played, inference) if plays else None,
        "new_users": context.new_user_figures(
            market, honest, worst.mean_findings, regret.of_search(worst, "mean")
        ),
        "queries": max(seat.most_questions for seat in market.seats),
        "auctions": plan.checks.idle_seat
        + sum(results[task.name] for task in symmetry)
        + sum(results[task.name][1] for task in beyond)
        + sum(part.auctions for part in parts),  # type: ignore[attr-defined]
        "theory": theory,
        "theory_note": why_not and f"The paper's bounds do not apply: {why_not}.",
        "learners": [row for search in searches for row in search.learner_rows()],
        "witnesses": witnesses,
    }


def _joined(*lists: Sequence[Task]) -> list[Task]:
    return [task for tasks in lists for task in tasks]


def _caution_tasks(market: Market, seed: int, plan: Plan, plays: Strategies) -> list[Task]:
    """Those whose results are lists of warnings."""
    seats, tasks = [group[0] for group in seat_groups(market, plays)], list[Task]()
    if (plays or market.states_bids) and market.game.has_reports:
        tasks.append(bid_range.ClippingTask(seats, plays))
    if market.seats[0].distribution.is_sampled:
        tasks.append(bid_range.HighValueTask(seats))
    if plan.checks.idle_seat:
        tasks.append(IdleSeatTask((seed, "idle"), plan.checks.idle_seat, plays))
    return tasks


def _lies_of(bound: SeatBound, searches: Sequence[PartySearch]) -> list[Strategy]:
    """The best that were found in its seat, where a declaration of the user's is to be tested."""
    if not bound.inference.market.mechanism.is_black_box:
        return []
    return [lie for search in searches if bound.seat in search.group for lie in search.best_lies()]


def _beyond_tasks(
    assembly: Assembly, seed: int, plan: Plan, searches: Sequence[PartySearch], plays: Strategies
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
