"""Upper bounds for monotone rules, such as the standard auctions.

Let x(b) and p(b) be what a bid wins and pays, on average. If neither falls as b rises, then any
bid between two levels b₁ < b₂ of a grid is worth at most v·x(b₂) − p(b₁) to the value v, and at
least v·x(b₁) − p(b₂). So a grid bounds every lie from above, and the truth from below. Where items
are sold by themselves, regret is the sum of theirs, and each has a grid of its own.

That gives away v times the rise of x in each cell, which is much where values are far from 0. If
a winner pays at least a, then p − a·x does not fall either. So values are measured from a.

As in `upper.py`, every type takes the best cell of each independent block of draws.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import TypeDraw
from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import Market
from rlamech.core.randomness import Key
from rlamech.core.seat import Seat
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.needs import REPORTS, Need, unmet
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.bounds.bid_curves import are_neighbours, bid_curves, choose_levels
from rlamech.experiments.auditing.bounds.covers import allows_sampled_bound
from rlamech.experiments.auditing.bounds.upper import (
    BOUND_RISK,
    UpperBound,
    baseline_repeats,
    fewest_draws,
    room_for_unseen,
)
from rlamech.experiments.auditing.judging.exposure import Exposure
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.statistics import student_upper

METHOD = "monotone"
_LEAST_LEVELS, _MOST_LEVELS = 16, 2_048
_MOST_LISTED = 4_096  # types


def monotone_grid_size(market: Market, index: int, budget: int) -> int:
    """The levels on each axis that `budget` auctions can price; 0 if this method does not apply."""
    levels = min(int((budget / market.seats[index].rank) ** 0.5 / 4.5), _MOST_LEVELS)
    return levels if levels >= _LEAST_LEVELS and unmet_need(market, index) is None else 0


def unmet_need(market: Market, index: int) -> str | None:
    """The first thing that this bound needs, and that this seat lacks."""
    return unmet(Side.of(market, index, {}), *_NEEDS)


def _is_additive_or_scalar(side: Side) -> bool:
    seat, market = side.seat, side.market
    is_scalar = seat.rank == 1 and market.valuation.lists_items and not market.may_decline
    return is_scalar or (seat.utility.is_linear and seat.archetypes is None)


def _is_plain_and_positive(seat: Seat) -> bool:
    lowest = [seat.accepted_reports.low, seat.prior.box.low, seat.archetypes]
    if seat.archetypes is None:
        lowest.append(seat.distribution.bounds.low)
    return seat.distribution.is_plain and all(each is None or each.min() >= 0 for each in lowest)


_NEEDS = (
    Need("a monotone rule", lambda side: side.market.mechanism.is_monotone),
    REPORTS,
    Need("a scenario with no [robustify]", lambda side: side.market.robustifier is None),
    Need("a finite supply", lambda side: math.isfinite(side.market.setting.supply)),
    Need(
        "values that are bounded, independent and not negative, and no negative bids",
        lambda side: side.market.every_seat(_is_plain_and_positive),
    ),
    Need(
        "the built-in utility of a buyer or a seller, linear in money",
        lambda side: allows_sampled_bound(side.market),
    ),
    Need("bids that are made directly, with no [protocol]", lambda side: side.seat.is_direct),
    Need("additive values, or bids of one number", _is_additive_or_scalar),
    Need(
        "types that fit the model exactly",
        lambda side: side.seat.archetypes is None or side.seat.distribution.is_exact,
    ),
)


def place_grid(arena: Arena, size: int) -> tuple[list[Floats], int]:
    """Return the levels of each axis, and the auctions used. Any would give a valid bound."""
    each = arena.budget // arena.seat.rank
    draws = int(np.clip(each // 512, 16, 2_048))
    view = arena.view(draws)
    origins = enumerate(_origins(arena.side)[0])
    found = [choose_levels(view, axis, size, each // draws, origin) for axis, origin in origins]
    return [levels for levels, _ in found], draws * sum(tried for _, tried in found)


@dataclass(frozen=True, eq=False)
class GridBlock:
    """Bounds on regret from one block of draws."""

    mean: float
    # The worst type's is at most the sum, over these, of the largest entry. Empty if unknown.
    by_type: list[Floats]
    types_seen: int  # 0 if they are listed
    baselines: int  # as `baseline_repeats` gives
    largest_payment: float
    curves: list[Floats]  # for each axis


def price_grid(arena: Arena, grids: Sequence[Floats], draws: int, key: Key) -> GridBlock:
    """Price the grid against so many `draws` of the rivals. `key` is the job's own."""
    (index,), rng = arena.side.places, arena.rng
    seat, view = arena.market.seats[index], _stratified_view(arena, draws, key)
    origins, sign = _origins(arena.side)
    priced = [bid_curves(view, axis, levels, origins[axis]) for axis, levels in enumerate(grids)]
    cells = [
        _Cells(levels, curves[0], curves[1], origin, sign)
        for levels, (curves, _), origin in zip(grids, priced, origins, strict=True)
    ]

    listing = seat.distribution.listing()
    is_listed = listing is not None and len(listing[0]) <= _MOST_LISTED
    sampled = 0 if is_listed else min(4 * draws, 4_096)
    type_params, chances = (
        listing
        if listing and is_listed
        else (
            TypeDraw((*key, "own"), sampled, (index,)).type_params(seat, index),
            np.full(sampled, 1 / sampled),
        )
    )
    baselines = baseline_repeats(arena.side.strategies, index, len(type_params))
    repeated = np.tile(type_params, (max(baselines, 1), 1))
    own = BidderView.alone(arena.side, repeated, rng).situation()
    columns = zip(cells, own.types.latent.T, own.report.T, strict=True)
    regrets = np.sum(
        [each.regrets(values, each.of(bids)) for each, values, bids in columns], axis=0
    )
    regrets = regrets.reshape(-1, len(type_params)).mean(axis=0)
    by_type = [regrets] if is_listed else []
    if not is_listed and index not in arena.side.strategies:
        box = seat.distribution.bounds if seat.archetypes is None else seat.prior.box
        by_type = [
            each.truthful_regrets(*ends)
            for each, *ends in zip(cells, box.low, box.high, strict=True)
        ]
    largest = max(spread for _, spread in priced)
    return GridBlock(
        float(chances @ regrets), by_type, sampled, baselines, largest, [c for c, _ in priced]
    )


