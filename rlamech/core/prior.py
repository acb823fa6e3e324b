"""What the seller believes about one bidder's latent type, and the paper's two oracles for it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream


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


class FiniteSupport(Protocol):
    support: Floats  # (types, k)
    probabilities: Floats

    def sample(self, uniforms: Floats) -> Floats: ...

    def nearest_index(self, points: Floats, norm: float = 2) -> Ints: ...


class Prior(ABC):
    """A distribution on R^k. Every draw is a function of the uniform numbers given."""

    box: Box  # holds every draw
    is_bounded = True  # if not, `box` cuts off tails that are too rare ever to be drawn
    has_variance = True
    uniform_count: int  # how many U[0,1) numbers one draw takes

    @property
    def usual(self) -> Box:
        """Where nearly all draws lie. It is the box, unless that has to hold a long tail."""
        return self.box

    @property
    def finite(self) -> FiniteSupport | None:
        """Its types and their chances, if they are finitely many."""
        return None

    @abstractmethod
    def sample(self, uniforms: Floats) -> Floats:
        """(batch, uniform_count) -> (batch, k)."""

    @abstractmethod
    def has_mass(self, grid: Grid, cells: Ints) -> Bools:
        """Whether each cell has positive probability."""

    @abstractmethod
    def sample_cells(self, grid: Grid, cells: Ints, uniforms: Floats) -> Floats:
        """The first oracle: a draw from the prior, given that it lies in the cell."""

    @abstractmethod
    def nearest(self, points: Floats, norm: float) -> Floats:
        """The second oracle: the point of the support that is nearest in the ℓp norm."""

    def usual_type_near(self, points: Floats) -> Floats:
        """For searches that move types about."""
        return self.nearest(self.usual.clip(points), 2)

    def holds(self, points: Floats) -> bool:
        """Whether all of `points` could have been drawn."""
        return np.allclose(self.nearest(points, 2), points)

    def require_consistent(self) -> None:
        """Bounds rest on the box, so a new kind of prior that leaves it must not go unnoticed."""
        count = max(min(2**16 // len(self.box.low), 256), 2)
        draws = self.sample(stream(0, "consistency").random((count, self.uniform_count)))
        if draws.shape != (count, len(self.box.low)) or (self.box.outside(draws) > 1e-9).any():
            name = type(self).__name__
            raise InputError(f"prior: {name}.sample must give (batch, k) types within its box")
