"""The type who gains most, and her lie, where her types are few enough to list.

One outcome of a report serves every type, so the race is between pairs of a type and a report, and
costs only as much as the reports that are still in it. Each report meets the same rivals and the
same draws of the mechanism, in a call of its own. That is what finds a gain under a lottery.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case
from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import split
from rlamech.core.seat import Strategy
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.needs import FEW_TYPES
from rlamech.deviations.side import Side

_LEAST_DRAWS = 24  # for each report, in the first leg
_LEVELS, _MOST_COMMON = 9, 8  # on each axis: evenly spread bids, and bids that rivals often make
_CAUTION = 1.0  # standard errors, by which a mean is marked down
_MOST_REPORTS, _LEARNED = 256, 2  # in the race; and the learners whose lies join it


def has_every_lie(side: Side, budget: int) -> bool:
    """Whether so many auctions can try every bid on every type, and there is no other lie."""
    if not FEW_TYPES.is_met(side) or side.finite_bids is None or side.market.has_grid:
        return False
    robustifier = side.market.robustifier
    may_exclude = robustifier is not None and math.isfinite(robustifier.constants.radius)
    return len(side.finite_bids) <= _affordable(budget) and not may_exclude


def worst_listed_type(arena: Arena, lies: Sequence[Strategy], known: Sequence[Case]) -> Case:
    """Race each type with every bid, if those are few; or else with the likely ones."""
    listing, bids = arena.seat.distribution.listing(), arena.side.finite_bids
    assert listing is not None
    if bids is None or not has_every_lie(arena.side, arena.remaining):
        situation = arena.situation_of(listing[0])
        learned = [situation.after(lie).report for lie in lies[:_LEARNED]]
        points = [case.point for case in known if case.point is not None]
        bids = _likely_reports(arena, listing[0], np.vstack([*points, *learned, situation.report]))
    bids = arena.seat.accepted_reports.clip(bids)
    kind, lie, gain = _best_pair(arena, listing[0], bids)
    return replace(Case.imitating(arena.side.party, listing[0][[kind]], bids[lie]), gain=gain)


def _likely_reports(arena: Arena, type_params: Floats, known: Floats) -> Floats:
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
    return np.unique(np.vstack([known, others])[: _affordable(arena.remaining)], axis=0)


def _best_pair(arena: Arena, type_params: Floats, reports: Floats) -> tuple[int, int, float]:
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


def _affordable(budget: int) -> int:
    return int(np.clip(budget // (_legs(_MOST_REPORTS) * _LEAST_DRAWS), 2, _MOST_REPORTS))
