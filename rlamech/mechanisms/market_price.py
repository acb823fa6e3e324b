"""A second-price auction against a market price, whose reserves may be learned from bids.

The market price is one more rival's bid, uniform up to `highest`. If it wins, nothing is sold here.
Under [repeat], each bidder's reserve is `learning` times her last bid, and a lower bid is left out.
"""

from dataclasses import dataclass, replace

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.io.keys import Amount
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.mechanisms.sequential import one_of_highest


@dataclass(eq=False)
class MarketPrice(Mechanism):
    highest: float
    learning: float
    reserves: Floats | float = 0.0
    keeps_state: bool = False

    is_anonymous = has_outside_bids = True

    def anew(self) -> Mechanism:
        return replace(self, keeps_state=self.learning > 0)

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        own, market = np.ascontiguousarray(bids[..., 0].T), self.highest * rng.random(len(bids))
        offers = np.where(own >= self.reserves, own, -np.inf)
        wins = one_of_highest(offers, rng) & (offers >= market)
        rivals = np.where(wins, market, offers).max(axis=0)
        payments = wins * np.maximum(np.maximum(rivals, market), self.reserves)
        if self.keeps_state:
            self.reserves = self.learning * own
        return wins.T[..., None] * 1.0, payments.T


class MarketPriceKeys(MechanismKeys):
    """Second price, with one more bid from outside. If that wins, nothing is sold."""

    highest: Amount = 1.0  #: That bid is uniform up to this.
    learning: Amount = 0.0  #: Under `[repeat]`, her reserve is this times her last bid.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.require(setting.has_one_value, "one item, and no [model]")
        self.require(setting.is_repeated or not self.learning, "[repeat], if it is to learn")
        return MarketPrice(self.highest, self.learning)
