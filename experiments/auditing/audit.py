"""`audit`: how much can a bidder gain by lying, and what does the seller earn?

The best of many noisy scores is too high, so an audit searches for lies on some draws, freezes the
best, and judges those on fresh draws. That bounds regret from below. Where every possible lie can
be covered, it is bounded from above too. docs/explanation/verdicts.md has the statistics.

`audit` takes a user's options, and `measure` is the whole audit at one budget. Each of its steps
hands lists of tasks to `run`. A task's draws come from its name, so it may run anywhere.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from time import monotonic

from threadpoolctl import threadpool_limits

from rlamech.agents.arena import Learner
from rlamech.agents.learners import as_learner
from rlamech.core.errors import InputError
from rlamech.core.randomness import require_seed
from rlamech.deviations.party import Notion, Threat
from rlamech.experiments.auditing.bounds.seat_bound import SeatBound, seat_bounds
from rlamech.experiments.auditing.budget import Plan, SeatBudget
from rlamech.experiments.auditing.equilibrium import asks_for_equilibrium
from rlamech.experiments.auditing.extra_tasks import ExtraTasks
from rlamech.experiments.auditing.pacing import require_seconds
from rlamech.experiments.auditing.run import AuditRun, Setup
from rlamech.experiments.auditing.search.examples import Examples
from rlamech.experiments.auditing.search.focus import focus_rounds
from rlamech.experiments.auditing.search.parties import PartyChoice, choose_parties
from rlamech.experiments.auditing.search.party_search import Candidate, PartySearch
from rlamech.experiments.auditing.search.rivals import RivalsSearch
from rlamech.experiments.auditing.seating import Seating, compare_seats
from rlamech.experiments.auditing.verdict.assembling import Evidence, assemble_figures
from rlamech.experiments.auditing.verdict.regret import worst_search
from rlamech.experiments.auditing.watched import RunStage, WatchedRun
from rlamech.experiments.results.figures import Figures
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement, Rounds, Task, side_by_side
from rlamech.experiments.terminal import Progress, as_progress, duration, no_progress
from rlamech.io.storage import require_writable
from rlamech.scenario.description import Scenario, as_scenario
from rlamech.scenario.strategies import Play, Plays, as_strategy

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
    lies: Sequence[Play] | None = None,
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
            result records the one that it chose. If the smallest audit would take far longer, it
            is refused.
        notion: "interim", or "ex-post" for a liar who knows her rivals' bids.
        coalition: how many bidders lie together, sharing their types and their money.
        identities: how many seats one bidder may take. Each further one adds a bidder.
        learners: names or objects. The default is a portfolio that needs no torch.
        strategies: how the bidders play, for all or by seat: a Strategy, a function from truthful
            reports to bids, or what `--play` takes. Regret is then the gain from leaving that
            play, which is zero in an equilibrium. "equilibrium" searches for one first, with a
            budget of its own.
        lies: strategies that you suspect will pay. Each is tried, and the search goes on from it.
        out: a run folder, for result.json, report.html and the work to resume from.
        workers: run on this many Ray workers. By default, run in this process.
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
    threat = Threat(notion, coalition, identities)
    placement = Placement(workers, ray_address, patience).suiting(scenario)
    names = learners if isinstance(learners, list | tuple | None) else [learners]
    portfolio = [as_learner(learner) for learner in names or ()]  # type: ignore[arg-type]
    suspects = lies if isinstance(lies, list | tuple | None) else [lies]
    given = [as_strategy(lie) for lie in suspects or ()]
    if (portfolio or given) and threat.is_ex_post:
        raise InputError(
            "an ex-post audit takes no learners and no lies: it searches each profile by itself"
        )
    if (seeks := asks_for_equilibrium(strategies)) and time is not None:
        raise InputError("the search for an equilibrium takes no time limit. Give a budget.")
    folder, result = None if out is None else Path(out), None
    try:
        with threadpool_limits(1), ResumableRunner(None, placement, None, progress, 1) as runner:
            progress("Building the market", 0.0)
            setup = Setup(scenario, seed, threat, portfolio, None if seeks else strategies, given)
            run = AuditRun(runner, setup, measure)
            plan = setup.plan(budget)  # a bad budget is refused before the folder is made
            if setup.infers and not plan.rivals.inferring:
                raise InputError(
                    f"a budget of {budget:,} auctions is too small for the learner infer, who "
                    f"replays each auction many times. The default is {setup.plan(None).total:,}."
                )
            if folder is not None:
                require_writable(folder / "result.json")
            if seeks:
                found = run.find_equilibrium(budget)
                run.setup = run.setup.playing(found)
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


def measure(setup: Setup, plan: Plan, run_stage: RunStage) -> Figures:
    """Run one audit: check, search, judge, bound and report."""
    run, seating = _check(setup, plan, run_stage)
    choice, searches = _choose_liars(setup, plan, run, seating)
    bounds = seat_bounds(run, setup.seed, plan.bounds)
    extras = ExtraTasks(setup, plan, run, searches)
    _search(plan, run, searches, bounds, extras)
    _judge_mean(run, searches, bounds, extras)
    for bound in bounds:  # from above, in each seat where every lie was covered
        bound.compute_bounds()
    worst, examples, rivals = _judge_max(plan, run, searches)
    found = Evidence(run, seating, choice, searches, bounds, extras, worst, examples, rivals)
    return assemble_figures(setup, plan.total, found)


def _check(setup: Setup, plan: Plan, run_stage: RunStage) -> tuple[WatchedRun, Seating]:
    """Test how a user's code uses chance and memory, and find which seats are alike."""
    seat_budget = plan.total // min(len(plan.groups), 4)
    run = WatchedRun(
        run_stage, setup.market, setup.plays, plan.checks, seat_budget, setup.threat, setup.lies
    )
    return run, compare_seats(run, setup.seed, plan)


