"""Archetypes for bundles, fitted to a sample of bidders.

A sample of 400 types of 2^18 entries would fill a gigabyte. So principal components are found on a
few thousand *probes*, which are bundles of every size. Each component is a weighted sum of the
sampled bidders, and only those sums are worked out for all bundles.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.elicitation import Elicitation
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.distributions.population import Population

_PROBES = 4_096
_NEGLIGIBLE = 1e-6  # of the largest singular value
_CHUNK_CELLS = 2**23


@dataclass(frozen=True, eq=False)
class BundleSample:
    population: Population
    type_params: Floats
    probes: Ints
    values: Floats  # (bidders, probes)

    @classmethod
    def draw(cls, population: Population, count: int, rng: np.random.Generator) -> Self:
        probes = _probes(population.items, rng)
        type_params = population.sample(rng, count)
        return cls(population, type_params, probes, _values_at(population, type_params, probes))

    @cached_property
    def interests(self) -> Ints:
        """The bundle of all that each bidder cares about."""
        return np.array([self.population.interest(own) for own in self.type_params])

    def values_at(self, bundles: Ints) -> Floats:
        return _values_at(self.population, self.type_params, bundles)

    def take(self, bidders: Ints) -> "BundleSample":
        return replace(self, type_params=self.type_params[bidders], values=self.values[bidders])

    def sums(self, weights: Floats, items: int) -> Floats:
        """Sum the bidders' values by each column of `weights`, for every subset of `items`."""
        entries = 2 ** items.bit_count()
        require_within(entries * weights.shape[1], MAX_ARRAY_CELLS, "numbers in the archetypes")
        totals = np.zeros((entries, weights.shape[1]))
        step = max(_CHUNK_CELLS // entries, 1)
        for start in range(0, len(weights), step):
            chunk = self.type_params[start : start + step]
            tables = np.array([self.population.bundle_table(own).spread(items) for own in chunk])
            totals += tables.T @ weights[start : start + step]
        return totals

    def archetypes(self, most: int) -> Floats:
        """Return (2^m, k) entries of about 1. k is below `most` if fewer explain everything."""
        weights, sizes = components(self.values, most)
        weights *= np.where(weights.sum(axis=0) < 0, -1, 1) * len(self.probes) ** 0.5 / sizes
        return self.sums(weights, 2**self.population.items - 1)


def components(values: Floats, most: int, floor: float = 0.0) -> tuple[Floats, Floats]:
    """Return the leading left singular vectors, and their singular values."""
    triangle = np.asarray(np.linalg.qr(values.T, mode="r"))
    vectors, sizes, _ = np.linalg.svd(triangle.T, full_matrices=False)
    count = min(most, np.count_nonzero(sizes > _NEGLIGIBLE * max(sizes[0], floor)))
    return vectors[:, :count], sizes[:count]


def _values_at(population: Population, type_params: Floats, bundles: Ints) -> Floats:
    """Return (bidders, bundles): each one's values for the same bundles."""
    rows = np.broadcast_to(bundles, (len(type_params), len(bundles)))
    return population.types(type_params).at(rows)


def _probes(items: int, rng: np.random.Generator) -> Ints:
    if 2**items <= _PROBES:
        return np.arange(1, 2**items)
    sizes = np.arange(_PROBES) % items + 1
    is_held = rng.random((_PROBES, items)).argsort(axis=1) < sizes[:, None]
    return np.unique(is_held @ (1 << np.arange(items)))


class PaddedProtocol(Elicitation):
    """The protocol of a seat that needs fewer archetypes than the others. The rest are zero."""

    def __init__(self, inner: Elicitation, archetypes: Floats) -> None:
        self.inner, self.archetypes, self._used = inner, archetypes, inner.archetypes.shape[1]
        self.queries, self.uniform_count = inner.queries, inner.uniform_count
        self.planned_queries, self.query_cost = inner.planned_queries, inner.query_cost

    @property
    def distinct_queries(self) -> int:
        return self.inner.distinct_queries

    def ask(self, uniforms: Floats) -> Ints:
        return self.inner.ask(uniforms)

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        return padded(self.inner.recover(rows, answers), self.archetypes.shape[1])

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        return self.inner.influence(rows, direction[: self._used])

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        return self.inner.imitate(rows, np.ascontiguousarray(latent[:, : self._used]), allowed)

    def recovery_radius(self, error: float, mishearing: float, norm: float) -> float | None:
        return self.inner.recovery_radius(error, mishearing, norm)


def padded(array: Floats, rank: int) -> Floats:
    """Add zeros to the last axis, up to the length `rank`."""
    extra = rank - array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)]) if extra else array
