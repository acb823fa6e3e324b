"""One seat's view of a batch of auctions, which the environments share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.errors import InputError, RunError, suggest
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategies
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays, seat_strategies

Source = Scenario | str | Path | Market
Reward = Literal["gain", "utility", "advantage"]
REWARDS = ("gain", "utility", "advantage")
ONE_STEP = "use rlamech/Rounds-v0, since this environment"


def check_reward(reward: str, copies: int = 1) -> None:
    if reward not in REWARDS:
        raise InputError(f"unknown reward {reward!r}. {suggest(str(reward), REWARDS)}")
    if reward == "advantage" and copies < 2:
        raise InputError(
            'the reward "advantage" needs a vector environment with copies of 2 or more'
        )


def require_count(count: int, name: str) -> int:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}")
    return int(count)


def playing_market(source: Source) -> Market:
    """Unless a scenario has [bids], an environment holds each seat to her own range."""
    if isinstance(source, Market):
        return source
    market = assemble(source).market
    return market if market.states_bids else market.with_seats(lambda seat: seat.confined)


def opposing(market: Market, opponents: Plays, own: Sequence[int]) -> Strategies:
    """One strategy is for all but the seats `own`. A mapping says itself whom it is for."""
    strategies = seat_strategies(market, opponents)
    is_listed = isinstance(opponents, Mapping)
    return {seat: play for seat, play in strategies.items() if is_listed or seat not in own}


class Payoffs(NamedTuple):
    rewards: Floats
    utilities: Floats
    gains: Floats | None  # over the truth; it is not played if the reward is utility


class SeatGame:
    """`opponents` is one strategy for all the others, or one for each listed seat.

    A strategy listed for her own seat takes the place of the truth. Each of her situations comes
    up `copies` times in a batch, and each answer meets `draws` sets of rivals.
    """

    def __init__(
        self,
        scenario: Source,
        seat: int,
        reward: Reward,
        opponents: Plays,
        draws: int = 1,
        copies: int = 1,
    ) -> None:
        self.draws, self.copies = require_count(draws, "draws"), require_count(copies, "copies")
        check_reward(reward, copies)
        self.market = playing_market(scenario)
        self.market.require_fixed_questions(ONE_STEP)
        if draws > 1:
            self.market.require_independence("the option draws")
        self.index, self.reward = self.market.require_seat(seat), reward
        self.seat = self.market.seats[seat]
        self.strategies = opposing(self.market, opponents, [seat])
        self._drawn: tuple[BidderView, Situation, Situation] | None = None

    @property
    def situation(self) -> Situation:
        if self._drawn is None:
            raise RunError("the episode is over, or has not begun: call reset() first")
        return self._drawn[2]

    def draw_types(self, rng: np.random.Generator, count: int) -> Situation:
        """The copies of situation i are i, i + count / copies, and so on."""
        distinct = count // self.copies
        view = BidderView.draw(self.market, self.index, distinct * self.draws, rng, self.strategies)
        if self.draws > 1:
            hers = np.tile(np.arange(distinct), self.draws)
            asked = replace(view.draws, questions=view.draws.questions[hers])
            view = replace(view, type_params=view.type_params[hers], draws=asked)
        shown = whole = view.situation()
        if self.draws * self.copies > 1:
            rows = np.tile(np.arange(distinct), self.copies)
            types = self.seat.distribution.types(view.type_params[rows])
            shown = Situation(self.seat, types, whole.questions[rows], whole.answers[rows], rng=rng)
        self._drawn = view, whole, shown
        return shown

    def play(self, answers: Floats) -> Payoffs:
        """This ends the auctions that were drawn."""
        assert self._drawn is not None
        (view, situation, _), self._drawn = self._drawn, None
        tiled, shape = view.tiled(self.copies), (self.copies, self.draws, -1)
        if self.draws > 1:
            by_copy = answers.reshape(self.copies, 1, -1, answers.shape[1])
            answers = np.repeat(by_copy, self.draws, axis=1).reshape(len(tiled), -1)
        utilities = tiled.utility(tiled.recover_reports(answers)).reshape(shape)
        own = utilities.mean(axis=1)
        if self.reward == "utility":
            return Payoffs(own.ravel(), own.ravel(), None)
        truthful = view.utility(view.baseline_reports(situation)).reshape(shape[1:])
        gains = (utilities - truthful).mean(axis=1)
        rewards = gains if self.reward == "gain" else own - own.mean(axis=0)
        return Payoffs(rewards.ravel(), own.ravel(), gains.ravel())
