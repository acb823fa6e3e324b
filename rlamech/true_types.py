"""Batches of types, evaluated only where they are asked.

A type has d entries, and d can be a million. So a batch keeps a short description of each type,
and an auction costs the same whatever d is.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from rlamech.arrays import Bools, Floats, Ints
from rlamech.prefetch import LOOK_AHEAD, gather, prefetch

NOISE_PERIOD = 2**17  # the table of errors repeats, so that looking one up stays in the cache


class Types(ABC):
    latent: Floats  # (batch, k): the latent type that describes each one best

    def __len__(self) -> int:
        return len(self.latent)

    @abstractmethod
    def at(self, rows: Ints) -> Floats:
        """Entries `rows[b]` of type b: (batch, s) -> (batch, s)."""

    @cached_property
    def dense(self) -> Floats:
        """Every entry: (batch, d)."""
        return self._dense()

    @abstractmethod
    def _dense(self) -> Floats: ...


@dataclass(eq=False)
class ExactTypes(Types):
    """t = Az. Without archetypes, t = z."""

    archetypes: Floats | None
    latent: Floats

    def at(self, rows: Ints) -> Floats:
        if self.archetypes is None:
            return np.take_along_axis(self.latent, rows, axis=1)
        return _rows_dot(
            self.archetypes, np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(self.latent)
        )

    def _dense(self) -> Floats:
        return self.latent if self.archetypes is None else self.latent @ self.archetypes.T


@dataclass(eq=False)
class ListedTypes(Types):
    """Rows of a table of users."""

    table: Floats
    users: Ints
    latent: Floats

    def at(self, rows: Ints) -> Floats:
        return gather(self.table, rows + self.users[:, None] * self.table.shape[1])

    def _dense(self) -> Floats:
        return self.table.take(self.users, axis=0)


@dataclass(eq=False)
class NoisyTypes(Types):
    """t = Az ± `step` in every entry, except for outliers, who are uniform on [0, `tops`].

    A type's signs are a window, beginning at its `start`, into one long table of random bytes.
    No value is pushed below zero, so the error is at most `step` in each entry.
    """

    exact: ExactTypes
    noise: Ints  # random bytes
    starts: Ints
    step: float
    outliers: Bools
    tops: Floats

    def __post_init__(self) -> None:
        self.latent = self.exact.latent

    def at(self, rows: Ints) -> Floats:
        noise = gather(self.noise, (rows + self.starts[:, None]) & (NOISE_PERIOD - 1))
        return self._perturb(self.exact.at(rows), noise, self.tops[rows[self.outliers]])

    def _dense(self) -> Floats:
        noise = sliding_window_view(self.noise, len(self.tops))[self.starts]
        return self._perturb(self.exact.dense, noise, self.tops)

    def _perturb(self, exact: Floats, noise: Ints, outlier_tops: Floats) -> Floats:
        values = _add_signed_steps(exact, noise, self.step)
        values[self.outliers] = noise[self.outliers] / 255 * outlier_tops
        return values


@njit(cache=True)
def _rows_dot(matrix: Floats, rows: Ints, latent: Floats) -> Floats:
    values = np.empty(rows.shape)
    upcoming = rows.reshape(-1)[LOOK_AHEAD:]
    for entry in range(rows.shape[0]):
        for place in range(rows.shape[1]):
            if entry * rows.shape[1] + place < len(upcoming):
                prefetch(matrix, upcoming[entry * rows.shape[1] + place])
            total = 0.0
            for axis in range(matrix.shape[1]):
                total += matrix[rows[entry, place], axis] * latent[entry, axis]
            values[entry, place] = total
    return values


@njit(cache=True)
def _add_signed_steps(exact: Floats, noise: Ints, step: float) -> Floats:
    values = np.empty(exact.shape)
    for entry in range(exact.shape[0]):
        for place in range(exact.shape[1]):
            value = exact[entry, place]
            values[entry, place] = max(
                value + step * (2.0 * (noise[entry, place] >> 7) - 1.0), min(value, 0.0)
            )
    return values
