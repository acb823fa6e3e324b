"""The three standard auctions of identical units (Krishna, *Auction Theory*, chapter 12).

A bidder's j-th item is her j-th unit, so she bids for each further unit. The highest `supply` bids
win. The auctions differ only in price:

- uniform price: every unit costs the highest losing bid;
- discriminatory: each unit costs the bid that won it;
- Vickrey: a winner of q units pays the q highest losing bids of her rivals.
"""

from typing import ClassVar

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Outcome, Profile, Setting, ValueMechanism
from rlamech.core.randomness import stream
from rlamech.io.keys import Amount
from rlamech.io.sources import Sources
from rlamech.mechanisms.assignment import shuffled
from rlamech.mechanisms.keys import MechanismKeys


class MultiUnit(ValueMechanism):
    is_anonymous = counts_units = True

    def __init__(self, setting: Setting, rule: str, reserve: float) -> None:
        super().__init__(setting)
        self.rule, self.reserve = rule, reserve
        self.units = int(setting.supply)
        self.is_manipulable = rule != "vickrey"
        self.is_monotone = self.valuation.items == 1

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        bids, restore = shuffled(profile.each(self.valuation.item_values), rng)
        batch, bidders, wanted = bids.shape
        flat = bids.reshape(batch, -1)
        ranking = np.argsort(-flat, axis=1, kind="stable")
        wins = ((ranking.argsort(axis=1) < self.units) & (flat >= self.reserve)).reshape(bids.shape)
        won = wins.sum(axis=2)
        # A Vickrey price may pass over all her own losing bids, so that many more are kept.
        losing = ranking[:, self.units : self.units + 2 * wanted]
        excess = np.maximum(np.take_along_axis(flat, losing, axis=1) - self.reserve, 0.0)
        if self.rule == "discriminatory":
            payments = (bids * wins).sum(axis=2)
        elif self.rule == "uniform_price":
            payments = won * (self.reserve + excess[:, :1].sum(axis=1, keepdims=True))
        else:
            is_rivals = (losing // wanted)[:, None] != np.arange(bidders)[:, None]
            is_displaced = is_rivals & (is_rivals.cumsum(axis=2) <= won[..., None])
            payments = won * self.reserve + (is_displaced * excess[:, None]).sum(axis=2)
        won, payments = (np.take_along_axis(part, restore, axis=1) for part in (won, payments))
        return (np.arange(wanted) < won[..., None]) * 1.0, payments

    def most_welfare(self, values: Floats) -> Floats:
        return most_welfare_of_units(values, self.units)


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
    reserve: Amount = 0.0

    takes_supply: ClassVar = True

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.whole_supply(setting)
        require_falling_values(self, setting)
        return MultiUnit(setting, str(self.kind), self.reserve)
