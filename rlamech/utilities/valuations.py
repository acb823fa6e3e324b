"""What a set of items is worth, given the entries of a type: the paper's v(t, S).

An additive or constrained-additive type lists a value for each item. An arbitrary one lists a
value for each bundle. `lipschitz` is the paper's L: the most that a set's value can move when
no entry moves by more than 1.
"""

from abc import abstractmethod
from typing import Annotated, NoReturn, Self

import numpy as np
from pydantic import Field, model_validator

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.bundle_table import bundle_items
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.valuation import TOLERANCE, Valuation, is_fractional
from rlamech.io.keys import Count, Section, Whole

_BLOCK_CELLS = 2**16
NEEDS_ITEM_VALUES = "built-in mechanisms, cushions and best_report need a value for each item"


class ValuationKeys(Section):
    """What a set of items is worth: a kind's name, or a table with its keys."""

    kind: str

    @abstractmethod
    def build(self, entries: int, copies: float) -> Valuation:
        """Build it for types of `entries` numbers, with up to `copies` of an item for a bidder."""


class ItemValuation(Valuation):
    """A type lists item values, and a set is worth the best part of it that she can use."""

    @abstractmethod
    def usable(self, worths: Floats) -> Floats:
        """Return the weight of each item in the best usable part of `worths`, (..., items)."""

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
    """A set is worth the sum of its items."""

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
    """The sum of its values. This is the default."""

    def build(self, entries: int, copies: float) -> Valuation:
        return Additive(entries, copies)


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
    """Its best item."""

    def build(self, entries: int, copies: float) -> Valuation:
        return UnitDemand(entries)


class ConstrainedKeys(ValuationKeys):
    """The sum of its best allowed part."""

    capacity: Count | None = None  #: The most items that count.
    #: In its place, the sets whose parts count.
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
                last = entries - 1
                raise InputError(f"valuation.sets[{row}]: items are numbered from 0 to {last}")
            sets[row, items] = 1.0
        return FeasibleSets(sets)


class Bundles(Valuation):
    """A type is a table over all 2^m bundles, indexed by bit mask. Nothing is worth 0."""

    lipschitz = 1.0
    lists_items = False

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


class BundlesKeys(ValuationKeys):
    """Its entry in a table of 2^items, for up to 22 items. Item j is bit j of the index."""

    def build(self, entries: int, copies: float) -> Valuation:
        if entries < 2 or entries & (entries - 1):
            raise InputError(f"valuation = 'bundles' needs types of 2^items entries, not {entries}")
        return Bundles(entries.bit_length() - 1)
