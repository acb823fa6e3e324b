"""What every prior offers."""

from abc import ABC, abstractmethod

from rlamech.arrays import Bools, Floats, Ints
from rlamech.box import Box
from rlamech.grid import Grid


class Prior(ABC):
    """A bounded distribution on R^k. Every draw is a function of the uniform numbers given."""

    box: Box  # the smallest box around the support
    uniforms: int  # how many U[0,1) numbers one draw takes

    @abstractmethod
    def sample(self, uniforms: Floats) -> Floats:
        """(batch, uniforms) -> (batch, k)."""

    @abstractmethod
    def has_mass(self, grid: Grid, cells: Ints) -> Bools:
        """Whether each cell has positive probability."""

    @abstractmethod
    def sample_cells(self, grid: Grid, cells: Ints, uniforms: Floats) -> Floats:
        """The first oracle: a draw from the prior, given that it lies in the cell."""

    @abstractmethod
    def nearest(self, points: Floats, norm: float) -> Floats:
        """The second oracle: the point of the support that is nearest in the ℓp norm."""
