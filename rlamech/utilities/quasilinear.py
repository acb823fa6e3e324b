"""Value less price: the utility of the paper, and of most of auction theory."""

from rlamech.core.arrays import Floats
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
    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Quasilinear(valuation)
