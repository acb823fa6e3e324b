"""Priors with finitely many types: listed by hand, or the latent types of training users."""

from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.bid_log import BidLog
from rlamech.core.box import Box
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.numerics.alias import AliasTable
from rlamech.core.numerics.nearest import MOST_SCANNED, scan_nearest
from rlamech.core.prior import Grid, Prior
from rlamech.distributions.keys import PriorKeys, probabilities
from rlamech.io.keys import Amount, Count, Flag, Matrix, Numbers
from rlamech.io.sources import Sources


class FinitePrior(Prior):
    """Repeated types are merged, and types of probability 0 are no part of the support."""

    uniform_count = 1

    def __init__(self, types: Floats, weights: Floats | None = None) -> None:
        support, merged = np.unique(types, axis=0, return_inverse=True)  # sorted by first axis
        mass = np.bincount(merged.ravel(), weights)
        self.support: Floats = np.ascontiguousarray(support[mass > 0])
        self.probabilities: Floats = mass[mass > 0] / mass.sum()
        self.box = Box(self.support.min(axis=0), self.support.max(axis=0))
        self._tree = scipy.spatial.KDTree(self.support)
        self._alias = AliasTable(self.probabilities)
        self._by_axis = np.ascontiguousarray(self.support.T)

    @property
    def finite(self) -> "FinitePrior":
        return self

    def sample(self, uniforms: Floats) -> Floats:
        return self.support[self._alias.draw(uniforms[:, 0])]

    def has_mass(self, grid: Grid, cells: Ints) -> Bools:
        return self._pick(grid, cells, np.zeros(len(cells))) >= 0

    def sample_cells(self, grid: Grid, cells: Ints, uniforms: Floats) -> Floats:
        picks = self._pick(grid, cells, np.ascontiguousarray(uniforms[:, 0]))
        if (picks < 0).any():
            raise ValueError("cannot sample from a cell that has no prior mass")
        return self.support[picks]

    def nearest(self, points: Floats, norm: float) -> Floats:
        return self.support[self.nearest_index(points, norm)]

    def nearest_index(self, points: Floats, norm: float = 2) -> Ints:
        if norm == 2 and self.support.size <= MOST_SCANNED:
            return scan_nearest(self._by_axis, np.ascontiguousarray(points), 1)[0]
        return self._tree.query(points, p=norm)[1]

    def _pick(self, grid: Grid, cells: Ints, uniforms: Floats) -> Ints:
        offsets = np.ascontiguousarray(grid.offsets)
        return _pick_in_cells(
            self.support, self._by_axis[0], self.probabilities, offsets, grid.delta, cells, uniforms
        )


class SampleKeys(PriorKeys):
    """A sample of types, or a log of bids."""

    types: Matrix  #: A table.
    #: `true` pools a log's bids, and `false` draws whole auctions. By default the log decides.
    independent: Flag | None = None
    #: `first_price` recovers values from the bids. Otherwise they are taken for values.
    logged_under: Literal["first_price", "second_price"] | None = None
    #: The reserve that was in force; with a `scale`, as a multiple of that.
    logged_reserve: Amount | None = None
    #: How many could have bid, if bidders did not know how many did.
    logged_bidders: Annotated[Count, Field(ge=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.logged_under != "first_price":
            self._refuse("logged_bidders", "needs logged_under = 'first_price'")
        return self

    def read(self, sources: Sources) -> Prior | BidLog:
        table = sources.types(self.types, "prior.types")
        if isinstance(table, BidLog):
            return table
        if (
            self.logged_under is None
            and self.logged_reserve is None
            and self.independent is not False
        ):
            return FinitePrior(table)
        if table.shape[1] > 1:
            raise InputError(
                "prior: these keys are for a log of bids, but prior.types was read as values for "
                f"{table.shape[1]} items. Name its columns."
            )
        return BidLog(table[:, 0])


class DiscreteKeys(PriorKeys):
    """Listed types."""

    types: Matrix  #: A table.
    probabilities: Numbers = None  #: By default equal.

    def build(self, bidders: int, rank: int | None, sources: Sources) -> Prior:
        types = sources.matrix(self.types, "prior.types")
        return FinitePrior(types, probabilities(self.probabilities, len(types), "prior"))


@compiled()
def _pick_in_cells(
    support: Floats,
    first_axis: Floats,
    probabilities: Floats,
    offsets: Floats,
    delta: float,
    cells: Ints,
    uniforms: Floats,
) -> Ints:
    """Draw by mass a support point in each cell. Return its index, or -1 if there is none."""
    picks = np.full(len(cells), -1)
    inside = np.empty(len(support), dtype=np.int64)
    for row in range(len(cells)):
        # The sorted first axis narrows the scan, with room for rounding; indices decide.
        lower = offsets[row, 0] + cells[row, 0] * delta
        found, mass = 0, 0.0
        for point in range(np.searchsorted(first_axis, lower - 0.01 * delta), len(support)):
            if first_axis[point] > lower + 1.01 * delta:
                break
            for axis in range(support.shape[1] - 1, -1, -1):
                cell = np.floor((support[point, axis] - offsets[row, axis]) / delta)
                if cell != cells[row, axis]:
                    break
            else:
                inside[found] = point
                found += 1
                mass += probabilities[point]
                if uniforms[row] == 0:
                    break
        remaining = uniforms[row] * mass
        for place in range(found):
            picks[row] = inside[place]
            remaining -= probabilities[inside[place]]
            if remaining < 0:
                break
    return picks
