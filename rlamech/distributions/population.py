"""Bidders with values for bundles, who can be drawn at will but follow no given archetypes.

The seller fits archetypes to a sample of them. Those who are audited are drawn afresh.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.bundle_table import BundleTable
from rlamech.core.errors import InputError
from rlamech.core.true_types import Types
from rlamech.core.type_distribution import TypeDistribution
from rlamech.distributions.keys import PriorKeys
from rlamech.io.sources import Sources

_MOST_KEPT = 2**22  # numbers in the tables that a batch of types holds on to


class Population(TypeDistribution):
    is_sampled = True
    items: int
    highest: float  # of any bundle's value
    # Once archetypes are fitted: some bundles, and the map from their values to a latent type.
    fit: tuple[Ints, Floats] | None = None

    @abstractmethod
    def bundle_table(self, type_params: Floats) -> BundleTable:
        """Return one bidder's values for the bundles of the items that she cares about."""

    def interest(self, type_params: Floats) -> int:
        """Return the bundle of all the items that one bidder cares about."""
        return self.bundle_table(type_params).items

    def values_at(self, types: "PopulationTypes", bundles: Ints) -> Floats:
        """Return each bidder's values for her row of `bundles`. A formula may do this faster."""
        return np.array([types.bundle_table(row).at(own) for row, own in enumerate(bundles)])

    @cached_property
    def bounds(self) -> Box:  # type: ignore[override]
        entries = 2**self.items
        return Box(np.zeros(entries), np.full(entries, self.highest))

    def types(self, type_params: Floats) -> "PopulationTypes":
        return PopulationTypes(self, type_params)

    def listing(self) -> None:
        return None


@dataclass(eq=False)
class PopulationTypes(Types):
    population: Population
    type_params: Floats
    _tables: dict[int, BundleTable] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.type_params)

    @cached_property
    def latent(self) -> Floats:  # type: ignore[override]
        """Without archetypes, a type is summed up by her value for all the items."""
        everything = np.array([2**self.population.items - 1])
        bundles, weights = self.population.fit or (everything, np.ones((1, 1)))
        return self.at(np.broadcast_to(bundles, (len(self), len(bundles)))) @ weights

    def take(self, auctions: Ints) -> "PopulationTypes":
        return PopulationTypes(self.population, self.type_params[auctions])

    def at(self, rows: Ints) -> Floats:
        return self.population.values_at(self, rows)

    def bundle_table(self, row: int) -> BundleTable:
        if row not in self._tables:
            if sum(table.values.size for table in self._tables.values()) > _MOST_KEPT:
                self._tables.clear()
            self._tables[row] = self.population.bundle_table(self.type_params[row])
        return self._tables[row]

    def _dense(self) -> Floats:
        everything = 2**self.population.items - 1
        return np.array([self.bundle_table(row).spread(everything) for row in range(len(self))])


class PopulationKeys(PriorKeys):
    """A prior of this sort is a population for each seat."""

    @abstractmethod
    def population(self, bidder: int, bidders: int, items: int, sources: Sources) -> Population:
        """Return the population from which this seat's bidder is drawn."""

    def role(self, bidder: int) -> int:
        """Bidders with one role have one population."""
        return 0

    def _require_size(self, given: tuple[int, int], needed: tuple[int, int]) -> None:
        if given != needed:
            raise InputError(f"prior: {self.kind} has {needed[0]} bidders and {needed[1]} items")
