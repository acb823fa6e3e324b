"""The grids of types and bids on which a sealed game is solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from rlamech.agents.region import Region
from rlamech.agents.strategies.tables import BidTable
from rlamech.core.arrays import Floats

_TYPES = {1: 128, 2: 24}  # on each axis, by rank
_FINER = 4  # times as many are in the table of a bid of one number
# Of the bids on an axis: over all that is accepted, over those made, by how often, and at gaps.
_SHARES = np.array([0.1, 0.4, 0.25, 0.25])
_RAREST = 1e-3  # a share of bids at either end, which is mostly what is left of exploring
_SLACK = 0.01  # of her best utility, which a bid between two others may lose


@dataclass(frozen=True, eq=False)
class TypeGrid:
    axes: list[Floats]
    values: Floats  # (types, k)
    chances: Floats
    is_falling: bool  # whether no type values a further unit more
    ordered: Floats  # a sample of the first coordinate

    @classmethod
    def of(cls, sample: Floats) -> "TypeGrid":
        """Half of its points go by equal chances, a quarter by equal steps, and a quarter to the
        ends, where a few types may decide the revenue."""
        shares, axes = np.linspace(0, 1, 1_025), []
        for column in sample.T:
            quantiles = np.quantile(column, shares)
            ends = scipy.special.logit(np.clip(shares, 1e-3, 1 - 1e-3))
            mass = sum(w * _rising(part) for w, part in ((2, shares), (1, quantiles), (1, ends)))
            steps = np.linspace(0, 4, _TYPES[sample.shape[1]])
            axis = np.unique(np.interp(steps, mass, quantiles))
            axes.append(axis := axis if len(axis) > 1 else axis + np.array([0.0, 1.0]))
        chances = np.histogramdd(sample, list(map(_edges, axes)))[0].ravel() / len(sample)
        is_falling = len(axes) > 1 and bool((np.diff(sample) <= 0).all())
        return cls(axes, np.array(list(product(*axes))), chances, is_falling, np.sort(sample[:, 0]))

    @property
    def mean(self) -> Floats:
        return self.chances @ self.values

    @property
    def spread(self) -> float:
        """The standard deviation of the types, which is the scale of all that is learned."""
        squares = ((self.values - self.mean) ** 2).sum(axis=1)
        return float(np.sqrt(self.chances @ squares) or np.abs(self.mean).max() or 1.0)

    def table(self, mixed: Floats, bids: Floats, menu: Floats) -> BidTable:
        """Return one bid for each type, in place of her `mixed` chances of the `bids`.

        With two numbers it is her mean bid. With one, the types keep the order of their means, and
        together bid as they did, but evenly between the grid's points: where many types have nearly
        one value, a rival would gain by just outbidding their mean.
        """
        means = mixed @ bids
        if len(self.axes) > 1:
            return BidTable(self.axes, means.reshape(*map(len, self.axes), -1))
        (axis,), places, points = self.axes, np.arange(len(means)), bids[:, 0]
        values = np.interp(np.arange(places[-1] * _FINER + 1) / _FINER, places, axis)
        chances = np.diff(np.searchsorted(self.ordered, _edges(values))) / len(self.ordered)
        order, ranks = (
            np.interp(values, axis, means[:, 0]).round(12).argsort(kind="stable"),
            0 * values,
        )
        ranks[order] = np.cumsum(chances[order]) - chances[order] / 2
        played = np.append(0, np.cumsum(self.chances @ mixed))
        spread = np.interp(
            ranks.clip(_RAREST, 1 - _RAREST), played, _edges(points).clip(*points[[0, -1]])
        )
        return self._on_right_side(values, spread[:, None], bids, menu)

    def _on_right_side(
        self, values: Floats, between: Floats, bids: Floats, menu: Floats
    ) -> BidTable:
        """Where outcomes jump, as at a reserve, a bid `between` two points may fall short. So one
        that may do plainly worse than her best gives way to that, and the table jumps too.

        `menu` has the allocation and minus the payment of each of the `bids`.
        """
        utilities = values[:, None] * menu[:, 0] + menu[:, 1]
        above = np.searchsorted(bids[:, 0], between).clip(1, len(bids) - 1)
        earned = np.take_along_axis(utilities, np.hstack([above - 1, above]), axis=1).min(axis=1)
        best = utilities.max(axis=1)
        is_poor = earned < best - _SLACK * np.abs(best) - 1e-4 * self.spread
        chosen = np.where(is_poor[:, None], bids[utilities.argmax(axis=1)], between)
        jumps = np.flatnonzero(np.abs(np.diff(np.searchsorted(bids[:, 0], chosen[:, 0]))) > 2) + 1
        edges = values[jumps] - 1e-6 * np.diff(values)[jumps - 1]
        steps = np.insert(chosen, jumps, chosen[jumps - 1], axis=0)
        return BidTable([np.insert(values, jumps, edges)], steps)


def bid_grid(
    region: Region, size: int, types: Sequence[TypeGrid], bids: Sequence[Floats]
) -> Floats:
    """Return (bids, k), about `size` in all, densest where the types make their `bids`."""
    chances = np.concatenate([each.chances for each in types])
    used, chances = region.shares(np.vstack(bids))[chances > 0], chances[chances > 0]
    is_falling = all(each.is_falling for each in types)
    size = size if used.shape[1] == 1 else int((size * (1 + is_falling)) ** 0.5)
    shares, columns = np.linspace(0, 1, 4_097), []
    for axis in range(used.shape[1]):
        # Falling bids share one axis, so that a bidder can bid the same for two units.
        own, weights = (
            (used.T.ravel(), np.tile(chances, 2)) if is_falling else (used[:, axis], chances)
        )
        low, high = np.clip([own.min(), own.max()] + np.ptp(own) * np.array([-0.05, 0.05]), 0, 1)
        width, order = max(high - low, 1e-3), np.argsort(own)
        played = np.interp(shares, own[order], np.cumsum(weights[order]) / weights.sum(), 0, 1)
        density = np.gradient(scipy.ndimage.gaussian_filter1d(played, 48 * width, mode="nearest"))
        # Bids heap up at the last point before a gap, by one step's worth. So steps shrink there.
        edges = np.abs(np.gradient(np.sqrt(density.clip(0))))
        parts = (shares, np.clip(shares, low, low + width), np.cumsum(density), np.cumsum(edges))
        mass = _SHARES @ np.array(list(map(_rising, parts)))
        columns.append(np.interp(np.linspace(mass[0], mass[-1], size), mass, shares))
    points = np.array(list(product(*region.at(np.column_stack(columns)).T)))
    return points[(np.diff(points, axis=1) <= 0).all(axis=1)] if is_falling else points


def log_widths(bids: Floats) -> Floats:
    """Return the log of each bid's cell. As a first score, it keeps dense parts from drawing bids.

    Cells far outside the usual bids count as ordinary ones.
    """
    logs = np.zeros(len(bids))
    for column in bids.T:
        points, places = np.unique(column, return_inverse=True)
        widths = np.gradient(points) if len(points) > 1 else np.ones(1)
        logs += np.log(np.minimum(widths, 3 * np.median(widths)))[places]
    return logs


def _edges(points: Floats) -> Floats:
    return np.concatenate([[-np.inf], (points[1:] + points[:-1]) / 2, [np.inf]])


def _rising(numbers: Floats) -> Floats:
    """Return increasing numbers, scaled to run from 0 to 1."""
    return (numbers - numbers[0]) / (np.ptp(numbers) or 1.0)
