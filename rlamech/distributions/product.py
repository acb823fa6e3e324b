"""Priors whose coordinates are independent, each with a scipy.stats distribution."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from rlamech.core.arrays import Bools, Floats, Ints, any_in_row
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.prior import Grid, Prior
from rlamech.distributions.keys import PriorKeys
from rlamech.distributions.marginals import Marginal, as_table, read_marginal, spelled
from rlamech.distributions.sampled import SortedPrior
from rlamech.io.keys import Flag, is_distribution
from rlamech.io.sources import Sources

_Table = Annotated[dict[str, Any], BeforeValidator(as_table), PlainSerializer(spelled)]


class ProductPrior(Prior):
    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.marginals, self.uniform_count = list(marginals), len(marginals)
        self.box = Box(*np.array([marginal.ends for marginal in marginals]).T)
        self._usual = Box(*np.array([marginal.usual_ends for marginal in marginals]).T)
        self.is_bounded = all(marginal.is_bounded for marginal in marginals)
        self.has_variance = all(marginal.has_variance for marginal in marginals)
        self._is_integer = np.array([marginal.is_integer for marginal in marginals])

    @property
    def usual(self) -> Box:
        return self._usual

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
        """Return the least and greatest support point of each cell, axis by axis."""
        lower, upper = grid.lower(cells), grid.lower(cells + 1)
        first = np.where(self._is_integer, np.ceil(lower), lower)
        last = np.where(self._is_integer, np.ceil(upper) - 1, upper)
        return np.maximum(first, self.box.low), np.minimum(last, self.box.high)

    def _each(self, method: str, points: Floats) -> Floats:
        columns = zip(self.marginals, points.T, strict=True)
        return np.stack([getattr(marginal, method)(x) for marginal, x in columns], axis=1)


class ProductKeys(PriorKeys):
    """Independent coordinates. An unbounded tail is cut off at a chance of 10⁻¹²."""

    #: One for all coordinates or for each, such as `{distribution = "lognorm", s = 1}`, from
    #: scipy.stats. In Python, also a newer distribution such as `Normal(mu=5)`.
    marginals: Annotated[list[_Table], Field(min_length=1)]
    sorted: Flag = False  #: Put her values in falling order.

    def objects(self) -> list[Any]:
        given = (table.get("distribution") for table in self.marginals)
        return list(filter(is_distribution, given))

    def build(self, bidders: int, rank: int | None, sources: Sources) -> Prior:
        tables = enumerate(self.marginals)
        marginals = [read_marginal(table, f"prior.marginals[{place}]") for place, table in tables]
        if self.sorted and len(marginals) > 1:
            raise InputError("prior.sorted needs one marginal for all coordinates")
        prior = ProductPrior(marginals * (rank or 1) if len(marginals) == 1 else marginals)
        return SortedPrior(prior) if self.sorted else prior
