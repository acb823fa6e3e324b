"""Value less price: the utility of the paper, and of most of auction theory."""

from rlamech.core.arrays import Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility


class Quasilinear(Utility):
    @property
    def is_linear(self) -> bool:
        return self.valuation.is_additive

    def settle(self, types: Types, allocation: Floats, payments: Floats) -> Settlement:
        values = self.valuation.value(types, allocation)
        return Settlement(values, payments, values - payments)

    def cross(self, types: Types, allocations: Floats, payments: Floats) -> Floats:
        utilities = self.valuation.cross_values(types, allocations)
        utilities -= payments
        return utilities
