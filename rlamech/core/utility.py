"""How a bidder ranks outcomes.

Everything that compares a lie with the truth does so through this interface, and knows nothing of
how value and price combine. Utility is measured from getting nothing and paying nothing, which
is worth 0. Unless a scenario says otherwise, that is what she has if she stays out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from rlamech.core.arrays import Floats
from rlamech.core.true_types import Types
from rlamech.core.valuation import Valuation

UNBEARABLE = -1e50  # stands for any utility below it, minus infinity included


class Settlement(NamedTuple):
    """What came of a batch of auctions for one seat: (batch,) each."""

    values: Floats  # of what she ends up with; they add up to welfare
    payments: Floats  # they add up to revenue
    utilities: Floats


@dataclass(frozen=True, eq=False)
class Utility(ABC):
    valuation: Valuation

    # What mechanisms, short cuts and bounds may ask for:
    is_seller = False  # her type is a cost, and she expects to be paid
    is_quasilinear = False  # utility is money: what the allocation is worth, less the payment
    is_black_box = False  # a user's code, which alone knows what a type means
    may_decline = False  # she refuses an outcome by which she would lose
    has_known_range = False  # `span` holds for every outcome, and not only for usual ones
    rounding = 0.0  # of the amounts in an auction; a smaller gain or loss is none
    cross_cost = 1  # relative work for one entry of `cross`

    @property
    def is_linear(self) -> bool:
        """In the allocation and the payment. If so, the mean outcome of a bid is all that matters,
        and is worth `sign * values.dense @ allocation - payment`."""
        return self.is_quasilinear and self.valuation.is_additive and not self.may_decline

    @property
    def is_value_less_price(self) -> bool:
        """For a buyer, as the paper assumes."""
        return self.is_quasilinear and not self.is_seller

    @property
    def sign(self) -> float:
        return -1.0 if self.is_seller else 1.0

    def span(self, money: float) -> float:
        """How far apart the utilities of two outcomes can be that are `money` apart."""
        return money

    def origin(self, values: Types) -> Floats | float:
        """What its formula gives for getting nothing and paying nothing, which it takes off."""
        return 0.0

    def first_round(self, allocation: Floats, payments: Floats) -> tuple["Utility", Floats, Floats]:
        """Return the utility of one auction, and the first such of this outcome."""
        return self, allocation, payments

    @abstractmethod
    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        """Each bidder with her own outcome. `allocation` is (batch, items)."""

    @abstractmethod
    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        """Every bidder's utility for every outcome: (bidders, outcomes)."""
