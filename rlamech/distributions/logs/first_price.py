"""Values from first-price bids (Guerre, Perrigne and Vuong, Econometrica 68(3), 2000).

Each of n bidders has a private value, drawn independently from one distribution, and they play the
symmetric equilibrium. The bidder at quantile q bids b(q), wins with chance x = q^(n−1), and pays
e = x·b on average. She would gain by some other bid unless her value is

    v = de/dx = b + G(b) / ((n − 1)·g(b)).

We take that slope over blocks of bids, and make it increasing by isotonic regression (Luo and Wan,
2018). A seller's asks and costs obey the same formula with their signs turned, so this file turns
them on the way in and on the way out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, isotonic_regression
from scipy.special import chdtrc

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bid_log import starts_of
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.distributions.sampled import SampledPrior

_LEAST_BLOCK = 4  # bids, at the top
LEAST_BIDS = 50  # against one number of rivals; fewer say too little of their density


@dataclass(frozen=True, eq=False)
class ValueCurve:
    """The value at each quantile, and how well the bids fit it."""

    quantiles: Floats
    values: Floats
    bids: int = 0
    fit: float = 1.0  # the p-value of the bids, if they are best responses

    def at(self, quantiles: Floats) -> Floats:
        return np.interp(quantiles, self.quantiles, self.values)


def invert(bids: Floats, bidders: int, stay_out: float = 0.0) -> ValueCurve:
    """Return the values behind `bids`. The lowest share `stay_out` of values brought no bid."""
    count, (amounts, ties) = len(bids), np.unique(bids, return_counts=True)
    ranks = _block_ends(count)
    # Rounding makes ties. Each amount stands at the middle of its own.
    ends = np.interp(ranks, np.cumsum(ties) - (ties - 1) / 2, amounts)
    q = stay_out + (1 - stay_out) * ranks / (count + 1)
    chances = q ** (bidders - 1)
    is_seen = np.diff(chances) > 1e-200  # among very many, the lowest bids never win
    weights = np.diff(chances)[is_seen]
    slopes = np.diff(chances * ends)[is_seen] / weights
    centres = (bidders - 1) / bidders * np.diff(q * chances)[is_seen] / weights

    rising = isotonic_regression(slopes, weights=weights)
    starts = rising.blocks[:-1]
    quantiles = np.append(stay_out, np.add.reduceat(centres * weights, starts) / rising.weights)
    values = np.append(amounts[0], rising.x[starts])
    top = values[-1] + np.diff(values)[-1] / np.diff(quantiles)[-1] * (1 - quantiles[-1])

    # A block's margin is as noisy as its width, which is a sum of so many gaps between bids.
    margins = np.maximum(rising.x, slopes) - ((ends[1:] + ends[:-1]) / 2)[is_seen]
    misses = (slopes - rising.x) ** 2 * np.diff(ranks)[is_seen] / np.maximum(margins**2, 1e-300)
    fit = float(chdtrc(len(slopes), misses.sum()))
    return ValueCurve(np.append(quantiles, 1.0), np.append(values, top), count, fit)


def _block_ends(count: int) -> Floats:
    """Return ranks that cut the bids into blocks, narrow enough for their bias to be far below
    their noise. They narrow towards both ends, where values change fastest."""
    angles = np.linspace(0, np.pi, round(2.5 * count ** (1 / 3)) + 1)
    above = (count - 1) * (1 + np.cos(angles)) / 2
    return count - np.append(above[above >= _LEAST_BLOCK], 0)


@dataclass(frozen=True, eq=False)
class RecoveredValues:
    """The values behind a log. If `potential` is given, so many could have bid in each auction,
    and none knew how many did. Otherwise all knew the number of bidders."""

    bids: Floats  # auction after auction, in units of each auction's scale
    counts: Ints
    sign: float = 1.0  # or −1 for asks
    potential: int | None = None

    @cached_property
    def stay_out(self) -> float:
        """The share of potential bidders who did not bid. Auctions with no bid may be unlogged."""
        if (most := self.potential) is None:
            return 0.0
        mean = self.counts.mean()
        if mean == most or not self.counts.all():
            return 1 - mean / most
        return brentq(lambda out: most * (1 - out) / (1 - out**most) - mean, 0, 1 - 1e-9)

    @cached_property
    def curves(self) -> dict[int, ValueCurve]:
        """For each number of bidders that has enough bids, with signs as for buyers."""
        against = np.repeat(self.counts, self.counts)
        against = against if self.potential is None else np.full_like(against, self.potential)
        numbers, sizes = np.unique(against[against > 1], return_counts=True)
        enough = min(LEAST_BIDS, sizes.max())
        return {
            int(n): invert(self.sign * self.bids[against == n], int(n), self.stay_out)
            for n in numbers[sizes >= enough]
        }

    @cached_property
    def pooled(self) -> ValueCurve:
        curves = self.curves.values()
        quantiles = np.unique(np.concatenate([curve.quantiles for curve in curves]))
        weights = [curve.bids for curve in curves]
        return ValueCurve(quantiles, np.average([c.at(quantiles) for c in curves], 0, weights))

    @cached_property
    def unwilling(self) -> float:
        """Stands for the value or cost of one who did not bid, of which the log says no more."""
        return min(self.bids.min(), 0.0) if self.sign > 0 else 2 * abs(self.bids).max()

    @cached_property
    def box(self) -> Box:
        seen = [self.sign * curve.values[[0, -1]] for curve in self.curves.values()]
        ends = np.append(seen, [self.unwilling] if self.stay_out else [])
        return Box(ends.min(keepdims=True), ends.max(keepdims=True))

    def at(self, quantiles: Floats, bidders: int | None = None) -> Floats:
        """Return values, or costs, in auctions of so many `bidders`; by default, in any."""
        curve = self.curves.get(bidders or 0, self.pooled)
        return np.where(quantiles < self.stay_out, self.unwilling, self.sign * curve.at(quantiles))

    def resampled(self, rng: np.random.Generator) -> "RecoveredValues":
        """Return those of another log like this one, for the bootstrap."""
        picks = rng.integers(len(self.counts), size=len(self.counts))
        counts, starts = self.counts[picks], starts_of(self.counts)[picks]
        rows = np.repeat(starts - starts_of(counts), counts) + np.arange(counts.sum())
        return replace(self, bids=self.bids[rows], counts=counts)

    def require_enough(self) -> None:
        if self.counts.max() < 2:
            raise InputError(
                "no auction in the log has two bids. Values are recovered from how bidders "
                "compete, so the log needs the losing bids too."
            )
        against = np.repeat(self.counts, self.counts)
        most = len(against) if self.potential else np.bincount(against[against > 1]).max()
        if most < LEAST_BIDS:
            raise InputError(
                f"to recover values takes at least {LEAST_BIDS} bids from auctions with the same "
                f"number of bidders, and the log has {most}"
            )


class RecoveredPrior(SampledPrior):
    uniform_count = 1

    def __init__(self, values: RecoveredValues) -> None:
        self.values = values
        ends = values.at(np.array([0.0, values.stay_out, 1.0]))
        self.box = Box(ends.min(keepdims=True), ends.max(keepdims=True))

    def sample(self, uniforms: Floats) -> Floats:
        return self.values.at(uniforms)

    def usual_type_near(self, points: Floats) -> Floats:
        return super().usual_type_near(points) if self.values.stay_out else self.box.clip(points)
