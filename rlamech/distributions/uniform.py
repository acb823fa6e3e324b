"""The uniform prior on a box."""

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints, any_in_row
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.prior import Grid, Prior
from rlamech.distributions.keys import PriorKeys
from rlamech.distributions.sampled import SortedPrior
from rlamech.io.keys import Flag, Numbers, one_each
from rlamech.io.sources import Sources


class UniformPrior(Prior):
    def __init__(self, box: Box) -> None:
        self.box = box
        self.uniform_count = len(box.low)

    def sample(self, uniforms: Floats) -> Floats:
        return self.box.at(uniforms)

    def has_mass(self, grid: Grid, cells: Ints) -> Bools:
        # A cell that only touches the top of the box counts, so that the top belongs to a cell.
        return ~any_in_row((cells < grid.cells(self.box.low)) | (cells > grid.cells(self.box.high)))

    def sample_cells(self, grid: Grid, cells: Ints, uniforms: Floats) -> Floats:
        lower = grid.lower(cells)
        return Box(self.box.clip(lower), self.box.clip(lower + grid.delta)).at(uniforms)

    def nearest(self, points: Floats, norm: float) -> Floats:
        return self.box.clip(points)


class UniformKeys(PriorKeys):
    """Independent and uniform."""

    low: Numbers = 0.0  #: A number, or one for each coordinate.
    high: Numbers = 1.0  #: The same.
    sorted: Flag = False  #: Put her values in falling order.

    def build(self, bidders: int, rank: int | None, sources: Sources) -> Prior:
        rank = rank or max(np.size(self.low), np.size(self.high))
        box = Box(one_each(self.low, rank, "prior.low"), one_each(self.high, rank, "prior.high"))
        if (box.width < 0).any():
            raise InputError(f"prior.low, {self.low}, is above prior.high, {self.high}")
        if self.sorted and np.size(self.low) * np.size(self.high) > 1:
            raise InputError("prior.sorted needs one low and one high for all coordinates")
        return SortedPrior(UniformPrior(box)) if self.sorted else UniformPrior(box)
