"""A reverse auction: suppliers name their prices, and the lowest ask for each item wins.

It is an ordinary auction with every sign turned round. A payment is always what a bidder pays, so
the winner's is negative, and revenue is minus what the buyer spends.
"""

from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting
from rlamech.io.keys import Numbers
from rlamech.io.sources import Sources
from rlamech.mechanisms.highest_bid import ItemAuctions, Price
from rlamech.mechanisms.keys import MechanismKeys


class Procurement(ItemAuctions):
    def __init__(self, setting: Setting, price: Price, highest_asks: Floats) -> None:
        super().__init__(setting, price, -highest_asks)
        self.is_monotone = price == Price.SECOND  # at her own price, a higher ask may earn more

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        return self._sell(-profile.each(self.valuation.item_values), rng)

    def price_limits(self, bids: Floats, rivals: Box) -> Box:
        return super().price_limits(-bids, Box(-rivals.high, -rivals.low))


class ProcurementKeys(MechanismKeys):
    """For each item, the lowest ask wins. The bidders must be sellers."""

    price: Literal["first", "second"] = "first"  #: Which ask she is paid.
    reserve: Numbers = None  #: The highest ask that is accepted.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        seats, items = set(setting.seats), setting.valuation.items
        self.require(
            all(seat.utility.is_seller for seat in seats),
            'bidders who sell: give [utility] kind = "cost", or seller = true with your own',
        )
        if self.reserve is None:
            highest = np.full(items, max(seat.claims.high.max() for seat in seats))
        else:
            highest = self.amounts("reserve", items)
        return Procurement(setting, Price[self.price.upper()], highest)
