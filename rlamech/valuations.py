"""What a bidder of a given type thinks an allocation is worth.

An allocation is (batch, items) with entries in [0, 1]. Fractions are valid only where the chance
of each item settles the value; `unsettled` finds the others.
"""

from abc import ABC, abstractmethod

import numpy as np

from rlamech.arrays import Bools, Floats, Ints
from rlamech.true_types import Types

TOLERANCE = 1e-5  # of an allocation: enough for mechanisms that compute in float32
_BLOCK_CELLS = 2**16


def bundle_items(masks: Ints, items: int) -> Floats:
    """Bit masks (...) -> allocations (..., items). Item j is bit j."""
    return ((masks[..., None] >> np.arange(items)) & 1).astype(np.float64)


def _is_fractional(allocation: Floats) -> Bools:
    return np.abs(allocation - np.round(allocation)).max(axis=-1) > TOLERANCE


class Valuation(ABC):
    items: int
    lipschitz: float  # the paper's L
    cross_cost: int = 1  # relative work for one entry of `cross_values`

    @abstractmethod
    def value(self, types: Types, allocation: Floats) -> Floats:
        """Each type's value for her own allocation: (batch,)."""

    @abstractmethod
    def cross_values(self, types: Types, allocations: Floats) -> Floats:
        """Every type's value for every allocation: (types, allocations)."""

    @abstractmethod
    def item_values(self, types: Types) -> Floats:
        """The value of each item alone: (batch, items)."""

    @abstractmethod
    def demand(self, types: Types, prices: Floats, available: Bools) -> Floats:
        """Each type's favourite set of available items at the given item prices."""

    @abstractmethod
    def largest_value(self, entry_tops: Floats) -> Floats:
        """A bound on any value, given a bound on each entry of a type: (..., d) -> (...)."""

    def unsettled(self, allocation: Floats) -> Bools:
        """Which allocations have a value that their marginals leave open."""
        return _is_fractional(allocation)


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


class Additive(ItemValuation):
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

    def __init__(self, items: int) -> None:
        super().__init__(items, 1)

    def unsettled(self, allocation: Floats) -> Bools:
        return _is_fractional(allocation) & (allocation.sum(axis=-1) > 1 + TOLERANCE)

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


class Bundles(Valuation):
    """A type is a table over all 2^m bundles, indexed by bit mask. Nothing is worth 0."""

    lipschitz = 1.0

    def __init__(self, items: int) -> None:
        self.items = items
        self._bits = 2 ** np.arange(items)

    def value(self, types: Types, allocation: Floats) -> Floats:
        masks = self._masks(allocation)
        return types.at(masks[:, None])[:, 0] * (masks > 0)

    def cross_values(self, types: Types, allocations: Floats) -> Floats:
        distinct, places = np.unique(self._masks(allocations), return_inverse=True)
        return self._at(types, distinct)[:, places]

    def item_values(self, types: Types) -> Floats:
        return self._at(types, self._bits)

    def demand(self, types: Types, prices: Floats, available: Bools) -> Floats:
        masks = np.arange(2**self.items)[::-1]  # an indifferent buyer buys
        bundles = bundle_items(masks, self.items)
        is_offered = masks & ~self._masks(available)[:, None] == 0
        surplus = np.where(is_offered, self._at(types, masks) - bundles @ prices, -np.inf)
        return bundles[surplus.argmax(axis=1)]

    def largest_value(self, entry_tops: Floats) -> Floats:
        return entry_tops.max(axis=-1)

    def _masks(self, allocation: Floats | Bools) -> Ints:
        return (allocation > 0.5) @ self._bits

    def _at(self, types: Types, masks: Ints) -> Floats:
        return types.at(np.broadcast_to(masks, (len(types), len(masks)))) * (masks > 0)
