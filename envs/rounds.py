"""`rlamech/Rounds-v0`: one auction with adaptive questions, and one step for each round of them."""

from typing import Any, cast

import gymnasium
import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.elicitation import AdaptiveElicitation
from rlamech.core.errors import InputError, RunError
from rlamech.core.interview import InterviewView
from rlamech.core.seat import Situation
from rlamech.envs.controls import as_observation, unit_box
from rlamech.envs.game import Reward, Source, check_reward, opposing, playing_market
from rlamech.scenario.strategies import Plays
from rlamech.utilities.valuations.bundles import bundle_items


class RoundsEnv(gymnasium.Env):
    """An action has a number in [-1, 1] for each question of the longest round.

    It changes that answer by up to `reach` times her value for all the items, so zeros are the
    truth. The reward comes with the last round. docs/spectrum.md describes the observation.
    """

    def __init__(
        self,
        scenario: Source = "gsvm",
        *,
        seat: int = 0,
        reward: Reward = "gain",
        opponents: Plays = None,
        reach: float = 0.25,
        render_mode: None = None,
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
        bundles = np.append(2**self._items - 1, 1 << np.arange(self._items))
        self._values = self._view.types[self.index].at(bundles[None])[0]
        self._whole = self._values[0] or 1.0
        return self._next_round(), {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if (situation := self._situation) is None:
            raise RunError("the episode is over, or has not begun: call reset() first")
        moves = np.asarray(action, dtype=np.float64)
        if moves.shape != (self._slots,) or not np.isfinite(moves).all():
            raise InputError(f"an action must be {self._slots} finite numbers, not {action!r:.60}")
        changes = np.clip(moves[: situation.answers.shape[1]], -1, 1) * self.reach * self._whole
        self._hear(_Changed(changes))
        observation = self._next_round()
        if self._situation is not None:
            return observation, 0.0, False, False, {}
        utility = float(self._view.utility_in(self._interview)[0])
        return observation, utility - float(self._truthful), True, False, {"utility": utility}

    def _hear(self, lie: "_Changed | None") -> None:
        asked = enumerate(zip(self._bidders, self._interview.questions, strict=True))
        self._interview.hear(
            [each.answer(rows, lie if i == self.index else None) for i, (each, rows) in asked]
        )

    def _next_round(self) -> Floats:
        """Its observation. A round of no questions takes no step."""
        while self._interview.questions and not self._interview.questions[0].size:
            self._hear(None)
        self._situation, stage = None, np.zeros(len(self._sizes))
        bundles, answers, given = np.zeros(self._slots, np.int64), *np.zeros((2, self._slots))
        if self._interview.questions:
            own = self._bidders[self.index].situation(self._interview.questions[self.index])
            self._situation, stage[own.round], asked = own, 1.0, own.answers.shape[1]
            bundles[:asked], answers[:asked] = own.questions[0], own.answers[0]
        if (last := self._bidders[self.index].answered) is not None:
            truths = last.types.at(last.questions)
            given[: truths.size] = (last.answers - truths)[0] / self.reach
        parts = [
            stage,
            self._values[:1] / self.seat.distribution.largest_entry,
            np.concatenate([self._values[1:], answers, given]) / self._whole,
            bundle_items(bundles, self._items).ravel(),
        ]
        return as_observation([part[None] for part in parts])[0]


class _Changed:
    def __init__(self, changes: Floats) -> None:
        self.changes = changes

    def answers(self, situation: Situation) -> Floats:
        return situation.answers + self.changes
