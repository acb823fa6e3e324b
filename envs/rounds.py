"""`rlamech/Rounds-v0`: one auction with adaptive questions, and one step for each round of them."""

from typing import Any, cast

import gymnasium
import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import bundle_items
from rlamech.core.errors import InputError, RunError
from rlamech.core.interview import AdaptiveElicitation, InterviewView
from rlamech.core.seat import Situation
from rlamech.envs.controls import as_observation, unit_box
from rlamech.envs.game import Reward, Source, check_reward, opposing, playing_market
from rlamech.scenario.strategies import Plays


class RoundsEnv(gymnasium.Env):
    """An action has a number in [-1, 1] for each question of the longest round.

    It changes that answer by up to `reach` times the most that a question could be worth to her,
    so zeros are the truth. The reward comes with the last round. docs/adaptive.md describes the
    observation.
    """

    def __init__(
        self,
        scenario: Source = "gsvm",
        *,
        seat: int = 0,
        reward: Reward = "gain",
        opponents: Plays = None,
        reach: float = 0.25,
        render_mode: str | None = None,
    ) -> None:
        check_reward(reward)
        self.market, self.reward, self.reach = playing_market(scenario), reward, reach
        if not self.market.is_adaptive:
            raise InputError("this environment needs protocol.sampling = 'adaptive'")
        if not 0 < reach < np.inf:
            raise InputError(f"reach must be a finite number above 0, not {reach!r}")
        self.index, self.seat = self.market.require_seat(seat), self.market.seats[seat]
        self.strategies = opposing(self.market, opponents, [seat])
        self._sizes = cast(AdaptiveElicitation, self.seat.protocol).round_sizes
        self._slots, self._items = max(self._sizes), self.market.valuation.items
        size = len(self._sizes) + (1 + self._items) * (1 + self._slots) + self._slots
        self.observation_space, self.action_space = unit_box(size), unit_box(self._slots)
        self._situation: Situation | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._view = InterviewView.draw(self.market, self.index, 1, self.np_random, self.strategies)
        self._truthful = self._view.utility_of(None)[0] if self.reward == "gain" else 0.0
        self._interview, self._bidders = self._view.open()
        types, items = self._view.types[self.index], np.eye(self._items)
        self._values = self.market.valuation.cross_values(types, items)[0]
        # The most that one question could be worth to her.
        everything = self.market.valuation.value(types, np.ones((1, self._items)))[0]
        self._top = everything if self.market.asks_bundles else np.abs(self._values).max()
        self._whole = self._top or 1.0
        return self._next_round(), {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if (situation := self._situation) is None:
            raise RunError("the episode is over, or has not begun: call reset() first")
        moves = np.asarray(action, dtype=np.float64)
        if moves.shape != (self._slots,) or not np.isfinite(moves).all():
            raise InputError(f"an action must be {self._slots} finite numbers, not {action!r:.60}")
        changes = np.clip(moves[: situation.answers.shape[1]], -1, 1) * self.reach * self._whole
        self._view.answer_round(self._interview, self._bidders, _Changed(changes))
        observation = self._next_round()
        if self._situation is not None:
            return observation, 0.0, False, False, {}
        utility = float(self._view.utility_in(self._interview)[0])
        return observation, utility - float(self._truthful), True, False, {"utility": utility}

    def _next_round(self) -> Floats:
        """Its observation. A round of no questions takes no step."""
        while self._interview.questions and not self._interview.questions[0].size:
            self._view.answer_round(self._interview, self._bidders, None)
        self._situation, stage = None, np.zeros(len(self._sizes))
        subjects, (answers, given) = (
            np.zeros((self._slots, self._items)),
            np.zeros((2, self._slots)),
        )
        if self._interview.questions:
            own = self._bidders[self.index].situation(self._interview.questions[self.index])
            self._situation, stage[own.round], asked = own, 1.0, own.answers.shape[1]
            subjects[:asked], answers[:asked] = self._items_in(own.questions[0]), own.answers[0]
        if (last := self._bidders[self.index].answered) is not None:
            truths = last.types.at(last.questions)
            given[: truths.size] = (last.answers - truths)[0] / self.reach
        parts = [
            stage,
            np.array([self._top]) / self.seat.distribution.largest_entry,
            np.concatenate([self._values, answers, given]) / self._whole,
            subjects.ravel(),
        ]
        return as_observation([part[None] for part in parts])[0]

    def _items_in(self, questions: Ints) -> Floats:
        if self.market.asks_bundles:
            return bundle_items(questions, self._items)
        return (questions[:, None] == np.arange(self._items)) * 1.0


class _Changed:
    def __init__(self, changes: Floats) -> None:
        self.changes = changes

    def answers(self, situation: Situation) -> Floats:
        return situation.answers + self.changes
