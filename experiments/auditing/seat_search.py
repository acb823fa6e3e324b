"""The steps that find one seat's best lies, and judge them on fresh draws."""

from collections.abc import Sequence
from typing import Any

from rlamech.agents.arena import Learner
from rlamech.agents.bidder import Deviation
from rlamech.core.bidder_view import Strategies
from rlamech.experiments.auditing.budget import SeatBudget
from rlamech.experiments.auditing.inference import Inference
from rlamech.experiments.auditing.judge import LieTask, total
from rlamech.experiments.auditing.portfolio import Portfolio
from rlamech.experiments.auditing.search import WorstCase, WorstTypeTask
from rlamech.experiments.auditing.statistics import RISK, Interval
from rlamech.experiments.running.work import Task

EXAMPLE_RISK = RISK / 10  # set aside for the everyday lies that a result shows


class SeatSearch:
    """The first seat of `group` is searched and judged for all of it.

    Each step takes the results so far, and returns the tasks that they make possible.
    """

    def __init__(
        self,
        inference: Inference,
        seed: int,
        group: Sequence[int],
        budget: SeatBudget,
        learners: Sequence[Learner],
        strategies: Strategies,
    ) -> None:
        self.inference, self.seed, self.group, self.seat = inference, seed, group, group[0]
        self.budget, self.strategies = budget, strategies
        searches = budget.first_search, budget.second_search
        self.portfolio = Portfolio(
            inference.market, seed, self.seat, learners, strategies, *searches
        )
        # One mean and one max are judged for each seat, once each: the risk is split among them.
        self.risk = (RISK - EXAMPLE_RISK) * budget.weight / 2

    def first_search_tasks(self) -> Sequence[Task]:
        return self.portfolio.first_round()

    def second_search_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        self.portfolio.record(results)
        return self.portfolio.second_round()

    def mean_judging_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        self.portfolio.record(results)
        self.learner, self.lie, self.selection_gain = self.portfolio.choice()
        budget = self.budget.judge_mean if self.learner else 0
        self._mean_tasks = self._lie_tasks("mean", budget, Deviation(self.seat, self.lie))
        return self._mean_tasks

    def worst_type_task(self) -> Task:
        key, lies = (self.seed, "worst", self.seat), self.portfolio.lies()
        self._worst_task = WorstTypeTask(
            key, self.seat, lies, self.budget.worst_type, self.strategies
        )
        return self._worst_task

    def max_judging_tasks(self, results: dict[str, Any], inference: Inference) -> Sequence[Task]:
        """`inference` now knows the tails of payments."""
        self.inference, self.mean_findings = inference, total(results, self._mean_tasks)
        self.mean = inference.regret(self.mean_findings, self.risk)
        self.worst: WorstCase = results[self._worst_task.name]
        deviation = self.worst.deviation(self.seat)
        budget = self.budget.judge_max * (self.worst.gain > 0)
        self._max_tasks = self._lie_tasks("max", budget, deviation)
        return self._max_tasks

    def compute_bounds(self, results: dict[str, Any]) -> None:
        self.max_findings = total(results, self._max_tasks)
        self.worst_gain = self.inference.regret(self.max_findings, self.risk)
        # Some type gains at least the mean.
        lower = max(self.worst_gain.lower, self.mean.lower)
        is_short = self.mean.lower > 0 and self.worst_gain.estimate < self.mean.estimate
        self.max = Interval((self.mean if is_short else self.worst_gain).estimate, lower, None)
        self.auctions = self.portfolio.auctions + self.worst.auctions
        self.auctions += self.mean_findings.auctions + self.max_findings.auctions

    def raise_max_to(self, gain: Interval) -> None:
        """An everyday lie may be proved to gain more than the one that the search thought worst."""
        estimate = gain.estimate if gain.lower > self.max.estimate else self.max.estimate
        self.max = Interval(estimate, max(self.max.lower, gain.lower), None)

    def _lie_tasks(self, purpose: str, budget: int, deviation: Deviation) -> list[LieTask]:
        key = (self.seed, purpose, self.seat)
        return self.inference.lie_tasks(key, budget, self.strategies, deviation)
