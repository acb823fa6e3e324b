"""Take-it-or-leave-it offers, made to the bidders in seat order."""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting, ValueMechanism
from rlamech.io.keys import Matrix, Numbers
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys

_MAX_PRICED_ITEMS = 10  # a bidder with a bundle table compares all 2^m sets
_SLACK = 1e-12  # within which a buyer counts as indifferent, and a supply as sufficient


class PostedPrices(ValueMechanism):
    """Each bidder in turn buys her favourite set of the items that are left."""

    def __init__(self, setting: Setting, prices: Floats) -> None:
        super().__init__(setting)
        self.prices = prices
        self.is_monotone = self.valuation.is_additive

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        allocation = np.empty((profile.batch, profile.bidders, self.valuation.items))
        available = np.ones((profile.batch, self.valuation.items), dtype=bool)
        for seat in range(profile.bidders):
            bought = self.valuation.demand(profile.of_seat(seat), self.prices, available)
            allocation[:, seat] = bought
            available &= bought == 0
        return allocation, allocation @ self.prices


class LotteryMenu(ValueMechanism):
    """Each bidder in turn takes her favourite lottery that what is left can cover, or nothing.

    An indifferent bidder takes the dearer one.
    """

    def __init__(self, setting: Setting, lotteries: Floats, prices: Floats) -> None:
        super().__init__(setting)
        dearest_first = np.argsort(-np.append(prices, 0.0), kind="stable")
        self.lotteries = np.vstack([lotteries, np.zeros(lotteries.shape[1])])[dearest_first]
        self.prices = np.append(prices, 0.0)[dearest_first]

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        choices = np.empty((profile.batch, profile.bidders), dtype=np.int64)
        supply = np.ones((profile.batch, self.valuation.items))
        for seat in range(profile.bidders):
            values = self.valuation.cross_values(profile.of_seat(seat), self.lotteries)
            surplus = values - self.prices
            if seat:
                surplus[(self.lotteries > supply[:, None] + _SLACK).any(axis=2)] = -np.inf
            choices[:, seat] = (surplus >= surplus.max(axis=1, keepdims=True) - _SLACK).argmax(1)
            supply -= self.lotteries[choices[:, seat]]
        return self.lotteries[choices], self.prices[choices]


class PostedPricesKeys(MechanismKeys):
    """In seat order, each buys her favourite set of what is left. With bundles, up to 10 items."""

    prices: Numbers  #: A number, or one for each item.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        items = setting.valuation.items
        if not setting.valuation.lists_items:
            require_within(items, _MAX_PRICED_ITEMS, "items, for posted prices on bundles")
        return PostedPrices(setting, self.amounts("prices", items))


class LotteryMenuKeys(MechanismKeys):
    """In seat order, each takes her favourite lottery that what is left can cover."""

    lotteries: Matrix  #: A table.
    prices: Numbers  #: One for each.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        lotteries = sources.matrix(self.lotteries, "mechanism.lotteries")
        items = setting.valuation.items
        if lotteries.shape[1] != items or lotteries.min() < 0 or lotteries.max() > 1:
            raise InputError(f"mechanism.lotteries: each row needs {items} chances between 0 and 1")
        if (unsettled := setting.valuation.unsettled(lotteries)).any():
            row = unsettled.argmax()
            raise InputError(
                f"mechanism.lotteries[{row}]: the chance of each item does not settle this "
                "lottery's value. Fractions need additive values, or unit demand and a sum of at "
                "most 1."
            )
        return LotteryMenu(setting, lotteries, self.amounts("prices", len(lotteries)))
