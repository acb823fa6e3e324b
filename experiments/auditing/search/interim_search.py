"""Interim regret: learners search for one strategy, which is frozen and then judged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rlamech.agents.bidder import Deviation
from rlamech.agents.search.worst_type import Cases
from rlamech.core.seat import Strategy
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.search.party_search import Examples, PartySearch
from rlamech.experiments.auditing.search.portfolio import Portfolio
from rlamech.experiments.auditing.search.regret_by_type import RegretByType
from rlamech.experiments.auditing.search.tasks import BorrowTask, WorstCase, WorstTypeTask
from rlamech.experiments.auditing.search.witnesses import type_witness
from rlamech.experiments.results.summary import BORROWED
from rlamech.experiments.running.work import Rounds, Task

_BORROWING = 50_000  # auctions, for each coordinate of a report
_LEAST_BORROWING = 200


class InterimSearch(PartySearch):
    worst: WorstCase
    _borrowing: Sequence[Task]

    def search_rounds(self, results: dict[str, Any]) -> Rounds:
        self.portfolio = Portfolio(
            self.inference.market, self.key, self.party, self.learners, self.strategies, self.budget
        )
        yield from self.portfolio.rounds(results)
        self.learner, self.lie, self.selection_gain = self.portfolio.choice()

    def borrowing_tasks(self) -> Sequence[Task]:
        rank = self.party.size * self.inference.market.seats[0].rank
        budget = self.budget.borrowing
        if self.learner:  # its lie needs those draws, and with few coordinates is seldom beaten
            budget = min(budget * rank // (rank + 8), _BORROWING * (rank + 3))
            budget = budget if budget >= _LEAST_BORROWING else 0
        self._borrowing = []
        if budget and self.worst.gain > self.inference.rounding:
            told, case = self.worst.deviation(self.party).strategy, self._worst_case()
            key = self.key_for("borrow")
            self._borrowing = [
                BorrowTask(key, self.party, told, case, self.lie, budget, self.strategies)
            ]
        return self._borrowing

    def mean_judging_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        budget = self.budget.judge_mean
        for task in self._borrowing:
            attempt = results[task.name]
            budget -= attempt.auctions
            self.worst = replace(self.worst, auctions=self.worst.auctions + attempt.auctions)
            if attempt.gain > 0:
                self.learner, self.lie = BORROWED, attempt.strategy
                self.selection_gain = attempt.gain
        told = Deviation(self.party, self.lie)
        self._mean_tasks = self.lie_tasks("mean", budget if self.learner else 0, told)
        return self._mean_tasks

    def best_lies(self) -> list[Strategy]:
        if self.party.size > 1:
            return [self.own_part(self.worst.case.lies[0])]
        return [self.worst.deviation(self.party).strategy, self.lie]

    def _worst_case(self) -> Cases | None:
        return self.worst.case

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
        rows = self.portfolio.summary()
        if self.learner != BORROWED:
            return rows
        own = {"name": BORROWED, "auctions": 0, "gain": self.selection_gain, "curve": []}
        return [*(row | {"chosen": False} for row in rows), rows[0] | own | {"chosen": True}]
