"""Arbitrary values, as a table with an entry for every set of items."""

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.bundle_table import bundle_items
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.valuation import Valuation
from rlamech.utilities.valuations.keys import ValuationKeys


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
    def build(self, entries: int, copies: float) -> Valuation:
        if entries < 2 or entries & (entries - 1):
            raise InputError(f"valuation = 'bundles' needs types of 2^items entries, not {entries}")
        return Bundles(entries.bit_length() - 1)
