"""Constrained-additive values: a set is worth the best part of it that she can use."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.valuation import TOLERANCE, Valuation, is_fractional
from rlamech.io.keys import Count, Whole
from rlamech.utilities.valuations.items import ItemValuation
from rlamech.utilities.valuations.keys import ValuationKeys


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


class UnitDemandKeys(ValuationKeys):
    def build(self, entries: int, copies: float) -> Valuation:
        return UnitDemand(entries)


class ConstrainedKeys(ValuationKeys):
    capacity: Count | None = None
    sets: Annotated[list[list[Whole]], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._need_one("capacity sets")
        return self

    def build(self, entries: int, copies: float) -> Valuation:
        if self.sets is None:
            return Capped(entries, self.capacity or 1)
        sets: Floats = np.zeros((len(self.sets), entries))
        for row, items in enumerate(self.sets):
            if max(items, default=0) >= entries:
                raise InputError(
                    f"valuation.sets[{row}]: items are numbered from 0 to {entries - 1}"
                )
            sets[row, items] = 1.0
        return FeasibleSets(sets)
