"""A set is worth the sum of its items."""

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.true_types import Types
from rlamech.utilities.valuations.items import ItemValuation


class Additive(ItemValuation):
    is_additive = True

    def __init__(self, items: int) -> None:
        self.items = self.lipschitz = items

    def usable(self, worths: Floats) -> Floats:
        return np.ones_like(worths)

    def value(self, types: Types, allocation: Floats) -> Floats:
        return np.einsum("bm,bm->b", types.dense, allocation)

    def cross_values(self, types: Types, allocations: Floats) -> Floats:
        return types.dense @ allocations.T

    def unsettled(self, allocation: Floats) -> Bools:
        return np.zeros(allocation.shape[:-1], dtype=bool)
