"""`rlamech/PriceQueries-v0`: one auction, with one step for each yes/no question."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from rlamech.core.arrays import Floats, Ints
from rlamech.core.channel import PriceSearch
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation, Strategy
from rlamech.envs.controls import as_observation, centred, checked_observations, unit_box
from rlamech.envs.episodes import Episodes, Reward, SeatGame, Source, side_of, under_way
from rlamech.envs.trained import Act, trained_strategy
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
        self._steps = _Replies(unit_box(3 * self.seat.rank + 4), spaces.Discrete(2))
        self.observation_space = self._steps.observation_space
        self.action_space = self._steps.action_space
        self._episodes: Episodes | None = None

    def as_strategy(self, policy: Any) -> Strategy:
        """As for `rlamech/Misreport-v0`."""
        return trained_strategy(policy, self._steps, self.game.side)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes = self.game.draw(self.np_random, 1)
        self._interview = _Interview(*self._episodes.situations)
        return self._interview.observe()[0], {}

    def step(self, action: int) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        episodes, interview = under_way(self._episodes), self._interview
        if not interview.reply([action]):
            return interview.observe()[0], 0.0, False, False, {}
        episodes.answer([interview.answers])
        rewards, utility, _ = self.game.payoffs(episodes)
        info = {"utility": float(utility[0])}
        return interview.observe()[0], float(rewards[0]), True, False, info


@dataclass(frozen=True)
class _Replies:
    observation_space: spaces.Box
    action_space: spaces.Discrete[Any]

    def answers_by(self, act: Act, situation: Situation) -> Floats:
        if not situation.seat.channel.price_rounds:
            raise InputError("this policy needs yes/no queries: set protocol.price_rounds")
        interview, is_over = _Interview(situation), False
        while not is_over:
            seen = checked_observations(interview.observe(), self.observation_space)
            is_over = interview.reply(act(seen))
        return interview.answers


class _Interview:
    """The searches of a batch of auctions. A row that was drawn twice is asked about once, so some
    auctions have fewer steps, and then ignore their replies."""

    _search: PriceSearch

    def __init__(self, situation: Situation) -> None:
        self._situation, self._rounds = situation, situation.seat.channel.price_rounds
        self.answers, self._asked = situation.answers.copy(), 0
        self._auctions = np.arange(len(self.answers))
        is_first = _is_first(situation.questions)
        self._order = np.argsort(~is_first, axis=1, kind="stable")
        self._steps = is_first.sum(axis=1) * self._rounds
        self._begin_search()

    def reply(self, actions: Any) -> bool:
        """Take a reply for each auction. Return whether all have now ended."""
        lies = np.ravel(actions)
        if len(lies) != len(self.answers) or not np.isin(lies, (0, 1)).all():
            wrong = lies[np.isin(lies, (0, 1)).argmin()] if len(lies) == len(self.answers) else lies
            raise InputError(f"an action must be 0 (truthful) or 1 (the opposite), not {wrong}")
        search = self._search.after((self._truth >= self._search.prices) != lies[:, None])
        # Her answer stays the truth while that fits her replies, and else is the nearest that does.
        nearest = np.clip(self._truth, search.low, search.high - (search.high - search.low) * 1e-6)
        is_open = self._asked < self._steps
        self.answers[is_open, self._places[is_open]] = nearest[is_open, 0]
        self._search = search
        if self._asked + 1 == self._steps.max():
            return True
        self._asked += 1
        if self._asked % self._rounds == 0:
            self._begin_search()
        return False

    def observe(self) -> Floats:
        """Her value and the price; how far this search and the whole episode have come; the row;
        her best-fitting latent type; and her report if she is truthful from now on."""
        situation, seat = self._situation, self._situation.seat
        assert seat.archetypes is not None
        in_search = np.full(len(self.answers), self._asked % self._rounds / self._rounds)
        return as_observation(
            [
                centred(np.hstack([self._truth, self._search.prices]), seat.own_answers),
                np.column_stack([in_search, self._asked / self._steps]),
                seat.archetypes[situation.questions[self._auctions, self._places]]
                / seat.largest_entry,
                centred(situation.types.latent, seat.own_reports),
                centred(seat.read(situation.questions, self.answers), seat.own_reports),
            ]
        )

    def _begin_search(self) -> None:
        self._places = self._order[:, self._asked // self._rounds]
        self._truth = self._situation.answers[self._auctions, self._places, None]
        self._search = PriceSearch.over(self._situation.seat.channel.allowed, self._truth.shape)


def _is_first(rows: Ints) -> np.ndarray:
    """Return whether each question is the first of its auction about that row."""
    order, is_first = np.argsort(rows, axis=1, kind="stable"), np.empty(rows.shape, bool)
    is_new = np.diff(np.take_along_axis(rows, order, axis=1), axis=1, prepend=-1) != 0
    np.put_along_axis(is_first, order, is_new, axis=1)
    return is_first
