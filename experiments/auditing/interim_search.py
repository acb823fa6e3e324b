"""Interim regret: learners search for one strategy, which is frozen and then judged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rlamech.agents.bidder import Deviation
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.party_search import Examples, PartySearch
from rlamech.experiments.auditing.portfolio import Portfolio
from rlamech.experiments.auditing.regret_by_type import RegretByType
from rlamech.experiments.auditing.search import WorstCase, WorstTypeTask
from rlamech.experiments.auditing.witnesses import type_witness
from rlamech.experiments.running.work import Rounds, Task


class InterimSearch(PartySearch):
    worst: WorstCase

    def search_rounds(self, results: dict[str, Any]) -> Rounds:
        self.portfolio = Portfolio(
            self.inference.market, self.key, self.party, self.learners, self.strategies, self.budget
        )
        yield from self.portfolio.rounds(results)
        self.learner, self.lie, self.selection_gain = self.portfolio.choice()

    def mean_judging_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        budget = self.budget.judge_mean if self.learner else 0
        self._mean_tasks = self.lie_tasks("mean", budget, Deviation(self.party, self.lie))
        return self._mean_tasks

    def worst_case_rounds(self, results: dict[str, Any]) -> Rounds:
        """Several searches are followed by one that goes on from all their cases."""
        keys, lies = self.worst_case_keys(), self.portfolio.lies()
        has_final = len(keys) > 1 and self.inference.market.joint is None
        budget = self.budget.worst_type // (len(keys) + has_final)
        tasks = [WorstTypeTask(key, self.party, lies, budget, self.strategies) for key in keys]
        yield tasks
        first, *others = found = [results[task.name] for task in tasks]
        self.worst = self.best_of(found)
        if has_final:
            known = sum((each.case for each in others), first.case)
            final = replace(tasks[0], key=self.key_for("worst"), lies=(), known=known)
            yield [final]
            last = results[final.name]
            self.worst = replace(last, auctions=self.worst.auctions + last.auctions)

    def worst_witness(self) -> dict[str, Any]:
        case, gain, near = self.worst.case, self.worst_gain, self.worst.near
        return type_witness(
            self.inference.market, self.party, case, self.strategies, gain, "worst", near
        )

    def examples(self, plan: Plan) -> Examples:
        return RegretByType(self, self.lie, plan)

    def learner_rows(self) -> list[dict[str, Any]]:
        return self.portfolio.summary()