def _choose_liars(
    setup: Setup, plan: Plan, run: WatchedRun, seating: Seating
) -> tuple[PartyChoice, list[PartySearch]]:
    """Choose the seats or rings to search, and give each a search with its share of the budget."""

    def search_for(candidate: Candidate, budget: SeatBudget, *labels: str) -> PartySearch:
        return PartySearch(run, (setup.seed, *labels), candidate, budget, setup.learners)

    choice = choose_parties(run, seating.groups, plan, search_for)
    plan = replace(plan, choosing=choice.auctions)
    budgets = plan.seat_budgets([each.group for each in choice.candidates])
    return choice, list(map(search_for, choice.candidates, budgets))


def _search(
    plan: Plan,
    run: WatchedRun,
    searches: list[PartySearch],
    bounds: list[SeatBound],
    extras: ExtraTasks,
) -> None:
    """Find each party's best lie and its worst case. Other tasks run meanwhile, to fill workers."""

    def meanwhile() -> Rounds:
        first = [task for bound in bounds for task in bound.first_tasks()]
        yield [*first, *extras.cautions, *extras.survey]
        yield [task for bound in bounds for task in bound.pricing_tasks()]

    learning = [search.search_rounds() for search in searches]
    for number, tasks in enumerate(side_by_side(*learning, meanwhile())):
        run.run("Searching further" if number else "Searching for lies", tasks)

    worst_cases = [search.worst_case_rounds() for search in searches]
    others: list[Task] = [*extras.truthful, *extras.strategic, *extras.resamples, *extras.beyond]
    for tasks in side_by_side(*worst_cases, [others]):
        run.run("Searching for the worst case", tasks)

    for tasks in focus_rounds(searches, plan.curve + plan.examples):
        run.run("Trying the best lie", tasks)

    borrowing = [task for search in searches for task in search.borrowing_tasks()]
    run.run("Trying its lie on all types", borrowing)


def _judge_mean(
    run: WatchedRun, searches: list[PartySearch], bounds: list[SeatBound], extras: ExtraTasks
) -> None:
    """Score each party's frozen lie on fresh draws, and look for what such draws could miss.

    Meanwhile, the best lies test what a user has declared of her mechanism.
    """
    judging = [task for search in searches for task in search.mean_judging_tasks()]
    is_black_box = run.inference.market.mechanism.is_black_box
    checking = list(extras.symmetry_tasks(searches))
    for bound in bounds:
        in_its_seat = [each for each in searches if is_black_box and bound.seat in each.group]
        lies = [lie for search in in_its_seat for lie in search.best_lies()]
        checking += bound.checking_tasks(lies)
    run.run("Judging the best lie on fresh draws", [*judging, *checking])
    extras.allow_for_rare_events(judging)


def _judge_max(
    plan: Plan, run: WatchedRun, searches: Sequence[PartySearch]
) -> tuple[PartySearch, Examples, RivalsSearch]:
    """Score each party's worst case on fresh draws. Return the worst party, its examples, and what
    it gains by knowing its rivals."""
    tasks = [task for each in searches for task in each.max_judging_tasks()]
    worst = worst_search(searches, "mean")
    examples, rivals = Examples(worst, plan), RivalsSearch(worst, plan.rivals)
    for knowing in rivals.rounds():
        run.run("Trying what she knows of her rivals", knowing)
    run.run("Judging the worst case", [*examples.tasks(), *tasks], is_last=True)
    for search in searches:
        search.compute_bounds()
    return worst, examples, rivals


def _say_how_to_repeat(result: AuditResult, opening: str) -> None:
    budget = result.figures.budget
    logger.info(f"{opening} a budget of {budget:,} auctions. To repeat it, give --budget {budget}.")
