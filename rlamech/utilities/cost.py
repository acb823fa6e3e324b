"""A seller: her type is the cost of supplying what she is allocated, and she is paid for it.

A payment is always what the bidder pays, so hers is negative.
"""

from rlamech.core.arrays import Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility
from rlamech.core.valuation import Valuation
from rlamech.io.sources import Sources
from rlamech.utilities.keys import UtilityKeys


class Cost(Utility):
    is_seller = is_quasilinear = has_known_range = True

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        costs = self.valuation.value(values, allocation)
        return Settlement(-costs, payments, -costs - payments)

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        return -self.valuation.cross_values(values, allocations) - payments


class CostKeys(UtilityKeys):
    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Cost(valuation)
