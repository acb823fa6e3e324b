"""A rising clock for identical units: the English auction, and Ausubel's (2004) clinching.

A bid names the price at which she would give up her first unit, her second, and so on. The clock
rises to the lowest price that still matters, and that unit is given up. All are then shown the
price, their own demand and the total demand, and bid again. It ends when supply meets demand.

In an English auction every unit costs the last price. With clinching, she pays for a unit the price
at which her rivals' demand first left it over for her.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Run, Setting
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.mechanisms.multi_unit import most_welfare_of_units, require_falling_values
from rlamech.mechanisms.sequential import one_of_highest


@dataclass(frozen=True, eq=False)
class RisingClock(Mechanism):
    units: int
    clinches: bool

    is_anonymous = counts_units = has_rounds = True
    shows = "the price, her own demand and the total demand"

    def rounds(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Run:
        batch, bidders, wanted = bids.shape
        ranks, price = np.arange(wanted)[:, None, None], np.zeros(batch)
        demand, payments = np.full((bidders, batch), wanted), np.zeros((bidders, batch))
        clinched = np.clip(self.units - (bidders - 1) * demand, 0, demand)
        for total in range(bidders * wanted - 1, self.units - 1, -1):
            exits = np.where(ranks < demand, np.ascontiguousarray(bids.T), np.inf).min(axis=0)
            price, demand = (
                np.maximum(exits.min(axis=0), price),
                demand - one_of_highest(-exits, rng),
            )
            if self.clinches:
                sure = np.clip(self.units - (total - demand), 0, demand)
                payments, clinched = payments + (sure - clinched) * price, sure
            if total > self.units:
                bids = yield np.array(np.broadcast_arrays(price, demand, total)).T
        return (ranks < demand).T * 1.0, (payments if self.clinches else demand * price).T

    def most_welfare(self, values: Floats) -> Floats:
        return most_welfare_of_units(values, self.units)


class ClockKeys(MechanismKeys):
    """A rising clock for `supply` units. A bid names the price at which she gives up each.

    After each exit she is shown the price, her demand and the total. A unit costs the last price,
    or the one at which she clinched it.
    """

    takes_supply: ClassVar = True
    takes_item_bids: ClassVar = True

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        seat = setting.seats[0]
        is_by_unit = seat.archetypes is None and seat.rank == setting.valuation.items
        self.require(is_by_unit, "a bid for each unit. Behind a [model], set bids.size to items")
        require_falling_values(self, setting)
        return RisingClock(self.whole_supply(setting), self.kind == "clinching")
