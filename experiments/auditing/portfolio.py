"""Two rounds of search: every learner gets a little, and the two that found most get the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rlamech.agents.arena import Learner
from rlamech.agents.learners import budget_weight, is_of_use
from rlamech.agents.strategies import Truthful
from rlamech.core.market import Market
from rlamech.core.randomness import Key
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.party import Party
from rlamech.deviations.party_market import OneBidder, as_one_bidder
from rlamech.experiments.auditing.search import Attempt, LearnTask

_FINALISTS = 2
_SELECTION_SHARE = 0.22  # of a round's budget, spent on comparing what was found


@dataclass
class Portfolio:
    """The search for one party. Learners are known by their place in `learners`."""

    market: Market
    key: Key
    party: Party
    learners: Sequence[Learner]
    strategies: Strategies
    first_budget: int
    second_budget: int
    attempts: dict[int, list[Attempt]] = field(default_factory=dict)
    _running: dict[int, LearnTask] = field(default_factory=dict)

    def first_round(self) -> list[LearnTask]:
        """With no more learners than finalists, there is only this round, with all the budget."""
        weights = [self._weight(learner) for learner in self.learners]
        budget = self.first_budget + (0 if self._has_final else self.second_budget)
        return self._tasks(1, dict(enumerate(weights)), budget)

    def second_round(self) -> list[LearnTask]:
        """Where nothing was found, the budget goes to the learners listed first."""
        finalists = self._ranking()[:_FINALISTS] if self._has_final else []
        best = max((self.attempts[place][0].gain for place in finalists), default=0.0)
        weights = {place: self._prospects(place, best) for place in finalists}
        return self._tasks(2, weights, self.second_budget)

    def record(self, results: dict[str, Any]) -> None:
        for place, task in self._running.items():
            self.attempts.setdefault(place, []).append(results[task.name])

    def lies(self) -> list[Strategy]:
        """What each learner found, best first."""
        return [self.attempts[place][-1].strategy for place in self._ranking()]

    def choice(self) -> tuple[str | None, Strategy, float]:
        """The lie to freeze: its learner, itself, and its gain on the selection draws."""
        place = self._ranking()[0]
        best = self.attempts[place][-1]
        if best.gain <= 0:
            return None, Truthful(), 0.0
        return self.learners[place].name, best.strategy, best.gain

    def summary(self) -> list[dict[str, Any]]:
        rows = []
        for place, rounds in self.attempts.items():
            curve, spent = [], 0
            for attempt in rounds:
                points = attempt.curve.tolist()
                curve += [{"auctions": spent + int(used), "gain": gain} for used, gain in points]
                spent += attempt.auctions
            rows.append(
                {
                    "bidder": self.party.behind[0],
                    "party": self.party.stored,
                    "name": self.learners[place].name,
                    "auctions": spent,
                    "gain": rounds[-1].gain,
                    "chosen": place == self._ranking()[0] and rounds[-1].gain > 0,
                    "curve": curve,
                }
            )
        return rows

    @property
    def _has_final(self) -> bool:
        return len(self.learners) > _FINALISTS

    def _weight(self, learner: Learner) -> float:
        """One who suits other seats sits this one out. One who suits none was asked for by name."""
        market, seat, _ = self._liar
        return budget_weight(learner, market, seat) or float(not is_of_use(learner, market))

    @cached_property
    def _liar(self) -> OneBidder:
        return as_one_bidder(self.market, self.party, self.strategies)

    def _prospects(self, place: int, best: float) -> float:
        """A finalist's weight: less if she is well behind, or has little use for more draws."""
        learner, gain = self.learners[place], self.attempts[place][0].gain
        closeness = (max(gain, 0.0) / best) ** 4 if best > 0 else 1.0
        return max(closeness, 0.2) * self._weight(learner) ** 0.5

    def _ranking(self) -> list[int]:
        """Finalists come first, since their scores rest on more draws."""

        def merit(place: int) -> tuple[int, float]:
            return -len(self.attempts[place]), -max(self.attempts[place][-1].gain, 0.0)

        return sorted(self.attempts, key=merit)

    def _tasks(self, round_number: int, weights: dict[int, float], budget: int) -> list[LearnTask]:
        # Selection plays the truth, the new lie and, in the second round, the old one.
        plays = max((round_number + 1) * len(weights), 1)
        draws = max(int(_SELECTION_SHARE * budget) // plays, 1)
        unit = max(budget - plays * draws, 0) / np.sum([*weights.values(), 1e-9])
        self._running = {
            place: LearnTask(
                (*self.key, "learn", self.party.label, place, round_number),
                self.party,
                self.learners[place],
                self.attempts[place][-1].strategy if place in self.attempts else None,
                int(weight * unit),
                draws,
                self.strategies,
            )
            for place, weight in weights.items()
        }
        return list(self._running.values())
