"""Priors that can only be sampled. The paper's two oracles go by a fixed sample of them."""

from functools import cached_property

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.grid import Grid
from rlamech.core.prior import Prior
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
