"""Bid functions that are written down as tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from rlamech.core.arrays import Floats, Ints
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation


@dataclass(frozen=True, eq=False)
class BidTable:
    """A bid for each type of a grid. Those in between interpolate."""

    axes: list[Floats]  # the grid's points along each coordinate
    bids: Floats  # (*grid, k)

    def at(self, types: Floats) -> Floats:
        if len(self.axes) == 1:  # which is quicker
            bids = np.interp(types, self.axes[0], self.bids[:, 0])
        else:
            ends = np.array([[axis[0], axis[-1]] for axis in self.axes]).T
            between = scipy.interpolate.RegularGridInterpolator(self.axes, self.bids)
            bids = between(np.clip(types, *ends))
        # Rounded, so that bids which are meant to tie do tie.
        return np.round(bids, 9 - math.ceil(math.log10(np.abs(self.bids).max() or 1.0)))

    def answers(self, situation: Situation) -> Floats:
        return situation.imitate(self.at(situation.types.latent))


@dataclass(frozen=True, eq=False)
class ContextCells:
    """Auctions that bidders treat alike. Each cell holds the contexts nearest to its centre."""

    columns: list[int]  # of the context, that tell cells apart
    centres: Floats  # (cells, columns)
    scale: int | None = None  # the column in whose units values and bids are alike

    def of(self, contexts: Floats) -> Ints:
        if len(self.centres) == 1:
            return np.zeros(len(contexts), np.int64)
        return scipy.spatial.KDTree(self.centres).query(contexts[:, self.columns])[1]

    def units(self, contexts: Floats) -> Floats:
        return np.ones((len(contexts), 1)) if self.scale is None else contexts[:, [self.scale]]


@dataclass(frozen=True, eq=False)
class TablesByContext:
    cells: ContextCells
    tables: Sequence[BidTable]  # one for each cell

    def answers(self, situation: Situation) -> Floats:
        types = situation.types
        if types.context is None:
            raise InputError("this policy bids by a public context, and this scenario has none")
        cells, units = self.cells.of(types.context), self.cells.units(types.context)
        bids = np.empty_like(types.latent)
        for cell, table in enumerate(self.tables):
            rows = cells == cell
            bids[rows] = table.at(types.latent[rows] / units[rows]) * units[rows]
        return situation.imitate(bids)
