"""Constrained-additive values: a set is worth the best part of it that she can use."""

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.true_types import Types
from rlamech.core.valuation import TOLERANCE, is_fractional
from rlamech.utilities.valuations.items import ItemValuation


class Capped(ItemValuation):
    """Constrained-additive: only her best `capacity` items count."""

    def __init__(self, items: int, capacity: int) -> None:
        self.items = items
        self.capacity = self.lipschitz = min(capacity, items)
        self.cross_cost = items

    def usable(self, worths: Floats) -> Floats:
        best = np.argpartition(worths, -self.capacity, axis=-1)[..., -self.capacity :]
        weights = np.zeros_like(worths)
        np.put_along_axis(weights, best, 1.0, axis=-1)
        return weights


class UnitDemand(Capped):
    """Only her best item counts. Fractions that sum to at most 1 are a lottery for one item."""

    is_unit_demand = True

    def __init__(self, items: int) -> None:
        super().__init__(items, 1)

    def unsettled(self, allocation: Floats) -> Bools:
        return is_fractional(allocation) & (allocation.sum(axis=-1) > 1 + TOLERANCE)

    def _total(self, entries: Floats, allocation: Floats) -> Floats:
        worths = entries * allocation
        is_lottery = allocation.sum(axis=-1) <= 1 + TOLERANCE
        return np.where(is_lottery, worths.sum(axis=-1), worths.max(axis=-1))


class FeasibleSets(ItemValuation):
    """Constrained-additive: she can use any part of one of the listed sets."""

    def __init__(self, sets: Floats) -> None:
        self.sets = sets  # (sets, items) of zeros and ones
        self.items = sets.shape[1]
        self.cross_cost = self.items + len(sets)
        self.lipschitz = float(sets.sum(axis=1).max())

    def usable(self, worths: Floats) -> Floats:
        return self.sets[(worths @ self.sets.T).argmax(axis=-1)]

    def item_values(self, types: Types) -> Floats:
        return types.dense * self.sets.max(axis=0)
