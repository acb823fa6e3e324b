"""Value less price, for a bidder who may refuse her outcome once she sees it."""

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement
from rlamech.utilities.quasilinear import Quasilinear


class MayDecline(Quasilinear):
    may_decline = True

    @property
    def is_linear(self) -> bool:
        return False

    def settle(self, types: Types, allocation: Floats, payments: Floats) -> Settlement:
        values, _, utilities = super().settle(types, allocation, payments)
        accepts = utilities >= -SINGLE_ROUNDING * np.abs(payments)
        paid = np.minimum(payments, values) * accepts
        return Settlement(values * accepts, paid, np.maximum(utilities, 0.0))

    def cross(self, types: Types, allocations: Floats, payments: Floats) -> Floats:
        utilities = super().cross(types, allocations, payments)
        return np.maximum(utilities, 0.0, out=utilities)
