"""`rlamech/PriceQueries-v0`: one auction, with one step for each yes/no question."""

from typing import Any

import gymnasium
import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.channel import PriceSearch
from rlamech.core.errors import InputError
from rlamech.envs.controls import as_observation, centred, unit_box
from rlamech.envs.episodes import Episodes, Reward, SeatGame, Source, side_of, under_way
from rlamech.scenario.strategies import Plays


class PriceQueriesEnv(gymnasium.Env):
    """The seller asks "would you pay this price?", in a binary search on one entry after another.

    Action 0 replies truthfully and 1 says the opposite. The reward comes with the last reply.
    """

    def __init__(
        self,
        scenario: Source,
        *,
        seat: int = 0,
        reward: Reward = "gain",
        opponents: Plays = None,
        render_mode: str | None = None,
    ) -> None:
        self.game = SeatGame(side_of(scenario, seat, opponents), reward)
        self.seat = self.game.seat
        self.rounds = self.seat.channel.price_rounds
        if not self.rounds or not self.seat.protocol.queries:
            raise InputError("this environment needs yes/no queries: set protocol.price_rounds")
        self.observation_space = unit_box(3 * self.seat.rank + 4)
        self.action_space = gymnasium.spaces.Discrete(2)
        self._episodes: Episodes | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes = self.game.draw(self.np_random, 1)
        (self._situation,) = self._episodes.situations
        self._answers = self._situation.answers.copy()
        self._places = np.sort(np.unique(self._situation.questions[0], return_index=True)[1])
        self._asked = 0
        self._search = PriceSearch.over(self.seat.channel.allowed, (1, 1))
        return self._observe(), {}

    def step(self, action: int) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        episodes = under_way(self._episodes)
        truth = self._situation.answers[:, [self._place]]
        if action not in (0, 1):
            raise InputError(f"an action must be 0 (truthful) or 1 (the opposite), not {action!r}")
        self._search = self._search.after((truth >= self._search.prices) != bool(action))
        # Her answer stays the truth while that fits her replies, and else is the nearest that does.
        margin = (self._search.high - self._search.low) * 1e-6
        nearest = np.clip(truth, self._search.low, self._search.high - margin)
        self._answers[:, [self._place]] = nearest
        if self._asked + 1 == len(self._places) * self.rounds:
            episodes.answer([self._answers])
            rewards, utility, _ = self.game.payoffs(episodes)
            return self._observe(), float(rewards[0]), True, False, {"utility": float(utility[0])}
        self._asked += 1
        if self._asked % self.rounds == 0:
            self._search = PriceSearch.over(self.seat.channel.allowed, (1, 1))
        return self._observe(), 0.0, False, False, {}

    @property
    def _place(self) -> int:
        return int(self._places[self._asked // self.rounds])

    def _observe(self) -> Floats:
        """Her value and the price; how far this search and the whole episode have come; the row;
        her best-fitting latent type; and her report if she is truthful from now on."""
        seat, situation = self.seat, self._situation
        assert seat.archetypes is not None
        offer = np.hstack([situation.answers[:, [self._place]], self._search.prices])
        steps = len(self._places) * self.rounds
        return as_observation(
            [
                centred(offer, seat.own_answers),
                np.array([[self._asked % self.rounds / self.rounds, self._asked / steps]]),
                seat.archetypes[situation.questions[:, self._place]] / seat.largest_entry,
                centred(situation.types.latent, seat.own_reports),
                centred(seat.read(situation.questions, self._answers), seat.own_reports),
            ]
        )[0]
