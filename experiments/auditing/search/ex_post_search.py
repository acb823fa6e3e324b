"""Ex-post regret: each fresh profile is searched by itself, and its best lie is then judged."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rlamech.agents.search.informed import LEAST_TRIES, Effort, thorough_tries
from rlamech.core.market import split
from rlamech.core.seat import Strategy
from rlamech.deviations.party_market import PartyMarket
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.judging.judge import total
from rlamech.experiments.auditing.judging.statistics import Interval
from rlamech.experiments.auditing.search.ex_post_tasks import (
    ProfileCase,
    ProfilesTask,
    TrialSearchTask,
    WorstProfile,
    WorstProfileTask,
)
from rlamech.experiments.auditing.search.party_search import EXAMPLE_RISK, Examples, PartySearch
from rlamech.experiments.auditing.search.witnesses import profile_witness
from rlamech.experiments.running.work import Rounds, Task

SEARCH_NAME = "profiles"
_TASKS = 16
_ENOUGH_PROFILES, _MANY_PROFILES = 4_000, 100_000
_JUDGING = 0.06  # auctions with the lie, for each one of the search


class ExPostSearch(PartySearch):
    worst: WorstProfile

    def search_rounds(self, results: dict[str, Any]) -> Rounds:
        budget = int(self.budget.first_search / self.budget.pieces)
        budget = budget // 16 if self.budget.judge_mean else budget  # or it only compares rings
        self._trial = TrialSearchTask(self.key_for("trial"), self.party, self.strategies, budget)
        self._searched = budget
        yield [self._trial]
        self._repeats, self.selection_gain = results[self._trial.name]

    @property
    def _auctions(self) -> int:
        """For the mean."""
        budget = self.budget
        return budget.first_search + budget.second_search + budget.judge_mean - self._trial.cost

    @property
    def _effort(self) -> Effort:
        """A small budget cuts the search of each profile short, before it leaves too few."""
        rank = self.party.size * self.inference.market.seats[0].rank
        tries = self._auctions / self._repeats / (1 + 2 * _JUDGING)
        thorough = thorough_tries(rank)
        wanted = thorough * max(tries / thorough / _MANY_PROFILES, 1) ** 0.5
        least = min(12 * rank + 12, max(tries // 100, LEAST_TRIES))
        return Effort(int(min(max(tries / _ENOUGH_PROFILES, least), wanted)), self._repeats)

    def best_lies(self) -> list[Strategy]:
        return [self.own_part(self.worst.worst.case.lies[0])]

    def mean_judging_tasks(self, results: dict[str, Any]) -> Sequence[Task]:
        budget, market, effort = self.budget, self.inference.market, self._effort
        hint = self.worst.worst.case.lies[0] if self.worst.gain > 0 else None
        judged = 1 << round(math.log2(max(_JUDGING * effort.auctions, 1)))
        judged = min(judged, 1 << (market.batch_size.bit_length() - 1))
        profiles = self._auctions // (effort.auctions + 2 * judged)
        counts = split(profiles, max(math.ceil(profiles / (_TASKS * budget.pieces)), 1))
        self._searched += profiles * effort.auctions
        self._mean_tasks = [
            ProfilesTask(
                (*self.key_for("mean"), part),
                self.party,
                self.strategies,
                count,
                effort,
                judged,
                self.inference.caps,
                self.inference.rounding,
                hint,
            )
            for part, count in enumerate(counts)
        ]
        self.learner = SEARCH_NAME
        return self._mean_tasks

    def worst_case_rounds(self, results: dict[str, Any]) -> Rounds:
        keys, rounding = self.worst_case_keys(), self.inference.rounding
        budget = self.budget.worst_type // len(keys)
        tasks = [
            WorstProfileTask(key, self.party, self.strategies, self._effort, budget, rounding)
            for key in keys
        ]
        yield tasks
        self.worst = self.best_of([results[task.name] for task in tasks])

    def worst_witness(self) -> dict[str, Any]:
        return self.witness(self.worst.worst, self.worst_gain, "worst")

    def examples(self, plan: Plan) -> Examples:
        return _SimplestLie(self, plan.examples)

    def learner_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "bidder": self.seat,
                "party": self.party.stored,
                "name": SEARCH_NAME,
                "auctions": self._searched,
                "gain": self.selection_gain,
                "chosen": self.selection_gain > self.inference.rounding,
                "curve": [],
            }
        ]

    def witness(self, found: ProfileCase, gain: Interval, kind: str) -> dict[str, Any]:
        market = PartyMarket.of(self.inference.market, self.party, self.strategies)
        return profile_witness(market, found.case, found.outcomes, gain, kind)


class _SimplestLie:
    def __init__(self, search: ExPostSearch, budget: int) -> None:
        self.search, self.found = search, search.worst.simplest
        worst, simplest = (
            np.hstack([each.case.lies, *each.case.profiles.type_params])
            for each in (search.worst.worst, self.found)
        )
        told = self.found.case.deviation(search.party)
        self._tasks = search.lie_tasks("simplest", budget * bool((worst != simplest).any()), told)
        self.auctions = sum(task.cost for task in self._tasks)

    def tasks(self) -> Sequence[Task]:
        return self._tasks

    def witnesses(self, results: dict[str, Any]) -> list[dict[str, Any]]:
        search, findings = self.search, total(results, self._tasks)
        gain = search.inference.regret(findings, EXAMPLE_RISK)
        search.raise_max_to(gain)
        if gain.lower <= 0:
            return []
        return [search.witness(self.found, gain, "simplest") | {"losers": search.losers(findings)}]

    def curve(self, results: dict[str, Any]) -> list[dict[str, float]]:
        return []
