"""The steps that bound regret from above, for seats that are known to be alike."""

from collections.abc import Sequence
from typing import Any

from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies import Imitate
from rlamech.core.bidder_view import Strategies
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.checks.smoothness import RISK_OF_REFUSAL, Step, steepest_step
from rlamech.experiments.auditing.enumeration import EnumerationTask, enumeration_cost
from rlamech.experiments.auditing.inference import Inference
from rlamech.experiments.auditing.judge import LieTask, total
from rlamech.experiments.auditing.upper import (
    BlocksTask,
    UpperBound,
    block_tasks,
    bound_from_blocks,
)
from rlamech.experiments.running.work import Task


class SeatBound:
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
        is_possible = inference.randomness.unit in ("auction", "call")
        self.cover = plan.covers.get(self.seat) if is_possible else None
        self.upper: UpperBound | None = None
        self.auctions = 0
        self._enumeration: list[EnumerationTask] = []
        self._blocks: list[BlocksTask] = []
        self._step: Step | None = None
        self._step_tasks: list[LieTask] = []

    def enumeration_tasks(self) -> Sequence[Task]:
        market, budget = self.inference.market, self.plan.bound
        if self.cover is None or self.inference.randomness.is_random:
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

    def cover_pricing_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        """By sampling, where enumeration has given nothing."""
        for task in self._enumeration:
            self.upper, self.auctions = results[task.name]
        if self.cover is not None and self.upper is None:
            key, left = (self.seed, "bound", self.seat), self.plan.bound - self.auctions
            self._blocks = block_tasks(
                self.inference.market, key, self.seat, self.cover, left, self.strategies
            )
        return self._blocks

    def smoothness_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        if self.cover is not None and self._blocks:
            tables = [results[task.name].utilities for task in self._blocks]
            self._step = steepest_step(self.inference.market, self.seat, self.cover, tables)
        if self._step is not None:
            worse, better = map(Imitate, self._step.bids)
            self._step_tasks = self.inference.lie_tasks(
                (self.seed, "smoothness", self.seat),
                self.plan.checks.smoothness // len(self.plan.groups),
                {**self.strategies, self.seat: worse},
                Deviation(self.seat, better, self._step.type_params[None]),
            )
        return self._step_tasks

    def compute_bounds(self, results: dict[str, Any], inference: Inference) -> None:
        """`inference` now knows the tails of payments."""
        if inference.randomness.is_random:  # as the search has shown since the enumeration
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
