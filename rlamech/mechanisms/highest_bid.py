"""Auctions that a highest bidder wins: one for each item, or one for all items together."""

import copy
from dataclasses import replace
from enum import IntEnum

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.compiled import compiled
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting, ValueMechanism
from rlamech.io.keys import Numbers
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys


class Price(IntEnum):
    ALL_PAY = 0
    FIRST = 1
    DUTCH = 1  # a falling clock tells her nothing before it stops, so she just names a price
    SECOND = 2
    THIRD = 3


class ItemAuctions(ValueMechanism):
    """Each item goes to a bidder with the highest value for it alone, if that meets its reserve."""

    is_anonymous = is_monotone = True

    def __init__(self, setting: Setting, price: Price, reserves: Floats) -> None:
        super().__init__(setting)
        self.price, self.reserves = price, reserves
        are_separable = self.valuation.is_additive or self.valuation.items == 1
        self.is_manipulable = price != Price.SECOND or not are_separable
        self.states_prices = price != Price.ALL_PAY

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        return self._sell(profile.each(self.valuation.item_values), rng)

    def price_limits(self, bids: Floats, rivals: Box) -> Box:
        ranked = np.sort(np.vstack([rivals.low, self.reserves, self.reserves]), axis=0)
        least = np.broadcast_to(ranked[-2 if self.price == Price.THIRD else -1], bids.shape)
        return Box(np.maximum(least, bids) if self.price == Price.FIRST else least, bids)

    def with_ties_drawn(self) -> Mechanism:
        drawing = copy.copy(self)
        drawing.setting = replace(self.setting, is_repeated=True)
        return drawing

    def _sell(self, values: Floats, rng: np.random.Generator) -> Outcome:
        values = np.ascontiguousarray(values)
        if self.setting.shares_ties and values.shape[2] == 1:
            return _sell_one_item(values, int(self.price), self.reserves[0])
        tie_draws = np.empty(0) if self.setting.shares_ties else rng.random(len(values))
        return _sell_items(values, int(self.price), self.reserves, tie_draws)


class GrandBundle(ItemAuctions):
    """A second-price auction of everything as one lot."""

    def __init__(self, setting: Setting, reserve: float) -> None:
        super().__init__(setting, Price.SECOND, np.array([reserve]))
        self.is_manipulable = self.states_prices = False
        self.is_monotone = setting.seats[0].rank == 1

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        everything = np.ones((1, self.valuation.items))
        values = profile.each(lambda types: self.valuation.cross_values(types, everything))
        share, payments = self._sell(values, rng)
        return share * everything, payments


class ItemAuctionKeys(MechanismKeys):
    """Each item goes to a highest bidder. A falling clock shows nothing, so it is first price."""

    reserve: Numbers = 0.0  #: A number, or one for each item.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        price = Price[str(self.kind).removesuffix("_price").upper()]
        return ItemAuctions(setting, price, self.amounts("reserve", setting.valuation.items))


class AllPayKeys(MechanismKeys):
    """Each item goes to a highest bidder, and everyone pays her bids."""

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        return ItemAuctions(setting, Price.ALL_PAY, np.zeros(setting.valuation.items))


class GrandBundleKeys(ItemAuctionKeys):
    """Second price for all items together."""

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        return GrandBundle(setting, self.amounts("reserve", 1)[0])


@compiled(error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def _sell_items(values: Floats, price: int, reserves: Floats, tie_draws: Floats) -> Outcome:
    """Without `tie_draws`, tied bidders get equal shares. Inner loops run over items, in SIMD."""
    batch, bidders, items = values.shape
    allocation = np.empty(values.shape)
    payments = np.empty((batch, bidders))
    first, second, third = np.empty(items), np.empty(items), np.empty(items)
    tied, turn = np.empty(items), np.empty(items)
    for auction in range(batch):
        for item in range(items):
            first[item] = second[item] = third[item] = reserves[item]
            tied[item] = 0.0
        for bidder in range(bidders):
            for item in range(items):
                value = values[auction, bidder, item]
                tied[item] = 1.0 if value > first[item] else tied[item] + (value == first[item])
                third[item] = max(third[item], min(second[item], value))
                second[item] = max(second[item], min(first[item], value))
                first[item] = max(first[item], value)
        if len(tie_draws):
            for item in range(items):
                turn[item] = np.floor(tie_draws[auction] * tied[item])
        for bidder in range(bidders):
            if len(tie_draws):
                for item in range(items):
                    is_highest = values[auction, bidder, item] == first[item]
                    allocation[auction, bidder, item] = is_highest and turn[item] == 0
                    turn[item] -= is_highest
            else:
                for item in range(items):
                    is_highest = values[auction, bidder, item] == first[item]
                    allocation[auction, bidder, item] = 1 / tied[item] if is_highest else 0.0
            due = 0.0
            if price == Price.ALL_PAY:
                for item in range(items):
                    due += values[auction, bidder, item]
            elif price == Price.FIRST:
                for item in range(items):
                    due += allocation[auction, bidder, item] * first[item]
            elif price == Price.SECOND:
                for item in range(items):
                    due += allocation[auction, bidder, item] * second[item]
            else:
                for item in range(items):
                    due += allocation[auction, bidder, item] * third[item]
            payments[auction, bidder] = due
    return allocation, payments


@compiled(error_model="numpy")
def _sell_one_item(values: Floats, price: int, reserve: float) -> Outcome:
    """`_sell_items` with shared ties. Without its loops over items, it is five times as fast."""
    batch, bidders, _ = values.shape
    allocation, payments = np.empty(values.shape), np.empty((batch, bidders))
    for auction in range(batch):
        first = second = third = reserve
        tied = 0.0
        for bidder in range(bidders):
            value = values[auction, bidder, 0]
            tied = 1.0 if value > first else tied + (value == first)
            third = max(third, min(second, value))
            second = max(second, min(first, value))
            first = max(first, value)
        share = 1 / max(tied, 1.0)
        due = first if price == Price.FIRST else second if price == Price.SECOND else third
        for bidder in range(bidders):
            value = values[auction, bidder, 0]
            won = allocation[auction, bidder, 0] = share * (value == first)
            payments[auction, bidder] = value if price == Price.ALL_PAY else won * due
    return allocation, payments
