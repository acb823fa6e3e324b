"""Strategies that pick a lie from a menu of reports whose worth has been estimated."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rlamech.core.arrays import Floats, Ints, any_in_row
from rlamech.core.numerics.nearest import MOST_SCANNED, scan_nearest
from rlamech.core.seat import Situation

_SCORE_CELLS = 2**17  # types times entries that are scored at once


class Neighbours:
    """The `count` nearest of some points. Bisection on a line, and a scan where they are few or
    have many axes, each beat a tree several times over."""

    def __init__(self, points: Floats, count: int = 1) -> None:
        self.count = min(count, len(points))
        is_scanned = points.size <= MOST_SCANNED and len(points) <= 256 * (points.shape[1] - 1) ** 2
        self._by_axis = np.ascontiguousarray(points.T, np.float64) if is_scanned else None
        self._tree = None if is_scanned or points.shape[1] == 1 else scipy.spatial.KDTree(points)
        self._order = np.argsort(points[:, 0])
        line = points[self._order, 0]
        self._breaks = (line[1:] + line[:-1]) / 2 if self.count == 1 else line[1:-1]

    def __call__(self, queries: Floats) -> list[Ints]:
        """On a line, two neighbours are one on either side."""
        if self._by_axis is not None:
            return list(
                scan_nearest(self._by_axis, np.ascontiguousarray(queries, np.float64), self.count)
            )
        if self._tree is not None:
            return list(self._tree.query(queries, range(1, self.count + 1))[1].T)
        places = np.searchsorted(self._breaks, queries[:, 0])
        return [self._order[places + side] for side in range(self.count)]


class Menu(ABC):
    """She lies only where she expects to gain more than `margin`."""

    margin: float

    @abstractmethod
    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        """Each type's best latent report, and the gain that she expects of it."""

    def answers(self, situation: Situation) -> Floats:
        lies, gains = self.best(situation)
        return situation.imitate(lies, gains > self.margin)


@dataclass(frozen=True, eq=False)
class PricedMenu(Menu):
    """For additive bidders: pick the entry whose interim outcome her own type values most.

    The worst of the `stand_ins` entries nearest her baseline report stands in for it; with two, a
    jump between them is not overlooked. With `axes`, entries replace only those coordinates, and
    `allocations` are the slopes of her value in them.
    """

    reports: Floats
    allocations: Floats
    payments: Floats
    stand_ins: int = 1
    axes: Ints | None = None
    margin: float = 0.0

    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        axes = slice(None) if self.axes is None else self.axes
        values = situation.types.dense if self.axes is None else situation.types.latent[:, axes]
        picks, gains = self.pick(values, situation.report[:, axes])
        lies = situation.report.copy()
        lies[:, axes] = self.reports[picks]
        return lies, gains

    def pick(self, values: Floats, baseline: Floats) -> tuple[Ints, Floats]:
        priced = np.concatenate(
            [values, np.ones((len(values), 1))], axis=1, dtype=self._terms.dtype
        )
        step = max(_SCORE_CELLS // len(self.reports), 64)
        starts = range(0, len(values), step)
        picks = np.concatenate([(priced[at : at + step] @ self._terms).argmax(1) for at in starts])
        return picks, self.gains(values, baseline, picks)

    def gains(self, values: Floats, baseline: Floats, picks: Ints) -> Floats:
        def worth(entries: Ints) -> Floats:
            allocations = self.allocations.take(entries, axis=0)
            return np.einsum("bm,bm->b", values, allocations) - self.payments[entries]

        return worth(picks) - np.minimum.reduce([worth(near) for near in self._nearest(baseline)])

    @cached_property
    def _terms(self) -> Floats:
        """In float32, which is quicker, unless a few huge prices would use up its digits."""
        centred = self.allocations - self.allocations.mean(axis=0)
        sizes = np.abs(self.payments)
        dtype = np.float32 if sizes.mean() <= 30 * np.median(sizes) else np.float64
        return np.vstack([centred.T, self.payments.mean() - self.payments], dtype=dtype)

    @cached_property
    def _nearest(self) -> Neighbours:
        return Neighbours(self.reports, self.stand_ins)


@dataclass(frozen=True, eq=False)
class AnchoredMenu(Menu):
    """For other bidders: tell the lie that was best for the most similar type in a sample."""

    anchors: Floats  # latent types
    reports: Floats  # each anchor's best
    gains: Floats
    margin: float = 0.0

    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        (similar,) = self._nearest(situation.types.latent)
        return self.reports[similar], self.gains[similar]

    @cached_property
    def _nearest(self) -> Neighbours:
        return Neighbours(self.anchors)


@dataclass(frozen=True, eq=False)
class CombinedMenus(Menu):
    """Menus over separate coordinates, from each of which she picks at once."""

    menus: list[PricedMenu]
    margin: float = 0.0

    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        lies, total = situation.report, np.zeros(len(situation.types))
        for menu in self.menus:
            own, gains = menu.best(situation)
            changed = (own != situation.report) & (gains > menu.margin)[:, None]
            lies, total = np.where(changed, own, lies), total + gains * any_in_row(changed)
        return lies, total
