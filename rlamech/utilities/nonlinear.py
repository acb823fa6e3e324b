"""Utilities that are some function of what an allocation is worth, and of its price.

To such a bidder, half an item at half the price is not an even chance of the whole. Which of the
two a fraction means cannot be told from the numbers, so it is refused unless goods are divisible.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rlamech.core.arrays import SINGLE_ROUNDING, Bools, Floats
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility
from rlamech.core.valuation import TOLERANCE, Valuation, is_fractional
from rlamech.io.keys import Amount, Flag, Positive
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import shown
from rlamech.utilities.keys import UtilityKeys


def require_whole(allocation: Floats, payments: Floats) -> None:
    if np.abs(allocation - np.rint(allocation)).max() > TOLERANCE:
        row = int(is_fractional(allocation).argmax())
        raise InputError(
            f"the mechanism gave a bidder the fraction {shown(allocation[row])} for a payment of "
            f"{payments[row]:.6g}, and her utility is not linear, so a lottery is not worth its "
            "mean. Draw the outcome from rng, ties included. If fractions are shares of a "
            "divisible good, set utility.divisible = true."
        )


@dataclass(frozen=True, eq=False)
class NonlinearUtility(Utility):
    is_divisible: bool

    cross_cost = 8

    @abstractmethod
    def of(self, worths: Floats, payments: Floats) -> Floats:
        """Return the utility of each outcome, which is 0 where both are. The arrays broadcast."""

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        if not self.is_divisible:
            require_whole(allocation, payments)
        worths = self.valuation.value(values, allocation)
        return Settlement(worths, payments, self.of(worths, payments))

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        if not self.is_divisible:
            require_whole(allocations, payments)
        return self.of(self.valuation.cross_values(values, allocations), payments)


class NonlinearKeys(UtilityKeys):
    divisible: Flag = False  #: Fractions are shares of a good. Otherwise they are refused.


@dataclass(frozen=True, eq=False)
class Crra(NonlinearUtility):
    """Constant relative risk aversion: a surplus x is worth x^(1 − aversion).

    A loss is worth minus the utility of an equal gain, as in the literature on learned auctions.
    """

    power: float

    has_known_range = True

    def of(self, worths: Floats, payments: Floats) -> Floats:
        surplus = worths - payments
        size = np.abs(surplus)
        size *= size > SINGLE_ROUNDING * np.abs(payments)  # a root would magnify rounding
        return np.copysign(size**self.power, surplus)

    def span(self, money: float) -> float:
        return 2 * (money / 2) ** self.power


class CrraKeys(NonlinearKeys):
    """x^(1 − `aversion`). A loss is worth minus the utility of an equal gain."""

    aversion: Annotated[Amount, Field(lt=1)]  #: From 0 to below 1.

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Crra(valuation, self.divisible, 1 - self.aversion)


@dataclass(frozen=True, eq=False)
class Budget(NonlinearUtility):
    """A hard budget: value less price, for a bidder who cannot pay more than her limit.

    Charged more, she defaults. She then gets nothing, pays nothing, and suffers a penalty. Theory
    makes that infinite, but then so is the regret of anyone whom the truth puts at risk.
    """

    limit: float
    penalty: float

    def of(self, worths: Floats, payments: Floats) -> Floats:
        return np.where(self._can_pay(payments), worths - payments, -self.penalty)

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        worths, _, utilities = super().settle(values, allocation, payments)
        pays = self._can_pay(payments)
        return Settlement(worths * pays, payments * pays, utilities)

    def _can_pay(self, payments: Floats) -> Bools:
        return payments <= self.limit * (1 + SINGLE_ROUNDING)


class BudgetKeys(NonlinearKeys):
    """x, unless she defaults: she then gets and pays nothing."""

    limit: Positive  #: The most that she can pay.
    penalty: Amount | None = None  #: What a default costs her; by default the limit.

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        penalty = self.limit if self.penalty is None else self.penalty
        return Budget(valuation, self.divisible, self.limit, penalty)
