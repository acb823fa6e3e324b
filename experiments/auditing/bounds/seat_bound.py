"""The steps that bound regret from above, for seats that are known to be alike."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.core.market import split
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Imitate
from rlamech.experiments.auditing.bounds.ceiling import has_ceiling, tally_headroom
from rlamech.experiments.auditing.bounds.covers import Cover
from rlamech.experiments.auditing.bounds.enumeration import enumerate_regret, enumeration_cost
from rlamech.experiments.auditing.bounds.monotone import (
    bound_from_grid,
    place_grid,
    price_grid,
)
from rlamech.experiments.auditing.bounds.monotony import require_monotony
from rlamech.experiments.auditing.bounds.smoothness import RISK_OF_REFUSAL, Step, steepest_step
from rlamech.experiments.auditing.bounds.upper import (
    UpperBound,
    block_sizes,
    bound_from_blocks,
    price_cover,
)
from rlamech.experiments.auditing.job import Job, job
from rlamech.experiments.auditing.judging.statistics import RISK, Tally
from rlamech.experiments.auditing.watched import WatchedRun
from rlamech.experiments.running.work import Task

_MOST_BLOCK_DRAWS, _MOST_CEILING_DRAWS = 2**16, 2**10


@dataclass(frozen=True)
class BoundPlan:
    groups: list[list[int]]  # of seats that are known to be alike
    auctions: int  # for each group
    testing: int  # for each group, to test the declaration that its bound rests on
    covers: dict[int, Cover]  # by first seat
    grids: dict[int, int]  # bids on each axis, for a monotone rule
    tasks: int  # into which each bound's draws are cut


class SeatBound(ABC):
    """Each step returns the tasks that the results so far make possible."""

    def __init__(self, run: WatchedRun, seed: int, group: list[int], plan: BoundPlan) -> None:
        self.run, self.seed, self.group, self.seat = run, seed, group, group[0]
        self.plan, self.side = plan, run.side(group[0])
        self.upper: UpperBound | None = None
        self.auctions = 0
        self.outlier = 0.0  # the highest value that it drew beyond the assumed range

    @abstractmethod
    def first_tasks(self) -> Sequence[Task]: ...

    def pricing_tasks(self) -> Sequence[Task]:
        return []

    def checking_tasks(self, lies: Sequence[Strategy]) -> Sequence[Task]:
        """Test a declaration on which the bound rests. `lies` are her best ones."""
        return []

    @abstractmethod
    def compute_bounds(self) -> None:
        """Set `upper`, once the run knows the tails of payments."""


def seat_bounds(run: WatchedRun, seed: int, plan: BoundPlan) -> list[SeatBound]:
    """Return one for each group of seats that has a way to an upper bound."""
    if run.inference.soundness.unit not in ("auction", "call"):
        return []
    kinds: dict[int, type[SeatBound]] = dict.fromkeys(plan.covers, CoverBound)
    kinds |= dict.fromkeys(plan.grids, MonotoneBound)
    if plan.auctions and has_ceiling(run.inference.market, run.strategies):
        kinds = {group[0]: CeilingBound for group in plan.groups}
    return [kinds[group[0]](run, seed, group, plan) for group in plan.groups if group[0] in kinds]


class CeilingBound(SeatBound):
    """By the ceiling on her utility. The first seat asks for the auctions, which serve all."""

    def first_tasks(self) -> Sequence[Task]:
        groups, self.auctions = self.plan.groups, self.plan.auctions
        draws = self.auctions * len(groups)
        sizes = split(draws, min(math.ceil(draws / self.plan.tasks), _MOST_CEILING_DRAWS))
        self._tasks = [
            job(self.side, (self.seed, "ceiling", part), size, tally_headroom, groups)
            for part, size in enumerate(sizes)
        ]
        return self._tasks if self.group == groups[0] else []

    def compute_bounds(self) -> None:
        place, risk = self.plan.groups.index(self.group), RISK / len(self.plan.groups)
        tally = sum((self.run.result(task)[0][place] for task in self._tasks), Tally())
        self.outlier = max(self.run.result(task)[1] for task in self._tasks)
        risk /= 2 if self.run.inference.rare_values else 1
        mean = -tally.lower_bound(self.run.inference.market.largest_value, risk)
        self.upper = UpperBound(
            mean + self.run.inference.unseen_value(tally.count, risk), None, "ceiling"
        )


class MonotoneBound(SeatBound):
    """By a grid of bids, for a monotone rule."""

    def first_tasks(self) -> Sequence[Task]:
        key, size = (self.seed, "grid", self.seat), self.plan.grids[self.seat]
        self._placing = job(self.side, key, self.plan.auctions // 8, place_grid, size)
        return [self._placing]

    def pricing_tasks(self) -> Sequence[Task]:
        self._grids, self.auctions = self.run.result(self._placing)
        levels, left = sum(map(len, self._grids)), self.plan.auctions - self.auctions
        self._draws = draws = min(left // (self.plan.tasks * levels), _MOST_BLOCK_DRAWS)
        keys = [(self.seed, "bound", self.seat, part) for part in range(self.plan.tasks)]
        self._blocks = [
            job(self.side, key, draws * levels, price_grid, self._grids, draws, key) for key in keys
        ]
        return self._blocks

    def checking_tasks(self, lies: Sequence[Strategy]) -> Sequence[Task]:
        by_axis = zip(*(self.run.result(task).curves for task in self._blocks), strict=True)
        key, stake = (self.seed, "monotony", self.seat), self.run.inference.caps[0]
        curves, budget = list(map(np.array, by_axis)), self.plan.testing
        task = job(self.side, key, budget, require_monotony, self._grids, curves, stake, lies)
        self._checks = [task] if budget else []
        return self._checks

    def compute_bounds(self) -> None:
        blocks = [self.run.result(task) for task in self._blocks]
        self.upper = bound_from_grid(self.run.inference, self.side, self._draws, blocks)
        self.auctions += sum(task.cost for task in self._blocks)
        self.auctions += sum(self.run.result(task) for task in self._checks)


class CoverBound(SeatBound):
    """By a cover of her reports: enumerated where that is possible, and otherwise sampled."""

    _enumeration: Sequence[Job] = ()
    _blocks: Sequence[Job] = ()
    _step: Step | None = None
    _step_tasks: Sequence[Task] = ()

    def first_tasks(self) -> Sequence[Task]:
        market, budget = self.run.inference.market, self.plan.auctions
        self.cover = cover = self.plan.covers[self.seat]
        # An exact bound does not rest on a declaration, so a black box is enumerated in each seat.
        seats = self.group if market.mechanism.is_black_box else self.group[:1]
        once = enumeration_cost(market, self.seat, cover, self.side.strategies) * len(seats) / 2
        if 2 * once <= budget and not self.run.inference.soundness.mechanism.is_random:
            # Half the budget is kept, in case the mechanism turns out to be random.
            repeats = max(int(budget / 2 / once), 2) if market.mechanism.is_black_box else 1
            key, stake = (self.seed, "enumerate", self.seat), self.run.inference.caps[-1]
            cost = int(repeats * once)
            task = job(self.side, key, cost, enumerate_regret, seats, cover, repeats, stake)
            self._enumeration = [task]
        return self._enumeration

    def pricing_tasks(self) -> Sequence[Task]:
        for task in self._enumeration:
            self.upper, self.auctions = self.run.result(task)
        cover, left = self.cover, self.plan.auctions - self.auctions
        blocks, self._draws = block_sizes(self.run.inference.market, cover, left, self.plan.tasks)
        if self.upper is None and blocks:
            key, cost = (self.seed, "bound", self.seat), blocks * self._draws * len(cover.points)
            task = job(self.side, key, cost, price_cover, cover, blocks, self._draws)
            self._blocks = [replace(task, key=(*key, part)) for part in range(self.plan.tasks)]
        return self._blocks

    def checking_tasks(self, lies: Sequence[Strategy]) -> Sequence[Task]:
        if self._blocks:
            tables = [self.run.result(task).utilities for task in self._blocks]
            self._step = steepest_step(self.run.inference.market, self.seat, self.cover, tables)
        if self._step is not None:
            worse, better = map(Imitate, self._step.bids)
            self._step_tasks = self.run.inference.lie_tasks(
                (self.seed, "smoothness", self.seat),
                self.plan.testing,
                {**self.side.strategies, self.seat: worse},
                Deviation(self.side.party, better, self._step.type_params[None]),
            )
        return self._step_tasks

    def compute_bounds(self) -> None:
        if (
            self.run.inference.soundness.mechanism.is_random
        ):  # as the search has shown since the enumeration
            self.upper = None
        if self._step is not None and self._step_tasks:
            findings = self.run.findings(self._step_tasks)
            least_gain = self.run.inference.least_gain(findings, RISK_OF_REFUSAL)
            self._step.require_gentle(self.run.inference.market, least_gain)
            self.auctions += findings.auctions
        if self._blocks:
            parts = [self.run.result(task) for task in self._blocks]
            self.upper = bound_from_blocks(
                self.run.inference, self.side, self.cover, self._draws, parts
            )
            self.auctions += sum(task.cost for task in self._blocks)
