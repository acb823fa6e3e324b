"""Value less price, for a bidder who may refuse her outcome once she sees it."""

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement
from rlamech.utilities.quasilinear import Quasilinear


class MayDecline(Quasilinear):
    may_decline = True

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        worths, _, utilities = super().settle(values, allocation, payments)
        accepts = utilities >= -SINGLE_ROUNDING * np.abs(payments)
        paid = np.minimum(payments, worths) * accepts
        return Settlement(worths * accepts, paid, np.maximum(utilities, 0.0))

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        utilities = super().cross(values, allocations, payments)
        return np.maximum(utilities, 0.0, out=utilities)
