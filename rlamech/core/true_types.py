"""Batches of types, evaluated only where they are asked.

A type has d entries, and d can be a million. So a batch keeps a short description of each type,
and an auction costs the same whatever d is.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable
from rlamech.core.compiled import compiled


class Types(ABC):
    latent: Floats  # (batch, k): the latent type that describes each one best
    context: Floats | None = None  # (batch, c): of her auction, if there is one and she sees it

    def __len__(self) -> int:
        return len(self.latent)

    def in_round(self, number: int) -> "Types":
        """Return those of a later round, which may differ."""
        return self

    def take(self, auctions: Ints) -> "Types":
        """Return those of some auctions, which may repeat."""
        return SomeTypes(self, auctions)

    def at(self, rows: Ints) -> Floats:
        """Return entries `rows[b]` of type b: (batch, s) -> (batch, s)."""
        return np.take_along_axis(self.dense, rows, axis=1)

    @cached_property
    def dense(self) -> Floats:
        """Every entry: (batch, d)."""
        return self._dense()

    @abstractmethod
    def _dense(self) -> Floats: ...

    def bundle_table(self, row: int) -> BundleTable:
        """One of the types, where each has an entry for every bundle."""
        return BundleTable.over(self.dense.shape[1] - 1, self.dense[row])


@dataclass(eq=False)
class ExactTypes(Types):
    """t = Az. Without archetypes, t = z."""

    archetypes: Floats | None
    latent: Floats

    def at(self, rows: Ints) -> Floats:
        if self.archetypes is None:
            return super().at(rows)
        return _rows_dot(
            self.archetypes, np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(self.latent)
        )

    def _dense(self) -> Floats:
        return self.latent if self.archetypes is None else self.latent @ self.archetypes.T


class SomeTypes(Types):
    """Some of the types of a batch."""

    def __init__(self, batch: Types, rows: slice | Ints) -> None:
        self._batch, self._rows, self.latent = batch, rows, batch.latent[rows]
        self.context = None if batch.context is None else batch.context[rows]

    def _dense(self) -> Floats:
        return self._batch.dense[self._rows]


@compiled()
def _rows_dot(matrix: Floats, rows: Ints, latent: Floats) -> Floats:
    values = np.empty(rows.shape)
    for entry in range(rows.shape[0]):
        for place in range(rows.shape[1]):
            total = 0.0
            for axis in range(matrix.shape[1]):
                total += matrix[rows[entry, place], axis] * latent[entry, axis]
            values[entry, place] = total
    return values
