"""A set is worth the sum of its items."""

from typing import NoReturn

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.valuation import Valuation
from rlamech.utilities.valuations.items import ItemValuation
from rlamech.utilities.valuations.keys import ValuationKeys

NEEDS_ITEM_VALUES = "built-in mechanisms, cushions and best_report need a value for each item"


class Additive(ItemValuation):
    is_additive = counts_copies = True

    def __init__(self, items: int, copies: float = 1.0) -> None:
        self.items = self.lipschitz = items
        self.copies = copies

    def largest_value(self, entry_tops: Floats) -> Floats:
        return self.copies * entry_tops.sum(axis=-1)

    def usable(self, worths: Floats) -> Floats:
        return np.ones_like(worths)

    def value(self, types: Types, allocation: Floats) -> Floats:
        return np.einsum("bm,bm->b", types.dense, allocation)

    def cross_values(self, types: Types, allocations: Floats) -> Floats:
        return types.dense @ allocations.T

    def unsettled(self, allocation: Floats) -> Bools:
        return np.zeros(allocation.shape[:-1], dtype=bool)


class Unpriced(Additive):
    """For types that do not list a value for each item. Only a user's utility can read them."""

    is_additive = False

    def value(self, types: Types, allocation: Floats) -> NoReturn:
        raise InputError(NEEDS_ITEM_VALUES)

    def cross_values(self, types: Types, allocations: Floats) -> NoReturn:
        raise InputError(NEEDS_ITEM_VALUES)


class AdditiveKeys(ValuationKeys):
    def build(self, entries: int, copies: float) -> Valuation:
        return Additive(entries, copies)
