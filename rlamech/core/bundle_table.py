"""One bidder's values for bundles, in a form that is quick to search.

A bundle is a bit mask, in which item j is bit j. Most bidders care about only a few items, so a
table lists only the bundles that matter, and not all 2^m.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from rlamech.core.arrays import Floats, Ints

MAX_TABLE_ITEMS = 20


def members(bundle: int) -> list[int]:
    return [item for item in range(bundle.bit_length()) if bundle >> item & 1]


def bundle_of(items: list[int]) -> int:
    return sum(1 << item for item in set(items))


def bundle_items(masks: Ints, items: int) -> Floats:
    """Bit masks (...) -> allocations (..., items). Item j is bit j."""
    return ((masks[..., None] >> np.arange(items)) & 1).astype(np.float64)


@lru_cache(maxsize=256)
def subsets(bundle: int) -> Ints:
    """All of them, in increasing order."""
    masks = np.zeros(1, np.int64)
    for item in members(bundle):
        masks = np.concatenate([masks, masks | 1 << item])
    return masks


def positions(bundles: Ints, items: int) -> Ints:
    """Where the part of each bundle that lies in `items` stands among `subsets(items)`."""
    kept = np.array(members(items), np.int64)
    return (bundles[..., None] >> kept & 1) @ (1 << np.arange(len(kept)))


@dataclass(frozen=True, eq=False)
class BundleTable:
    """`values[r, c]` is that of the bundle `rows[r] | columns[c]`. The empty one is worth 0."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def over(cls, items: int, values: Floats) -> Self:
        """`values` are those of `subsets(items)`."""
        values = np.ascontiguousarray(values, np.float64)
        if values[0]:
            values = np.concatenate([[0.0], values[1:]])
        low = bundle_of(members(items)[: (items.bit_count() + 1) // 2])
        return cls(subsets(items ^ low), subsets(low), values.reshape(-1, 2 ** low.bit_count()))

    @classmethod
    def of(cls, values: Floats) -> Self:
        """From the values of all 2^m bundles, less the items that never change a value."""
        count = len(values).bit_length() - 1
        cube, items = values.reshape((2,) * count), 0
        for item in range(count):  # from the last axis to the first, so that the rest stay put
            without, with_it = np.moveaxis(cube, count - 1 - item, 0)
            if np.array_equal(without, with_it):
                cube = without
            else:
                items |= 1 << item
        return cls.over(items, np.ravel(cube))

    @classmethod
    def listed(cls, bundles: Ints, values: Floats) -> Self:
        """Bids of which at most one can be accepted."""
        is_bid = (bundles > 0) & (values > 0)
        column = np.append(0.0, values[is_bid])[:, None]
        return cls(np.append(0, bundles[is_bid]), subsets(0), column)

    @cached_property
    def items(self) -> int:
        """The bundle of all that it mentions."""
        return int(np.bitwise_or.reduce(self.rows) | np.bitwise_or.reduce(self.columns))

    def at(self, bundles: Ints) -> Floats:
        """For a table that is `over` some items: the others add nothing."""
        return self.values.ravel()[positions(bundles, self.items)]

    def spread(self, items: int) -> Floats:
        """For such a table, the values of `subsets(items)`. Those must include its own items."""
        shape = [1 + (self.items >> item & 1) for item in reversed(members(items))]
        return np.broadcast_to(self.values.reshape(shape), (2,) * len(shape)).ravel()

    def within(self, most_items: int, allowed: int) -> "BundleTable":
        """Only the bundles of at most so many items, all of them in `allowed`."""
        if self.items.bit_count() <= most_items and not self.items & ~allowed:
            return self
        rows = np.flatnonzero(_fit(self.rows, most_items, allowed))
        columns = np.flatnonzero(_fit(self.columns, most_items, allowed))
        bundles = self.rows[rows, None] | self.columns[columns]
        fits = _fit(bundles, most_items, allowed)
        return self.listed(bundles[fits], self.values[np.ix_(rows, columns)][fits])


def _fit(bundles: Ints, most_items: int, allowed: int) -> Ints:
    return (np.bitwise_count(bundles) <= most_items) & (bundles & ~allowed == 0)
