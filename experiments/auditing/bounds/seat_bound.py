"""The steps that bound regret from above, for seats that are known to be alike."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies.fixed import Imitate
from rlamech.core.market import split
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.bounds.ceiling import CeilingTask, has_ceiling
from rlamech.experiments.auditing.bounds.enumeration import EnumerationTask, enumeration_cost
from rlamech.experiments.auditing.bounds.monotone import (
    BLOCKS,
    GridBlockTask,
    GridTask,
    bound_from_grid,
)
from rlamech.experiments.auditing.bounds.upper import (
    BlocksTask,
    UpperBound,
    block_tasks,
    bound_from_blocks,
)
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.checks.monotony import MonotonyTask
from rlamech.experiments.auditing.checks.smoothness import RISK_OF_REFUSAL, Step, steepest_step
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import LieTask, total
from rlamech.experiments.auditing.judging.statistics import RISK, Tally
from rlamech.experiments.running.work import Task

_MOST_BLOCK_DRAWS, _MOST_CEILING_DRAWS = 2**16, 2**10


class SeatBound(ABC):
    """Each step takes the results so far, and returns the tasks that they make possible."""

    def __init__(
        self,
        inference: Inference,
        seed: int,
        group: Sequence[int],
        plan: Plan,
        strategies: Strategies,
    ) -> None:
        self.inference, self.seed, self.group, self.seat = inference, seed, group, group[0]
        self.plan, self.strategies = plan, strategies
        self.upper: UpperBound | None = None
        self.auctions = 0
        self.outlier = 0.0  # the highest value that it drew beyond the assumed range

    @abstractmethod
    def first_tasks(self) -> Sequence[Task]: ...

    @abstractmethod
    def pricing_tasks(self, results: dict[str, Any]) -> Sequence[Task]: ...

    @abstractmethod
    def checking_tasks(self, results: dict[str, Any], lies: Sequence[Strategy]) -> Sequence[Task]:
        """Those that test a declaration on which the bound rests. `lies` are her best ones."""

    @abstractmethod
    def compute_bounds(self, results: dict[str, Any], inference: Inference) -> None:
        """`inference` now knows the tails of payments."""


def seat_bounds(
    inference: Inference, seed: int, plan: Plan, strategies: Strategies
) -> list[SeatBound]:
    """For each group of seats that has a way to an upper bound."""
    if inference.soundness.unit not in ("auction", "call"):
        return []
    if plan.bound and has_ceiling(inference.market, strategies):
        return [CeilingBound(inference, seed, group, plan, strategies) for group in plan.groups]
    kinds = dict.fromkeys(plan.covers, CoverBound) | dict.fromkeys(plan.grids, MonotoneBound)
    groups = (group for group in plan.groups if group[0] in kinds)
    return [kinds[group[0]](inference, seed, group, plan, strategies) for group in groups]


class CeilingBound(SeatBound):
    """By the ceiling on her utility. The first seat asks for the auctions, which serve all."""

    def first_tasks(self) -> Sequence[Task]:
        draws = self.plan.bound * len(self.plan.groups)
        sizes = split(draws, min(math.ceil(draws / 16), _MOST_CEILING_DRAWS))
        self._tasks = [
            CeilingTask((self.seed, "ceiling", part), self.plan.groups, size)
            for part, size in enumerate(sizes)
        ]
        self.auctions = self.plan.bound
        return self._tasks * (self.group == self.plan.groups[0])

    def pricing_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        return []

    def checking_tasks(self, results: dict[str, Any], lies: Sequence[Strategy]) -> Sequence[Task]:
        return []

    def compute_bounds(self, results: dict[str, Any], inference: Inference) -> None:
        place, risk = self.plan.groups.index(list(self.group)), RISK / len(self.plan.groups)
        tally = sum((results[task.name][0][place] for task in self._tasks), Tally())
        self.outlier = max(results[task.name][1] for task in self._tasks)
        risk /= 2 if inference.rare_values else 1
        mean = -tally.lower_bound(inference.market.largest_value, risk)
        self.upper = UpperBound(mean + inference.unseen_value(tally.count, risk), None, "ceiling")


class MonotoneBound(SeatBound):
    """By a grid of bids, for a monotone rule."""

    def first_tasks(self) -> Sequence[Task]:
        key, size = (self.seed, "grid", self.seat), self.plan.grids[self.seat]
        self._placing = GridTask(key, self.seat, size, self.plan.bound // 8, self.strategies)
        return [self._placing]

    def pricing_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        self._grids, self.auctions = results[self._placing.name]
        draws = (self.plan.bound - self.auctions) // (BLOCKS * sum(map(len, self._grids)))
        draws = min(draws, _MOST_BLOCK_DRAWS)
        self._blocks = [
            GridBlockTask(
                (self.seed, "bound", self.seat, part),
                self.seat,
                self._grids,
                draws,
                self.strategies,
            )
            for part in range(BLOCKS)
        ]
        return self._blocks

    def checking_tasks(self, results: dict[str, Any], lies: Sequence[Strategy]) -> Sequence[Task]:
        by_axis = zip(*(results[task.name].curves for task in self._blocks), strict=True)
        budget = self.plan.checks.smoothness // len(self.plan.groups)
        key, stake = (self.seed, "monotony", self.seat), self.inference.caps[0]
        curves = list(map(np.array, by_axis))
        task = MonotonyTask(
            key, self.seat, self._grids, curves, stake, budget, self.strategies, lies
        )
        self._checks = [task] if budget else []
        return self._checks

    def compute_bounds(self, results: dict[str, Any], inference: Inference) -> None:
        blocks = [results[task.name] for task in self._blocks]
        self.upper = bound_from_grid(inference, self._blocks[0].draws, blocks)
        self.auctions += sum(task.cost for task in self._blocks)
        self.auctions += sum(results[task.name] for task in self._checks)


class CoverBound(SeatBound):
    """By a cover of her reports: enumerated where that is possible, and otherwise sampled."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cover = self.plan.covers[self.seat]
        self._enumeration: list[EnumerationTask] = []
        self._blocks: list[BlocksTask] = []
        self._step: Step | None = None
        self._step_tasks: list[LieTask] = []

    def first_tasks(self) -> Sequence[Task]:
        market, budget = self.inference.market, self.plan.bound
        if self.inference.soundness.mechanism.is_random:
            return []
        # An exact bound does not rest on a declaration, so a black box is enumerated in each seat.
        seats = self.group if market.mechanism.is_black_box else self.group[:1]
        once = enumeration_cost(market, self.seat, self.cover, self.strategies) * len(seats) / 2
        if 2 * once <= budget:
            # Half the budget is kept, in case the mechanism turns out to be random.
            repeats = max(int(budget / 2 / once), 2) if market.mechanism.is_black_box else 1
            key, stake = (self.seed, "enumerate", self.seat), self.inference.caps[-1]
            cost = int(repeats * once)
            self._enumeration = [
                EnumerationTask(key, seats, self.cover, repeats, stake, cost, self.strategies)
            ]
        return self._enumeration

    def pricing_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        for task in self._enumeration:
            self.upper, self.auctions = results[task.name]
        if self.upper is None:
            key, left = (self.seed, "bound", self.seat), self.plan.bound - self.auctions
            self._blocks = block_tasks(
                self.inference.market, key, self.seat, self.cover, left, self.strategies
            )
        return self._blocks

    def checking_tasks(self, results: dict[str, Any], lies: Sequence[Strategy]) -> Sequence[Task]:
        if self._blocks:
            tables = [results[task.name].utilities for task in self._blocks]
            self._step = steepest_step(self.inference.market, self.seat, self.cover, tables)
        if self._step is not None:
            worse, better = map(Imitate, self._step.bids)
            self._step_tasks = self.inference.lie_tasks(
                (self.seed, "smoothness", self.seat),
                self.plan.checks.smoothness // len(self.plan.groups),
                {**self.strategies, self.seat: worse},
                Deviation(Party.of(self.seat), better, self._step.type_params[None]),
            )
        return self._step_tasks

    def compute_bounds(self, results: dict[str, Any], inference: Inference) -> None:
        if inference.soundness.mechanism.is_random:  # as the search has shown since the enumeration
            self.upper = None
        if self._step is not None and self._step_tasks:
            findings = total(results, self._step_tasks)
            self._step.require_gentle(
                inference.market, inference.least_gain(findings, RISK_OF_REFUSAL)
            )
            self.auctions += findings.auctions
        if self._blocks:
            parts = [results[task.name] for task in self._blocks]
            self.upper = bound_from_blocks(inference, self._blocks, parts)
            self.auctions += sum(task.cost for task in self._blocks)
