"""A cap on prices: a winner keeps at least `cushion` of the value that her bid claims.

A discount is paid to every winner. But only narrow winners risk a loss from an error in their
bids, and a cushion is paid to them alone. It is no part of the paper's construction.
"""

from dataclasses import dataclass, replace

import numpy as np

from rlamech.arrays import Floats
from rlamech.market import Market
from rlamech.priors.finite import FinitePrior
from rlamech.robustify.composition import Constants, Entry, Robustifier
from rlamech.true_types import ExactTypes


def capped(payments: Floats, claimed_values: Floats, cushion: float) -> Floats:
    """Prices that leave `cushion` of the claimed value, or are zero. A cushion of 0 is no cap."""
    if not cushion:
        return payments
    return np.minimum(payments, np.maximum(claimed_values - cushion, 0.0))


def claimed_value(market: Market | Robustifier, seat: int, bids: Floats, won: Floats) -> Floats:
    setting = market.setting
    return setting.valuation.value(ExactTypes(setting.seats[seat].archetypes, bids), won)


@dataclass(frozen=True)
class CushionedConstants(Constants):
    cushion: float = 0.0


@dataclass(frozen=True, eq=False)
class CushionedRobustifier(Robustifier):
    constants: CushionedConstants

    def charge(
        self, seat: int, entry: Entry, allocation: Floats, payments: Floats
    ) -> tuple[Floats, Floats]:
        """The cap comes first, and the discount is taken off what is left."""
        claimed = claimed_value(self, seat, entry.bids, allocation)
        payments = capped(payments, claimed, self.constants.cushion)
        return super().charge(seat, entry, allocation, payments)


def takes_cushion(market: Market) -> bool:
    """Whether audits of this market stay sound with a cushion.

    Where a mechanism has finitely many distinct bids, an upper bound on regret tries only those.
    A cushion would tell apart the bids between them, unless all are mapped to a finite prior.
    """
    return all(
        market.mechanism.distinct_bids(index) is None
        or (market.mapping == "nearest" and isinstance(seat.prior, FinitePrior))
        for index, seat in enumerate(market.seats)
    )


def with_prices(market: Market, discount: float, cushion: float) -> Market:
    """A robustified market, with another discount and cushion."""
    old = market.robustifier
    assert old is not None
    kept = (old.constants.delta, old.constants.radius, discount)
    rules = (old.norm, old.mapping, old.best_reports)
    if not cushion:
        return replace(market, robustifier=Robustifier(old.setting, Constants(*kept), *rules))
    constants = CushionedConstants(*kept, cushion)
    return replace(market, robustifier=CushionedRobustifier(old.setting, constants, *rules))
