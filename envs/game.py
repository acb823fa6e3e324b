"""One seat's view of a batch of auctions, which the environments share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.errors import InputError, RunError, suggest
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategies
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays, seat_strategies

Source = Scenario | str | Path | Market
Reward = Literal["gain", "utility"]
REWARDS = ("gain", "utility")


def check_reward(reward: str) -> None:
    if reward not in REWARDS:
        raise InputError(f"unknown reward {reward!r}. {suggest(str(reward), REWARDS)}")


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


class SeatGame:
    """`opponents` is one strategy for all the others, or one for each listed seat.

    A strategy listed for her own seat takes the place of the truth.
    """

    def __init__(self, scenario: Source, seat: int, reward: Reward, opponents: Plays) -> None:
        check_reward(reward)
        self.market = playing_market(scenario)
        self.index, self.reward = self.market.require_seat(seat), reward
        self.seat = self.market.seats[seat]
        self.strategies = opposing(self.market, opponents, [seat])
        self._drawn: tuple[BidderView, Situation] | None = None

    @property
    def situation(self) -> Situation:
        if self._drawn is None:
            raise RunError("the episode is over, or has not begun: call reset() first")
        return self._drawn[1]

    def draw_types(self, rng: np.random.Generator, count: int) -> Situation:
        view = BidderView.draw(self.market, self.index, count, rng, self.strategies)
        self._drawn = view, view.situation()
        return self.situation

    def play(self, answers: Floats) -> tuple[Floats, Floats]:
        """Her rewards and her utilities. This ends the auctions that were drawn."""
        assert self._drawn is not None
        (view, situation), self._drawn = self._drawn, None
        utility = view.utility(view.recover_reports(answers))
        if self.reward == "utility":
            return utility, utility
        return utility - view.utility(view.baseline_reports(situation)), utility
