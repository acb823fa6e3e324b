"""Priors that can only be sampled. The paper's two oracles go by a fixed sample of them."""

from functools import cached_property

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.prior import Grid, Prior
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.distributions.finite import FinitePrior

_STAND_INS = 4_096


class SampledPrior(Prior):
    """A subclass sets `box` and `uniform_count`, and defines `sample`."""

    @cached_property
    def _stand_ins(self) -> FinitePrior:
        uniforms = spread_uniforms(stream(0, "stand-ins"), _STAND_INS, self.uniform_count)
        return FinitePrior(self.sample(uniforms))

    def has_mass(self, grid: Grid, cells: Ints) -> Bools:
        return self._stand_ins.has_mass(grid, cells)

    def sample_cells(self, grid: Grid, cells: Ints, uniforms: Floats) -> Floats:
        return self._stand_ins.sample_cells(grid, cells, uniforms)

    def nearest(self, points: Floats, norm: float) -> Floats:
        return self._stand_ins.nearest(points, norm)

    def holds(self, points: Floats) -> bool:
        return not self.box.outside(points).any()


class SortedPrior(SampledPrior):
    """Values that fall from each unit to the next, as multi-unit auctions assume.

    They are the draws of a prior whose coordinates are alike and independent, highest first.
    """

    def __init__(self, unsorted: Prior) -> None:
        self.unsorted = unsorted
        self.box, self.uniform_count = unsorted.box, unsorted.uniform_count
        self.is_bounded, self.has_variance = unsorted.is_bounded, unsorted.has_variance

    @property
    def usual(self) -> Box:
        return self.unsorted.usual

    def sample(self, uniforms: Floats) -> Floats:
        return -np.sort(-self.unsorted.sample(uniforms), axis=1)

    def usual_type_near(self, points: Floats) -> Floats:
        return -np.sort(-self.unsorted.usual_type_near(points), axis=1)

    def holds(self, points: Floats) -> bool:
        return self.unsorted.holds(points) and bool((np.diff(points, axis=1) <= 0).all())
