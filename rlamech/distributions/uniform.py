"""The uniform prior on a box."""

from rlamech.core.arrays import Bools, Floats, Ints, any_in_row
from rlamech.core.box import Box
from rlamech.core.grid import Grid
from rlamech.core.prior import Prior


class UniformPrior(Prior):
    def __init__(self, box: Box) -> None:
        self.box = box
        self.uniforms = len(box.low)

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
