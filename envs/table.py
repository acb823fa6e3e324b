"""A batch of auctions in which every seat acts at once."""

from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.robustification import BaseBids
from rlamech.envs.controls import Controls
from rlamech.envs.game import ONE_STEP, Reward, check_reward


class TableGame:
    """With reward "gain", a seat is compared with her own truth against the same rivals."""

    def __init__(self, market: Market, controls: Controls, reward: Reward) -> None:
        check_reward(reward)
        market.require_fixed_questions(ONE_STEP)
        controls.require_reach(market.seats)
        self.market, self.controls, self.reward = market, controls, reward

    def draw_types(self, rng: np.random.Generator, count: int) -> list[Floats]:
        self._auctions = AuctionBatch(self.market, count, rng)
        type_params = self.market.draw_types(rng, count)
        self._bidders = self._auctions.situations(type_params)
        drawn = zip(type_params, self._bidders, strict=True)
        self._values = [each.seat.distribution.values(own, each.types) for own, each in drawn]
        return self.observations()

    def observations(self) -> list[Floats]:
        return [self.controls.observe(bidder) for bidder in self._bidders]

    def play(self, actions: Sequence[Floats]) -> tuple[list[Floats], list[Floats]]:
        """Each seat's rewards and utilities."""
        pairs = zip(self._bidders, actions, strict=True)
        entries = self._auctions.bids_of_all([self.controls.answers(*pair) for pair in pairs])
        utilities = self._utilities(entries, range(self.market.bidders))
        if self.reward == "utility":
            return utilities, utilities
        gains = []
        for seat, bidder in enumerate(self._bidders):
            truthful = [
                *entries[:seat],
                self._auctions.bids_of(seat, bidder.answers),
                *entries[seat + 1 :],
            ]
            gains.append(utilities[seat] - self._utilities(truthful, [seat])[0])
        return gains, utilities

    def _utilities(self, entries: Sequence[BaseBids], seats: Sequence[int]) -> list[Floats]:
        offers = zip(seats, self._auctions.clear(entries, seats), strict=True)
        utilities = [seat.utility for seat in self.market.seats]
        return [utilities[i].settle(self._values[i], *offer).utilities for i, offer in offers]
