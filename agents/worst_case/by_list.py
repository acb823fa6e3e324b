"""The type who gains most, and her lie, where her types are few enough to list.

One outcome of a report serves every type, so the race is between pairs of a type and a report, and
costs only as much as the reports that are still in it. Each report meets the same rivals and the
same draws of the mechanism, in a call of its own. That is what finds a gain under a lottery.
"""

import math

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import split
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.needs import FEW_TYPES

_LEAST_DRAWS = 24  # for each report, in the first leg
_LEVELS, _MOST_COMMON = 9, 8  # on each axis: evenly spread bids, and bids that rivals often make
_CAUTION = 1.0  # standard errors, by which a mean is marked down
_MOST_REPORTS = 256


def has_every_lie(arena: Arena) -> bool:
    """Whether there are few bids, and every lie is to make one of them."""
    market, bids = arena.market, arena.side.finite_bids
    may_exclude = market.robustifier and math.isfinite(market.robustifier.constants.radius)
    is_listed = FEW_TYPES.is_met(arena.side) and bids is not None
    return is_listed and len(bids) <= _affordable(arena) and not (market.has_grid or may_exclude)  # type: ignore[arg-type]


def likely_reports(arena: Arena, type_params: Floats, known: Floats) -> Floats:
    """Return the `known` reports, and as many as can be afforded that change one of her bids."""
    truths, rivals = arena.situation_of(type_params).report, arena.view(64).bids
    grid, edits = arena.region.at(np.linspace(0, 1, _LEVELS)[:, None]), [truths]
    for axis, own in enumerate(grid.T):
        made, times = np.unique(
            rivals[:, arena.side.rivals, axis % rivals.shape[2]], return_counts=True
        )
        common = made[np.argsort(-times)[: min(np.count_nonzero(times > 1), _MOST_COMMON)]]
        levels = np.append(own, common)
        edits.append(np.repeat(truths, len(levels), axis=0))
        edits[-1][:, axis] = np.tile(levels, len(truths))
    others = arena.rng.permutation(np.unique(np.vstack(edits), axis=0))
    return np.unique(np.vstack([known, others])[: _affordable(arena)], axis=0)


def best_pair(arena: Arena, type_params: Floats, reports: Floats) -> tuple[int, int, float]:
    """Return the places of the type and the report that gain most, and that gain."""
    reports = arena.seat.reachable(reports)
    pairs = np.argwhere(np.ones((len(type_params), len(reports))))
    sums, squares, draws = np.zeros(len(pairs)), np.zeros(len(pairs)), 0
    for legs in range(_legs(len(pairs)), 0, -1):
        calls = sum(len(np.unique(column)) for column in pairs.T)
        for count in split(arena.remaining // legs // calls, min(arena.market.batch_size, 4_096)):
            gains = _gains(arena.view(count), type_params, reports, pairs)
            sums, squares, draws = sums + gains.sum(1), squares + (gains**2).sum(1), draws + count
        means = sums / max(draws, 1)
        errors = np.sqrt(np.maximum(squares - sums * means, 0)) / max(draws, 1)
        # One that is just like the truth can show nothing. A noisy one may, until the end.
        scores = np.where(squares > 0, means - _CAUTION * errors * (legs == 1), -np.inf)
        kept = np.argsort(-scores, kind="stable")[: max(math.ceil(len(pairs) / 2.5), 2)]
        pairs, sums, squares, gain = pairs[kept], sums[kept], squares[kept], means[kept[0]]
    return pairs[0, 0], pairs[0, 1], float(gain)


def _gains(view: BidderView, type_params: Floats, reports: Floats, pairs: Ints) -> Floats:
    """Return (pairs, auctions). A usual report that is also a lie of another type is run once."""
    utility, gains = view.side.seat.utility, np.empty((len(pairs), len(view)))
    offers: dict[bytes, tuple[Floats, Floats]] = {}

    def utilities(own: BidderView, told: Floats) -> Floats:
        if (key := told.tobytes()) not in offers:
            offers[key] = view.offer(told)
        return utility.settle(own.values, *offers[key]).utilities

    for kind in np.unique(pairs[:, 0]):
        own = view.with_types(np.repeat(type_params[[kind]], len(view), axis=0))
        usual = utilities(own, own.baseline_reports(own.situation()))
        for row in np.flatnonzero(pairs[:, 0] == kind):
            gains[row] = utilities(own, np.tile(reports[pairs[row, 1]], (len(view), 1))) - usual
    return gains


def _legs(pairs: int) -> int:
    return max(round(math.log(pairs, 2.5)), 1)


def _affordable(arena: Arena) -> int:
    return int(np.clip(arena.remaining // (_legs(_MOST_REPORTS) * _LEAST_DRAWS), 2, _MOST_REPORTS))
