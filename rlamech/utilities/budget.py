"""A hard budget: value less price, for a bidder who cannot pay more than her limit.

Charged more, she defaults. She then gets nothing, pays nothing, and suffers a penalty. Theory makes
that infinite, but then so is the regret of anyone whom the truth puts at risk.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Bools, Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility
from rlamech.core.valuation import Valuation
from rlamech.io.keys import Amount, Positive
from rlamech.io.sources import Sources
from rlamech.utilities.nonlinear import NonlinearKeys, NonlinearUtility


@dataclass(frozen=True, eq=False)
class Budget(NonlinearUtility):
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
    limit: Positive
    penalty: Amount | None = None

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        penalty = self.limit if self.penalty is None else self.penalty
        return Budget(valuation, self.divisible, self.limit, penalty)
