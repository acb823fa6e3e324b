"""Utilities that are some function of what an allocation is worth, and of its price.

To such a bidder, half an item at half the price is not an even chance of the whole. Which of the
two a fraction means cannot be told from the numbers, so it is refused unless goods are divisible.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility
from rlamech.core.valuation import TOLERANCE, is_fractional
from rlamech.io.keys import Flag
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
        """The utility of each outcome, which is 0 where both are. The arrays broadcast."""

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
    divisible: Flag = False