def _origins(side: Side) -> tuple[Floats, float]:
    """Return the value on each axis from which to measure, and the side on which hers lie."""
    seat, sign = side.seat, side.seat.utility.sign
    if (exposure := Exposure.of(side)) is None:
        return np.zeros(seat.rank), 1.0
    worths = sign * np.array([seat.distribution.bounds.low, seat.distribution.bounds.high])
    return sign * np.minimum(exposure.least_prices, worths.min(axis=0)), sign


def _stratified_view(arena: Arena, draws: int, key: Key) -> BidderView:
    """Strata lower the noise, and leave the auctions independent."""
    rivals = arena.side.rivals[:3]
    draw = TypeDraw(key, draws, tuple(rivals))
    fixed = {rival: draw.type_params(arena.market.seats[rival], rival) for rival in rivals}
    return BidderView.draw(arena.side, draws, arena.rng, fixed=fixed)


class _Cells:
    """Of one axis. A cell is a pair of places in `levels`, which are equal where it is one bid."""

    def __init__(
        self, levels: Floats, worths: Floats, payments: Floats, origin: float, sign: float
    ) -> None:
        self.levels, self.origin, self.sign = levels, origin, sign
        self.worths, self.payments = sign * worths, payments
        starts = np.arange(len(levels))
        self.all = np.array([starts, starts + np.append(~are_neighbours(levels), False)])

    def of(self, bids: Floats) -> Ints:
        return np.array(
            [np.searchsorted(self.levels, bids, "right") - 1, np.searchsorted(self.levels, bids)]
        )

    def regrets(self, values: Floats, cells: Ints) -> Floats:
        """The most that each value gains by leaving a bid in her cell."""
        values = self.sign * (values - self.origin)  # none is negative
        offered = np.outer(values, self.worths[self.all].max(axis=0))
        offered -= self.payments[self.all].min(axis=0)
        least = values * self.worths[cells].min(axis=0) - self.payments[cells].max(axis=0)
        return offered.max(axis=1) - least

    def truthful_regrets(self, low: float, high: float) -> Floats:
        """For each run of values from `low` to `high` whose truthful bids share a cell.

        Within a run the bound is convex in the value, and so is largest at an end.
        """
        ends = self.levels[self.all]
        ends = np.column_stack(
            [
                ends,
                [min(low, self.levels[0]), self.levels[0]],
                [self.levels[-1], max(high, self.levels[-1])],
            ]
        )
        cells = np.column_stack([self.all, [0, 0], self.all[:, -1]])
        occurs = (ends[0] <= high) & (ends[1] >= low)
        return np.maximum(
            *(self.regrets(end[occurs].clip(low, high), cells[:, occurs]) for end in ends)
        )


def bound_from_grid(
    inference: Inference, side: Side, draws: int, blocks: Sequence[GridBlock]
) -> UpperBound:
    """`draws` are those of one block. The axes' t bounds add up to at least that of their sum."""

    def upper(table: Floats) -> float:
        return float(student_upper(table.sum(0), (table**2).sum(0), len(table), BOUND_RISK).max())

    payment = max(block.largest_payment for block in blocks)
    types = sum(b.types_seen for b in blocks)
    seen = max(len(blocks) * draws // (inference.market.call_size or 1), len(blocks))
    if not types:
        seen = fewest_draws(inference, seen, len(blocks), blocks[0].baselines)
    mean = upper(np.array([block.mean for block in blocks]))
    parts = [np.array(part) for part in zip(*(block.by_type for block in blocks), strict=True)]
    is_truthful = side.baseline is None and side.seat.places[0].intended is None
    gain = exposure.largest_gain if is_truthful and (exposure := Exposure.of(side)) else math.inf
    worst = sum(map(upper, parts)) + room_for_unseen(inference, payment, seen, gain=gain)
    mean += room_for_unseen(inference, payment, seen, types, gain)
    return UpperBound(mean, worst if parts else None, METHOD)
