"""Priors whose coordinates are independent, each with a bounded scipy.stats distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints, any_in_row
from rlamech.core.box import Box
from rlamech.core.grid import Grid
from rlamech.core.prior import Prior


class ProductPrior(Prior):
    """One frozen scipy.stats distribution for each coordinate, continuous or on the integers."""

    def __init__(self, marginals: Sequence[Any]) -> None:
        self.marginals = list(marginals)
        low, high = np.array([marginal.support() for marginal in marginals], dtype=float).T
        self.box = Box(low, high)
        self.uniforms = len(marginals)
        self._is_integer = np.array([hasattr(marginal, "pmf") for marginal in marginals])

    def sample(self, uniforms: Floats) -> Floats:
        return self.box.clip(self._each("ppf", uniforms))

    def has_mass(self, grid: Grid, cells: Ints) -> Bools:
        first, last = self._ends(grid, cells)
        return ~any_in_row(first > last)

    def sample_cells(self, grid: Grid, cells: Ints, uniforms: Floats) -> Floats:
        first, last = self._ends(grid, cells)
        below, through = self._each("cdf", first - self._is_integer), self._each("cdf", last)
        return Box(first, last).clip(self._each("ppf", Box(below, through).at(uniforms)))

    def nearest(self, points: Floats, norm: float) -> Floats:
        return self.box.clip(np.where(self._is_integer, np.round(points), points))

    def _ends(self, grid: Grid, cells: Ints) -> tuple[Floats, Floats]:
        """The least and greatest support point of each cell, axis by axis."""
        lower, upper = grid.lower(cells), grid.lower(cells + 1)
        first = np.where(self._is_integer, np.ceil(lower), lower)
        last = np.where(self._is_integer, np.ceil(upper) - 1, upper)
        return np.maximum(first, self.box.low), np.minimum(last, self.box.high)

    def _each(self, method: str, points: Floats) -> Floats:
        columns = zip(self.marginals, points.T, strict=True)
        return np.stack([getattr(marginal, method)(x) for marginal, x in columns], axis=1)
