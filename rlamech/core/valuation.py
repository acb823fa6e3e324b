"""What a bidder of a given type thinks an allocation is worth.

An allocation is (batch, items) with entries in [0, 1]. Fractions are valid only where the chance
of each item settles the value; `unsettled` finds the others.
"""

from abc import ABC, abstractmethod

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.true_types import Types

TOLERANCE = 1e-5  # of an allocation: enough for mechanisms that compute in float32


def is_fractional(allocation: Floats) -> Bools:
    return np.abs(allocation - np.round(allocation)).max(axis=-1) > TOLERANCE


class Valuation(ABC):
    items: int
    lipschitz: float  # the paper's L
    cross_cost: int = 1  # relative work for one entry of `cross_values`
    # What short cuts and mechanisms may ask for:
    is_additive = False  # value is linear in the allocation
    is_unit_demand = False  # she has use for one item
    counts_copies = False  # she can be given more than one of an item
    lists_items = True  # a type has an entry for each item, and not for each set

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
        return is_fractional(allocation)
