"""The steps that measure one seat's regret, and how the seats' figures combine."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from rlamech.agents.arena import Learner
from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies import Imitate
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.dealing import shares
from rlamech.experiments.auditing.judge import Findings, LieTask, largest_loss, total
from rlamech.experiments.auditing.portfolio import Portfolio
from rlamech.experiments.auditing.search import WorstCase, WorstTypeTask
from rlamech.experiments.auditing.statistics import RISK, Interval
from rlamech.experiments.auditing.upper import (
    BlocksTask,
    EnumerationTask,
    UpperBound,
    block_tasks,
    bound_from_blocks,
    enumeration_cost,
)
from rlamech.experiments.running.work import Task, Venue
from rlamech.market import Market
from rlamech.randomness import Key
from rlamech.scene import Strategies


def lie_tasks(
    market: Market, key: Key, budget: int, strategies: Strategies, deviation: Deviation
) -> list[LieTask]:
    return [
        LieTask(part, draws, strategies, deviation, first_batch=first)
        for part, draws, first in shares(market, key, budget // 2)
    ]


def gain_interval(market: Market, findings: Findings, risk: float) -> Interval:
    """Regret is never below zero, since she can always keep to the truth."""
    if not findings.auctions:
        return Interval(0.0, 0.0, None)
    tally = findings.tallies["gain"]
    lower = tally.lower_bound(largest_loss(market, findings), risk)
    return Interval(max(tally.mean, 0.0), max(lower, 0.0), None)


def judged(
    market: Market, key: Key, budget: int, strategies: Strategies, deviation: Deviation
) -> Findings:
    """Judge one lie here and now."""
    venue = Venue.in_process(market)
    tasks = lie_tasks(market, key, budget, strategies, deviation)
    return sum((task.run(venue) for task in tasks), Findings.none())


class SeatAudit:
    """Each stage takes the results so far, and returns the tasks that they make possible."""

    def __init__(
        self,
        market: Market,
        seed: int,
        seat: int,
        plan: Plan,
        learners: Sequence[Learner],
        strategies: Strategies,
    ) -> None:
        self.market, self.seed, self.seat = market, seed, seat
        self.plan, self.strategies, self.cover = plan, strategies, plan.covers.get(seat)
        self.portfolio = Portfolio(
            market, seed, seat, learners, strategies, plan.first_search, plan.second_search
        )
        # One mean and one max are judged for each seat, once each: the risk is split among them.
        self.risk = RISK / (2 * len(plan.seats))
        self.upper: UpperBound | None = None
        self.auctions = 0
        self._enumeration: list[EnumerationTask] = []
        self._blocks: list[BlocksTask] = []

    def search(self, results: dict[str, Any]) -> list[Task]:
        if self.cover is not None:
            cost = enumeration_cost(self.market, self.seat, self.cover, self.strategies)
            if cost <= self.plan.bound:
                key = self._key("enumerate")
                self._enumeration = [
                    EnumerationTask(key, self.seat, self.cover, int(cost), self.strategies)
                ]
        return [*self.portfolio.first_round(), *self._enumeration]

    def search_again(self, results: dict[str, Any]) -> list[Task]:
        self.portfolio.record(results)
        for task in self._enumeration:
            self.upper, self.auctions = results[task.name]
        if self.cover is not None and self.upper is None:
            left, key = self.plan.bound - self.auctions, self._key("bound")
            self._blocks = block_tasks(
                self.market, key, self.seat, self.cover, left, self.strategies
            )
        return [*self.portfolio.second_round(), *self._blocks]

    def judge_mean(self, results: dict[str, Any]) -> list[Task]:
        self.portfolio.record(results)
        if self._blocks:
            self.upper = bound_from_blocks(
                self.market, self._blocks, [results[t.name] for t in self._blocks]
            )
            self.auctions += self.upper.auctions
        self.learner, self.lie, self.selection_gain = self.portfolio.choice()
        budget = self.plan.judge_mean if self.learner else 0
        self._mean_tasks = self._lie_tasks("mean", budget, Deviation(self.seat, self.lie))
        self._worst_task = WorstTypeTask(
            self._key("worst"),
            self.seat,
            self.portfolio.lies(),
            self.plan.worst_type,
            self.strategies,
        )
        return [self._worst_task, *self._mean_tasks]

    def judge_max(self, results: dict[str, Any]) -> list[Task]:
        self.mean_findings = total(results, self._mean_tasks)
        self.mean = self._bounded(gain_interval(self.market, self.mean_findings, self.risk), "mean")
        self.worst: WorstCase = results[self._worst_task.name]
        deviation = Deviation(self.seat, Imitate(self.worst.case.lies[0]), self.worst.case.codes)
        self._max_tasks = self._lie_tasks(
            "max", self.plan.judge_max * (self.worst.gain > 0), deviation
        )
        return list(self._max_tasks)

    def finish(self, results: dict[str, Any]) -> None:
        findings = total(results, self._max_tasks)
        self.worst_gain = gain_interval(self.market, findings, self.risk)
        # Some type gains at least the mean.
        lower = max(self.worst_gain.lower, self.mean.lower)
        is_short = self.mean.lower > 0 and self.worst_gain.estimate < self.mean.estimate
        estimate = self.mean.estimate if is_short else self.worst_gain.estimate
        self.max = self._bounded(Interval(estimate, lower, None), "max")
        self.auctions += self.portfolio.auctions + self.worst.auctions
        self.auctions += self.mean_findings.auctions + findings.auctions

    def _key(self, purpose: str) -> Key:
        return (self.seed, purpose, self.seat)

    def _lie_tasks(self, purpose: str, budget: int, deviation: Deviation) -> list[LieTask]:
        return lie_tasks(self.market, self._key(purpose), budget, self.strategies, deviation)

    def _bounded(self, found: Interval, statistic: str) -> Interval:
        upper = None if self.upper is None else getattr(self.upper, statistic)
        if upper is None or upper >= self.market.largest_value:  # that much says nothing
            return found
        if self.upper is not None and self.upper.method == "enumeration":  # certain, so it prevails
            return Interval(min(found.estimate, upper), min(found.lower, upper), upper)
        upper = max(upper, found.lower)
        return Interval(min(found.estimate, upper), found.lower, upper)


def worst_seat(seats: Sequence[SeatAudit], statistic: str) -> SeatAudit:
    """The seat that looked worst while searching, unless another has been proved worse.

    To pick by the fresh scores would bias the estimate upward.
    """
    expected = max(seats, key=lambda s: s.selection_gain if statistic == "mean" else s.worst.gain)
    proved = max(seats, key=lambda seat: getattr(seat, statistic).lower)
    is_worse = getattr(proved, statistic).lower > getattr(expected, statistic).estimate
    return proved if is_worse else expected


def overall(seats: Sequence[SeatAudit], statistic: str) -> dict[str, Any]:
    intervals = [getattr(seat, statistic) for seat in seats]
    uppers = [interval.upper for interval in intervals]
    lower, upper = max(i.lower for i in intervals), None if None in uppers else max(uppers)
    return asdict(
        replace(getattr(worst_seat(seats, statistic), statistic), lower=lower, upper=upper)
    )
