"""What every prior offers."""

from abc import ABC, abstractmethod
from typing import Protocol

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.grid import Grid


class FiniteSupport(Protocol):
    support: Floats  # (types, k)
    probabilities: Floats

    def sample(self, uniforms: Floats) -> Floats: ...

    def nearest_index(self, points: Floats, norm: float = 2) -> Ints: ...


class Prior(ABC):
    """A bounded distribution on R^k. Every draw is a function of the uniform numbers given."""

    box: Box  # the smallest box around the support
    uniforms: int  # how many U[0,1) numbers one draw takes

    @property
    def finite(self) -> FiniteSupport | None:
        """Its types and their chances, if they are finitely many."""
        return None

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
