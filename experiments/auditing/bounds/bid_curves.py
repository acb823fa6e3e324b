"""What a bidder wins and pays, on average, as one coordinate of her bid rises."""

from collections.abc import Iterator

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Player
from rlamech.core.true_types import ExactTypes
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import spread_around_zero

_FIRST_CUTS, _CUTS = 64, 8
_JUMP = 1 / 24  # of the whole rise in payment; a cell with more than this is cut again
_MOST_ROUNDS = 48


def outcomes(view: BidderView, bids: Floats, axes: Ints) -> Iterator[tuple[slice, Floats, Floats]]:
    """Runs of `bids`, with what each is worth to the type that is 1 on its axis and otherwise 0,
    and what it costs: (bids, auctions) each."""
    seat = view.side.seat
    for part, tiled in view.for_each(len(bids)):
        allocation, payments = tiled.offer_for([BaseBids(np.repeat(bids[part], len(view), axis=0))])
        units = np.repeat(np.eye(seat.rank)[axes[part]], len(view), axis=0)
        worths = seat.utility.settle(
            ExactTypes(seat.archetypes, units), allocation, payments
        ).values
        yield part, worths.reshape(-1, len(view)), payments.reshape(-1, len(view))


def along(seat: Player, axis: int, levels: Floats) -> Floats:
    """Bids that are the lowest in every other coordinate."""
    return np.where(np.arange(seat.rank) == axis, levels[:, None], seat.accepted_reports.low)


def bid_curves(
    view: BidderView, axis: int, levels: Floats, origin: float = 0.0
) -> tuple[Floats, float]:
    """The mean worth and payment of each level, (2, levels), and the spread of payments.

    A payment is less what the outcome is worth to the value `origin`.
    """
    curves, spread = np.empty((2, len(levels))), 0.0
    bids = along(view.side.seat, axis, levels)
    for part, worths, payments in outcomes(view, bids, np.full(len(bids), axis)):
        curves[:, part] = worths.mean(axis=1), payments.mean(axis=1)
        spread = max(spread, spread_around_zero(payments))
    curves[1] -= origin * curves[0]
    return curves, spread


def choose_levels(
    view: BidderView, axis: int, count: int, most_tried: int, origin: float = 0.0
) -> tuple[Floats, int]:
    """At most `count` levels, between which her payment rises evenly; and how many were tried.

    A bound loses what the payment rises within a cell. At a reserve price it jumps, so the search
    closes in on each jump until it lies between two neighbouring floats, with no bid in between.
    """
    box = view.side.seat.accepted_reports
    low, high = float(box.low[axis]), float(box.high[axis])
    levels = np.unique(np.linspace(low, high, min(_FIRST_CUTS, most_tried // 4) + 2))
    paid = bid_curves(view, axis, levels, origin)[0][1]
    for _ in range(_MOST_ROUNDS):
        rises = np.abs(np.diff(paid))
        steep = np.flatnonzero((rises > _JUMP * rises.sum()) & ~are_neighbours(levels))
        cuts = np.setdiff1d(
            [_cuts(levels[cell], levels[cell + 1], high - low) for cell in steep], levels
        )
        if not len(cuts) or len(levels) + len(cuts) > most_tried:
            break
        levels, paid = (
            np.append(levels, cuts),
            np.append(paid, bid_curves(view, axis, cuts, origin)[0][1]),
        )
        levels, paid = np.sort(levels), paid[np.argsort(levels)]

    rises = np.abs(np.diff(paid))
    jumps = np.flatnonzero(are_neighbours(levels) & (rises > 0))
    marks = [low, high, *levels[jumps], *levels[jumps + 1], *_common_bids(view, axis, count // 4)]
    marks = list(dict.fromkeys(np.clip(marks, low, high)))[: max(count - 4, 2)]
    rises[jumps] = 0.0
    weights = 0.75 * rises / (rises.sum() or 1.0) + 0.25 * np.diff(levels) / (high - low or 1.0)
    reached = np.append(0.0, np.cumsum(weights))
    even = np.interp(np.linspace(0, reached[-1], count - len(marks) + 2)[1:-1], reached, levels)
    return np.unique(np.append(marks, even)), len(levels)


def are_neighbours(levels: Floats) -> Bools:
    """For each cell, whether no float lies inside it."""
    return np.nextafter(levels[:-1], np.inf) >= levels[1:]


def _cuts(low: float, high: float, width: float) -> Floats:
    """Close to 0, floats are so dense that a cell must be cut by their count."""
    if high > 1e-9 * width:
        return np.linspace(low, high, _CUTS + 1)[1:-1]
    first, last = np.abs([low, high]).view(np.int64)
    return (
        (first + np.arange(1, _CUTS) * max((last - first) // _CUTS, 1))
        .clip(max=last)
        .view(np.float64)
    )


def _common_bids(view: BidderView, axis: int, most: int) -> Floats:
    """The bids that rivals make again and again, with the floats on either side."""
    bids, counts = np.unique(
        np.delete(view.bids, view.side.places, axis=1)[..., axis], return_counts=True
    )
    common = bids[np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts > 1))]]
    return np.column_stack(
        [np.nextafter(common, -np.inf), common, np.nextafter(common, np.inf)]
    ).ravel()
