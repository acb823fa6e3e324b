"""Identical units that are sold one after another (Krishna, *Auction Theory*, chapter 15).

Each bidder wants one, and leaves when she has won. After a sale she is shown whether she has won
yet, and then the price; with `shows = "outcome"`, only what she has paid.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.mechanism import Mechanism, Run, Setting
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.mechanisms.multi_unit import most_welfare_of_units


def one_of_highest(scores: Floats, rng: np.random.Generator) -> Bools:
    """Mark one highest entry in each column. A lottery breaks ties."""
    tickets = (scores == scores.max(axis=0)) + rng.random(scores.shape)
    return tickets == tickets.max(axis=0)


@dataclass(frozen=True, eq=False)
class SequentialSales(Mechanism):
    units: int
    is_first_price: bool
    shows_price: bool

    is_anonymous = has_rounds = True

    @property
    def shows(self) -> str:  # type: ignore[override]
        return f"whether she has won, and {'the price' if self.shows_price else 'what she paid'}"

    def rounds(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Run:
        has_won, payments = np.zeros(bids.shape[1::-1], bool), np.zeros(bids.shape[1::-1])
        for unit in range(self.units):
            offers = np.where(has_won, -np.inf, np.ascontiguousarray(bids[..., 0].T))
            wins = one_of_highest(offers, rng)
            setting = offers if self.is_first_price else np.where(wins, 0.0, offers)
            price = setting.max(axis=0)
            has_won, payments = has_won | wins, payments + wins * price
            if unit + 1 < self.units:
                told = np.broadcast_to(price, wins.shape) if self.shows_price else payments
                bids = yield np.array([has_won, told]).T
        return has_won.T[..., None] * 1.0, payments.T

    def most_welfare(self, values: Floats) -> Floats:
        return most_welfare_of_units(values, self.units)


class SequentialKeys(MechanismKeys):
    """`supply` units are sold in turn. Each bidder wants one, and leaves with it."""

    #: After a sale: its price, or only what she has paid.
    shows: Literal["price", "outcome"] = "price"

    takes_supply: ClassVar = True

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.require(setting.has_one_value, "bidders who each want one unit, so items = 1")
        units = min(self.whole_supply(setting), len(setting.seats))
        return SequentialSales(units, self.kind == "sequential_first_price", self.shows == "price")
