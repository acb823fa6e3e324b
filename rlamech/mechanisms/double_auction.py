"""The k-double auction (Chatterjee and Samuelson; Satterthwaite and Williams).

Each seller has one unit, and each buyer wants one. With m sellers, the units end up with the m
highest of all bids and asks. Any price between the m-th of these and the next clears the market.
An allocation of 1 means that a bidder trades, on whichever side she is.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.core.numerics.ranking import ranking
from rlamech.io.keys import Share
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys


@dataclass(frozen=True, eq=False)
class DoubleAuction(Mechanism):
    is_seller: Bools
    share: float  # of the way from the lowest clearing price to the highest

    is_anonymous = is_manipulable = counts_units = True
    takes_false_asks = False

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        offers = bids[:, :, 0]
        units = int(self.is_seller.sum())
        ties = rng.random(offers.shape) + self.is_seller  # a bid that equals an ask is a trade
        order, places = ranking(offers, ties)
        highest, lowest = np.take_along_axis(offers, order[:, units - 1 : units + 1], axis=1).T
        price = lowest + self.share * (highest - lowest)
        trades = (places < units) != self.is_seller
        return trades[..., None] * 1.0, trades * np.outer(price, 1 - 2 * self.is_seller)

    def most_welfare(self, values: Floats) -> Floats:
        """Return the gains from trade when the units end up with those who value them most."""
        highest = np.sort(values[:, :, 0])[:, -self.is_seller.sum() :]
        return highest.sum(axis=1) - values[:, self.is_seller, 0].sum(axis=1)


class DoubleAuctionKeys(MechanismKeys):
    """Each seller has one unit, and each buyer wants one. One price clears the market."""

    share: Share = 0.5  #: Of the way from the lowest such price to the highest.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        is_seller = np.array([seat.utility.is_seller for seat in setting.seats])
        self.require(setting.has_one_value, "one item, and no [model]")
        self.require(
            0 < is_seller.sum() < len(is_seller),
            'buyers and sellers: give each bidder a [[utility]], with kind = "cost" for sellers',
        )
        return DoubleAuction(is_seller, self.share)
