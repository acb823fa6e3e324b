"""Where true types come from: the model plus a stated error, or a table of users.

A type is named by a short row of numbers, its *code*. Codes can be stored, repeated and sent to
a bidder, and `types(codes)` gives the same types every time.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from rlamech.arrays import Floats
from rlamech.box import Box
from rlamech.priors.base import Prior
from rlamech.priors.finite import FinitePrior
from rlamech.randomness import stream
from rlamech.regression.alias import AliasTable
from rlamech.true_types import NOISE_PERIOD, ExactTypes, ListedTypes, NoisyTypes, Types

_ERROR_PATTERNS = 2**16


class Population(ABC):
    uniforms: int  # how many U[0,1) numbers one draw takes
    bounds: Box  # holds every type: (d,) each
    is_held_out = False  # whether these are a sample of users, standing in for new ones

    @cached_property
    def largest_entry(self) -> float:
        """Of any type, in size; 1 if all are zero."""
        return float(max(self.bounds.high.max(), -self.bounds.low.min())) or 1.0

    @abstractmethod
    def draw(self, uniforms: Floats) -> Floats:
        """(batch, uniforms) -> codes."""

    @abstractmethod
    def types(self, codes: Floats) -> Types: ...

    @abstractmethod
    def listing(self) -> tuple[Floats, Floats] | None:
        """The code and probability of every type, or None if they are too many to list."""

    @abstractmethod
    def holds(self, codes: Floats) -> bool:
        """Whether stored `codes` name types of this population."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.draw(rng.random((count, self.uniforms)))

    def moved(self, codes: Floats, latent: Floats) -> Floats:
        """Codes of possible types whose latent part is as near `latent` as can be arranged."""
        return codes


class ModelPopulation(Population):
    """t = Az + e with z from the prior and ‖e‖_p ≤ `error`, but for a share of `outliers`.

    The code is z, then (unless the model is exact) the error pattern and whether it is an outlier.
    """

    def __init__(
        self,
        archetypes: Floats | None,
        prior: Prior,
        error: float = 0.0,
        outliers: float = 0.0,
        norm: float = 2,
    ) -> None:
        self.archetypes, self.prior, self.error, self.outliers = archetypes, prior, error, outliers
        self.is_exact = error == 0 and outliers == 0
        self.uniforms = prior.uniforms + (0 if self.is_exact else 2)
        self._exact_bounds = prior.box if archetypes is None else prior.box.image(archetypes)
        self.bounds = self._exact_bounds
        if not self.is_exact:
            entries = len(self.bounds.high)
            self._step = error / entries ** (1 / norm)
            noise = stream(0, "errors").integers(256, size=NOISE_PERIOD, dtype="u1")
            self._noise = np.resize(noise, entries + _ERROR_PATTERNS)
            self.bounds = Box(np.minimum(self.bounds.low, 0.0), self.bounds.high + self._step)

    def draw(self, uniforms: Floats) -> Floats:
        latent = self.prior.sample(uniforms[:, : self.prior.uniforms])
        if self.is_exact:
            return latent
        is_outlier = uniforms[:, -1] < self.outliers
        return np.column_stack([latent, np.floor(uniforms[:, -2] * _ERROR_PATTERNS), is_outlier])

    def types(self, codes: Floats) -> Types:
        if self.is_exact:
            return ExactTypes(self.archetypes, codes)
        exact = ExactTypes(self.archetypes, codes[:, :-2])
        starts, outliers = codes[:, -2].astype(np.int64), codes[:, -1] > 0
        types = NoisyTypes(
            exact, self._noise, starts, self._step, outliers, self._exact_bounds.high
        )
        if self.archetypes is None:
            types.latent = types.dense
        elif outliers.any():  # the fit to an outlier is, on average, half the top of the box
            types.latent = np.where(outliers[:, None], self.prior.box.high / 2, exact.latent)
        return types

    def listing(self) -> tuple[Floats, Floats] | None:
        if self.is_exact and isinstance(self.prior, FinitePrior):
            return self.prior.support, self.prior.probabilities
        return None

    def holds(self, codes: Floats) -> bool:
        rank = len(self.prior.box.low)
        if codes.shape[1] != rank + 2 * (not self.is_exact):
            return False
        has_pattern = ((codes[:, rank:] >= 0) & (codes[:, rank:] < _ERROR_PATTERNS)).all()
        return bool(has_pattern) and np.allclose(self.moved(codes, codes[:, :rank]), codes)

    def moved(self, codes: Floats, latent: Floats) -> Floats:
        return np.hstack([self.prior.nearest(latent, 2), codes[:, latent.shape[1] :]])


class ListedPopulation(Population):
    """Users drawn from a table, with replacement. The code is the row number."""

    uniforms = 1

    def __init__(
        self, archetypes: Floats | None, table: Floats, probabilities: Floats | None = None
    ) -> None:
        self.table = np.ascontiguousarray(table)
        self.probabilities = (
            np.full(len(table), 1 / len(table)) if probabilities is None else probabilities
        )
        self.latent = table if archetypes is None else table @ np.linalg.pinv(archetypes).T
        self.bounds = Box(table.min(axis=0), table.max(axis=0))
        self._alias = AliasTable(self.probabilities)

    def draw(self, uniforms: Floats) -> Floats:
        return self._alias.draw(uniforms).astype(np.float64)

    def types(self, codes: Floats) -> Types:
        users = codes[:, 0].astype(np.int64)
        return ListedTypes(self.table, users, self.latent[users])

    def holds(self, codes: Floats) -> bool:
        return codes.shape[1] == 1 and bool(np.isin(codes, np.arange(len(self.table))).all())

    def listing(self) -> tuple[Floats, Floats]:
        users = np.flatnonzero(self.probabilities)
        return users[:, None].astype(np.float64), self.probabilities[users]
