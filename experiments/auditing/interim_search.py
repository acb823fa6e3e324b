"""Interim regret: learners search for one strategy, which is frozen and then judged."""

from collections.abc import Sequence
from typing import Any

from rlamech.agents.bidder import Deviation
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.party_search import Examples, PartySearch
from rlamech.experiments.auditing.portfolio import Portfolio
from rlamech.experiments.auditing.regret_by_type import RegretByType
from rlamech.experiments.auditing.search import WorstCase, WorstTypeTask
from rlamech.experiments.auditing.witnesses import type_witness
from rlamech.experiments.running.work import Task


class InterimSearch(PartySearch):
    worst: WorstCase

    def first_search_tasks(self) -> Sequence[Task]:
        budgets = self.budget.first_search, self.budget.second_search
        self.portfolio = Portfolio(
            self.inference.market, self.key, self.party, self.learners, self.strategies, *budgets
        )
        return self.portfolio.first_round()

    def second_search_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        self._choose(results)
        return self.portfolio.second_round()

    def mean_judging_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        self._choose(results)
        budget = self.budget.judge_mean if self.learner else 0
        self._mean_tasks = self.lie_tasks("mean", budget, Deviation(self.party, self.lie))
        return self._mean_tasks

    def worst_case_task(self) -> Task:
        key, lies = self.key_for("worst"), self.portfolio.lies()
        self._worst_task = WorstTypeTask(
            key, self.party, lies, self.budget.worst_type, self.strategies
        )
        return self._worst_task

    def worst_witness(self) -> dict[str, Any]:
        case, gain, near = self.worst.case, self.worst_gain, self.worst.near
        return type_witness(
            self.inference.market, self.party, case, self.strategies, gain, "worst", near
        )

    def examples(self, plan: Plan) -> Examples:
        return RegretByType(self, self.lie, plan)

    def learner_rows(self) -> list[dict[str, Any]]:
        return self.portfolio.summary()

    def _choose(self, results: dict[str, Any]) -> None:
        self.portfolio.record(results)
        self.learner, self.lie, self.selection_gain = self.portfolio.choice()
