"""The three standard auctions of identical units (Krishna, *Auction Theory*, chapter 12).

A bidder's j-th item is her j-th unit, so she bids for each further unit. The highest `supply` bids
win. The auctions differ only in price:

- uniform price: every unit costs the highest losing bid;
- discriminatory: each unit costs the bid that won it;
- Vickrey: a winner of q units pays the q highest losing bids of her rivals.
"""

from typing import ClassVar

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.compiled import compiled
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting, ValueMechanism
from rlamech.core.numerics.ranking import ranking
from rlamech.core.randomness import stream
from rlamech.io.keys import Amount
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys

_RULES = ("discriminatory", "uniform_price", "vickrey")


class MultiUnit(ValueMechanism):
    is_anonymous = counts_units = states_prices = True

    def __init__(self, setting: Setting, rule: str, reserve: float) -> None:
        super().__init__(setting)
        self.rule, self.reserve = rule, reserve
        self.units = int(setting.supply)
        self.is_manipulable = rule != "vickrey"
        self.is_monotone = self.valuation.items == 1

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        bids = profile.each(self.valuation.item_values)
        batch, bidders, wanted = bids.shape
        flat, ties = bids.reshape(batch, -1), np.repeat(rng.random((batch, bidders)), wanted, 1)
        rule = _RULES.index(self.rule)
        return _sell_units(flat, ranking(flat, ties)[0], wanted, self.units, rule, self.reserve)

    def price_limits(self, bids: Floats, rivals: Box) -> Box:
        """To win at all she must beat the rival bid that would take the last unit."""
        ranked = np.sort(np.append(rivals.low, np.full(self.units, self.reserve)))
        least, most = ranked[-self.units], np.sort(bids, axis=1)[:, ::-1]
        if self.rule == "discriminatory":
            return Box(np.maximum(most, least), most)
        return Box(np.full(bids.shape, least), most)

    def most_welfare(self, values: Floats) -> Floats:
        return most_welfare_of_units(values, self.units)


@compiled()
def _sell_units(
    bids: Floats, order: Ints, wanted: int, units: int, rule: int, reserve: float
) -> Outcome:
    """`bids` is (batch, bidders * wanted), `order` ranks each row, and `rule` is one of _RULES."""
    batch, bidders = len(bids), bids.shape[1] // wanted
    allocation, payments = np.zeros((batch, bidders, wanted)), np.zeros((batch, bidders))
    won = np.empty(bidders, np.int64)
    for auction in range(batch):
        won[:] = 0
        for place in order[auction, :units]:
            if bids[auction, place] >= reserve:
                bidder = place // wanted
                allocation[auction, bidder, won[bidder]] = 1.0
                payments[auction, bidder] += bids[auction, place] if rule == 0 else reserve
                won[bidder] += 1
        for bidder in range(bidders if rule else 0):
            for place in order[auction, units:]:  # the losing bids, from the highest
                if not won[bidder]:
                    break
                if rule == 1 or place // wanted != bidder:
                    priced = won[bidder] if rule == 1 else 1
                    payments[auction, bidder] += priced * max(bids[auction, place] - reserve, 0.0)
                    won[bidder] -= priced
    return allocation, payments


def most_welfare_of_units(values: Floats, units: int) -> Floats:
    return np.sort(values.reshape(len(values), -1).clip(min=0))[:, -units:].sum(axis=1)


def require_falling_values(keys: MechanismKeys, setting: Setting) -> None:
    keys.require(setting.valuation.is_additive, "additive values, one for each further unit")
    for distribution in {seat.distribution for seat in setting.seats}:
        values = distribution.sample_values(stream(0, "units"), 64).dense
        keys.require(
            (np.diff(values, axis=1) <= 1e-9 * np.abs(values).max()).all(),
            "values that never rise from one unit to the next. Set prior.sorted = true",
        )


class MultiUnitKeys(MechanismKeys):
    """The highest `supply` bids win. Her j-th item is her j-th unit, so use `prior.sorted`.

    A unit costs the highest losing bid, its own bid, or the rival bid that it displaces.
    """

    reserve: Amount = 0.0  #: For a unit.

    takes_supply: ClassVar = True

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.whole_supply(setting)
        require_falling_values(self, setting)
        return MultiUnit(setting, str(self.kind), self.reserve)
