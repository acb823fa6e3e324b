"""Two rounds of search: every learner gets a little, and the two that found most get the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rlamech.agents.arena import Learner
from rlamech.agents.strategies import Truthful
from rlamech.experiments.auditing.search import Attempt, LearnTask
from rlamech.scene import Strategies
from rlamech.seat import Strategy

_FINALISTS = 2
_SELECTION_SHARE = 0.12  # of a first-round budget, spent on comparing the learners
_WEIGHTS = {"fixed": 0.25, "cma": 0.6, "gradient": 0.6, "bandit": 2.0, "menu": 1.5}


@dataclass
class Portfolio:
    """The search for one seat."""

    seed: int
    seat: int
    learners: Sequence[Learner]
    strategies: Strategies
    first_budget: int
    second_budget: int
    attempts: dict[int, list[Attempt]] = field(default_factory=dict)  # by learner

    def __post_init__(self) -> None:
        self._draws = max(int(_SELECTION_SHARE * self.first_budget / len(self.learners) / 2), 1)
        self._running: dict[int, LearnTask] = {}

    def first_round(self) -> list[LearnTask]:
        """With no more learners than finalists, there is only this round, with all the budget."""
        budget = self.first_budget + (0 if self._has_final else self.second_budget)
        budget -= 2 * self._draws * len(self.learners)
        weights = np.array([_WEIGHTS.get(learner.name, 1.0) for learner in self.learners])
        return self._tasks(1, dict(enumerate(weights / weights.sum() * budget)))

    def second_round(self) -> list[LearnTask]:
        """Where nothing was found, the budget goes to the learners listed first."""
        ranked = [place for place in self._ranking() if self.learners[place].name != "fixed"]
        share = self.second_budget // _FINALISTS - 2 * self._draws
        return self._tasks(2, dict.fromkeys(ranked[:_FINALISTS] if self._has_final else (), share))

    def record(self, results: dict[str, Any]) -> None:
        for place, task in self._running.items():
            self.attempts.setdefault(place, []).append(results[task.name])

    def lies(self) -> list[Strategy]:
        """What each learner found, best first."""
        return [self._best(place).strategy for place in self._ranking()]

    def choice(self) -> tuple[str | None, Strategy, float]:
        """The lie to freeze: its learner, itself, and its gain on the selection draws."""
        place = self._ranking()[0]
        best = self._best(place)
        if best.gain <= 0:
            return None, Truthful(), 0.0
        return self.learners[place].name, best.strategy, best.gain

    @property
    def auctions(self) -> int:
        return sum(attempt.auctions for rounds in self.attempts.values() for attempt in rounds)

    def summary(self) -> list[dict[str, Any]]:
        rows = []
        for place, rounds in self.attempts.items():
            spent = np.cumsum([0] + [attempt.auctions for attempt in rounds])
            curve = np.vstack(
                [a.curve + np.array([before, 0]) for a, before in zip(rounds, spent, strict=False)]
            )
            rows.append(
                {
                    "bidder": self.seat,
                    "name": self.learners[place].name,
                    "auctions": int(spent[-1]),
                    "gain": self._best(place).gain,
                    "chosen": place == self._ranking()[0] and self._best(place).gain > 0,
                    "curve": [{"auctions": int(used), "gain": float(gain)} for used, gain in curve],
                }
            )
        return rows

    @property
    def _has_final(self) -> bool:
        return len(self.learners) > _FINALISTS

    def _best(self, place: int) -> Attempt:
        return max(self.attempts[place], key=lambda attempt: attempt.gain)

    def _ranking(self) -> list[int]:
        return sorted(self.attempts, key=lambda place: -max(self._best(place).gain, 0.0))

    def _tasks(self, round_number: int, budgets: dict[int, float]) -> list[LearnTask]:
        self._running = {
            place: LearnTask(
                (self.seed, "learn", self.seat, place, round_number),
                self.seat,
                self.learners[place],
                self._best(place).strategy if place in self.attempts else None,
                max(int(budget), 0),
                self._draws,
                self.strategies,
            )
            for place, budget in budgets.items()
        }
        return list(self._running.values())
