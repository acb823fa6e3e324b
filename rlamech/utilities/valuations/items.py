"""What valuations have in common whose types list a value for each item."""

from abc import abstractmethod

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.true_types import Types
from rlamech.core.valuation import Valuation

_BLOCK_CELLS = 2**16


class ItemValuation(Valuation):
    """A type lists item values, and a set is worth the best part of it that she can use."""

    @abstractmethod
    def usable(self, worths: Floats) -> Floats:
        """The weight with which each item counts, in the best usable part of (..., items)."""

    def value(self, types: Types, allocation: Floats) -> Floats:
        return self._total(types.dense, allocation)

    def cross_values(self, types: Types, allocations: Floats) -> Floats:
        distinct, places = np.unique(allocations, axis=0, return_inverse=True)
        step = max(_BLOCK_CELLS // distinct.size, 1)
        blocks = (types.dense[start : start + step, None] for start in range(0, len(types), step))
        return np.vstack([self._total(block, distinct) for block in blocks])[:, places.ravel()]

    def item_values(self, types: Types) -> Floats:
        return types.dense

    def demand(self, types: Types, prices: Floats, available: Bools) -> Floats:
        surplus = types.dense - prices
        wanted = available & (surplus >= 0)  # an indifferent buyer buys
        return self.usable(np.where(wanted, surplus + 1e-300, 0.0)) * wanted

    def largest_value(self, entry_tops: Floats) -> Floats:
        return self._total(entry_tops, np.ones(self.items))

    def _total(self, entries: Floats, allocation: Floats) -> Floats:
        worths = entries * allocation
        return (worths * self.usable(worths)).sum(axis=-1)
