"""Value less price: the utility of the paper, and of most of auction theory."""

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility
from rlamech.core.valuation import Valuation
from rlamech.io.sources import Sources
from rlamech.utilities.keys import UtilityKeys


class Quasilinear(Utility):
    is_quasilinear = has_known_range = True

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        worths = self.valuation.value(values, allocation)
        return Settlement(worths, payments, worths - payments)

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        utilities = self.valuation.cross_values(values, allocations)
        utilities -= payments
        return utilities


class QuasilinearKeys(UtilityKeys):
    """x. This is the default."""

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Quasilinear(valuation)


class MayDecline(Quasilinear):
    """A buyer who may refuse her outcome once she sees it."""

    may_decline = True

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        worths, _, utilities = super().settle(values, allocation, payments)
        accepts = utilities >= -SINGLE_ROUNDING * np.abs(payments)
        paid = np.minimum(payments, worths) * accepts
        return Settlement(worths * accepts, paid, np.maximum(utilities, 0.0))

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        utilities = super().cross(values, allocations, payments)
        return np.maximum(utilities, 0.0, out=utilities)


class Cost(Utility):
    """A seller: her type is the cost of supplying what she is allocated, and she is paid for it.

    A payment is always what the bidder pays, so hers is negative.
    """

    is_seller = is_quasilinear = has_known_range = True

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        costs = self.valuation.value(values, allocation)
        return Settlement(-costs, payments, -costs - payments)

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        return -self.valuation.cross_values(values, allocations) - payments


class CostKeys(UtilityKeys):
    """She sells, and her type is her cost. Her payment is negative."""

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Cost(valuation)
