"""The tasks that run beside an audit's search: usual play, and tests of the ranges it assumes."""

from collections.abc import Sequence
from dataclasses import replace

from rlamech.core.seat import Strategies
from rlamech.experiments.auditing.budget import Plan, seat_groups
from rlamech.experiments.auditing.checks.bid_range import (
    LEAST_PROBE,
    beyond_warnings,
    clipping_warnings,
    high_value_warnings,
    lies_beyond,
)
from rlamech.experiments.auditing.checks.idle_seat import idle_seat_warnings
from rlamech.experiments.auditing.checks.value_range import needs_survey, survey_values
from rlamech.experiments.auditing.job import job
from rlamech.experiments.auditing.judging.outcome_means import BootstrapTask, bootstrap_tasks
from rlamech.experiments.auditing.judging.play import PlayTask
from rlamech.experiments.auditing.run import Setup
from rlamech.experiments.auditing.search.party_search import PartySearch
from rlamech.experiments.auditing.seating import symmetry_on_lies
from rlamech.experiments.auditing.watched import WatchedRun
from rlamech.experiments.running.work import Task

_MOST_PROBED = 8  # seats, for lies beyond the range


class ExtraTasks:
    """Lists of tasks, any of which may be empty. Their results are read from `run`."""

    def __init__(
        self, setup: Setup, plan: Plan, run: WatchedRun, searches: Sequence[PartySearch]
    ) -> None:
        self._seed, self._plan, self._run = setup.seed, plan, run
        seed, market, plays = setup.seed, run.inference.market, run.strategies

        truthful, strategic = (plan.play // 2, plan.play // 2) if plays else (plan.play, 0)
        self.truthful, self.truthful_resamples = self._play("truthful", truthful, {})
        self.strategic, self.strategic_resamples = self._play("strategic", strategic, plays)
        side = run.side()
        survey = job(side, (seed, "survey"), 0, survey_values, plan.total)
        self.survey = [survey] if needs_survey(market) else []

        self.cautions: list[Task] = []  # each returns a list of warnings
        seats = [group[0] for group in seat_groups(market, plays)]
        protocol = market.seats[0].protocol
        if (plays or market.states_bids or not protocol.bids_are_types) and protocol.is_by_report:
            self.cautions.append(job(side, (0, "clipping"), 0, clipping_warnings, seats))
        if market.seats[0].distribution.is_sampled:
            self.cautions.append(job(side, (0, "high values"), 0, high_value_warnings, seats))
        if plan.checks.idle_seat:
            self.cautions.append(
                job(side, (seed, "idle"), plan.checks.idle_seat, idle_seat_warnings)
            )

        self.beyond: list[Task] = []  # each tries lies beyond the range of bids
        if getattr(setup.assembly.keys.mechanism, "probe_beyond", False):
            count = min(len(searches), _MOST_PROBED, plan.checks.beyond // LEAST_PROBE)
            for search in sorted(searches, key=lambda each: -each.budget.weight)[:count]:
                key, budget = (seed, "beyond", search.seat), plan.checks.beyond // count
                self.beyond.append(job(run.side(search.seat), key, budget, lies_beyond))

    def _play(
        self, name: str, budget: int, plays: Strategies
    ) -> tuple[list[PlayTask], list[BootstrapTask]]:
        inference, key = self._run.inference, (self._seed, name)
        resamples = bootstrap_tasks(inference.market, key, budget // 2, plays)
        left = budget - sum(task.cost for task in resamples)
        return inference.play_tasks(key, max(left, budget // 2), plays), resamples

    @property
    def resamples(self) -> list[BootstrapTask]:
        return [*self.truthful_resamples, *self.strategic_resamples]

    def symmetry_tasks(self, searches: Sequence[PartySearch]) -> Sequence[Task]:
        """Test a declared symmetry again, once the lies are frozen."""
        self._symmetry = symmetry_on_lies(self._run, self._seed, self._plan, searches)
        return self._symmetry

    def allow_for_rare_events(self, judging: Sequence[Task]) -> None:
        """Widen all later bounds for the rare payments and values that have been seen."""
        run, measurements = self._run, [*self.truthful, *self.strategic, *judging]
        run.look_for_tails((self._seed, "tails"), self._plan.checks.tails, measurements)
        rare_values = [tail for task in self.survey for tail in run.result(task)[1]]
        run.inference = replace(run.inference, rare_values=rare_values)

    def outliers(self) -> list[float]:
        return [self._run.result(task)[0] for task in self.survey]

    def warnings(self) -> list[str]:
        outside = [lie for task in self.beyond for lie in self._run.result(task)[0]]
        cautions = [warning for task in self.cautions for warning in self._run.result(task)]
        return cautions + beyond_warnings(outside, self._run.inference)

    @property
    def auctions(self) -> int:
        """All that were used, but for those of usual play."""
        used = self._plan.checks.idle_seat + sum(self._run.result(task) for task in self._symmetry)
        used += sum(task.cost for task in self.resamples)
        return used + sum(self._run.result(task)[1] for task in self.beyond)
