"""The randomly shifted grid of the paper's Definition "Rounded Distribution"."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Grid:
    """Cubes of side `delta`, with one shift ℓ for each auction of a batch.

    Cells are named by integer indices, because rounding a corner again can move it by a cell.
    """

    offsets: Floats  # (batch, k), in [0, delta)
    delta: float

    def cells(self, points: Floats) -> Ints:
        return np.floor((points - self.offsets) / self.delta).astype(np.int64)

    def lower(self, cells: Ints) -> Floats:
        return self.offsets + cells * self.delta

    def select(self, auctions: Bools | Ints) -> "Grid":
        return Grid(self.offsets[auctions], self.delta)
