"""Interim regret where questions come in rounds.

The search for the mean is as usual. But a lie is then a rule for answering, and no latent report,
so the worst case and its witness take another form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import Rule
from rlamech.agents.search.worst_rule import RuleCase, find_worst_rule
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies, Strategy
from rlamech.experiments.auditing.search.interim_search import InterimSearch
from rlamech.experiments.auditing.search.witnesses import rule_witness
from rlamech.experiments.running.work import KeyedTask, Rounds, Simulation, Task


@dataclass(frozen=True, eq=False)
class WorstRuleTask(KeyedTask):
    seat: int
    lies: Sequence[Strategy]
    cost: int
    strategies: Strategies

    def run(self, simulation: Simulation) -> RuleCase:
        arena = Arena(simulation.market, self.seat, self.strategies, self.cost, stream(*self.key))
        return find_worst_rule(arena, self.lies)


class AdaptiveSearch(InterimSearch):
    worst: RuleCase  # type: ignore[assignment]

    def worst_case_rounds(self, results: dict[str, Any]) -> Rounds:
        keys, lies = self.worst_case_keys(), self.portfolio.lies()
        budget = self.budget.worst_type // len(keys)
        tasks = [WorstRuleTask(key, self.seat, lies, budget, self.strategies) for key in keys]
        yield tasks
        self.worst = self.best_of([results[task.name] for task in tasks])

    def borrowing_tasks(self) -> Sequence[Task]:
        tasks = super().borrowing_tasks()
        if isinstance(self.lie, Rule) and np.array_equal(self.lie.weights, self.worst.lie.weights):
            self._borrowing = tasks = []  # all types follow that rule already
        return tasks

    def _worst_case(self) -> None:
        return None

    def worst_witness(self) -> dict[str, Any]:
        market = self.inference.market
        return rule_witness(market, self.seat, self.worst, self.strategies, self.worst_gain)
