"""Finite sets of reports that stand for every possible report, as upper bounds need."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import Market
from rlamech.core.seat import Seat
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.needs import PLAIN_TYPES, REPORTS, unmet
from rlamech.deviations.side import Side

_MAX_POINTS = 4_096
_LEAST_DRAWS = 64  # of the opponents, for each point
_USEFUL_SLACK = 0.5  # of the largest value; a coarser cover would say next to nothing


@dataclass(frozen=True, eq=False)
class Cover:
    """Every report acts as one of `points`, or lies within `reach` of one in the ℓ1 norm."""

    points: Floats
    per_axis: int = 0  # of a grid over the report box; 0 for finitely many bids

    @property
    def is_finite(self) -> bool:
        return not self.per_axis

    def reach(self, seat: Seat) -> float:
        return 0.0 if self.is_finite else _reach(seat, self.per_axis)

    def locate(self, view: BidderView, reports: Floats) -> tuple[Ints, Floats]:
        """The point that stands for each report, and whether the report is admitted."""
        market, seat = view.side.market, view.side.seat.places[0]
        if not self.is_finite:
            shares = (reports - seat.accepted_reports.low) / seat.accepted_reports.scale
            steps = np.round(shares * (self.per_axis - 1)).astype(np.int64)
            return np.ravel_multi_index(tuple(steps.T), (self.per_axis,) * seat.rank), np.ones(
                len(reports)
            )
        (base_bids,) = view.to_bids(reports)
        admitted = np.ones(len(reports)) if base_bids.admitted is None else base_bids.admitted * 1.0
        if seat.prior.finite and market.mapping == "nearest":
            return seat.prior.finite.nearest_index(base_bids.bids), admitted
        return market.mechanism.distinct_index(view.side.places[0], base_bids.bids), admitted


def lipschitz(market: Market, largest_payment: float) -> float | None:
    """A bound on the change in interim utility for a unit ℓ1 change in her report.

    Under a random grid, two reports fall in different cells with probability at most
    ‖z − z′‖₁ / δ, and otherwise fare alike. A mechanism's own bound serves only where reports
    reach it unchanged, and nobody declines.
    """
    if market.robustifier is not None and market.has_grid:
        span = market.largest_value + max(market.largest_value, largest_payment)
        return span / market.robustifier.constants.delta
    return (
        market.mechanism.lipschitz
        if market.robustifier is None and not market.may_decline
        else None
    )


def allows_sampled_bound(market: Market) -> bool:
    """Such a bound allows for what no draw has shown, and reckons that in money."""
    return market.has_known_range and market.every_seat(_counts_money)


def _counts_money(seat: Seat) -> bool:
    return seat.utility.is_quasilinear


def choose_cover(market: Market, index: int, budget: int) -> Cover | None:
    """A cover that `budget` auctions can price, if there is one."""
    if unmet(Side.of(market, index, {}), REPORTS, PLAIN_TYPES):
        return None
    bids = market.finite_bids(index)
    if bids is not None and len(bids) <= 4 * _MAX_POINTS:
        return Cover(bids)
    slope, seat = lipschitz(market, 0.0), market.seats[index]
    if slope is None or not allows_sampled_bound(market):
        return None
    # Slack falls with more points, and sampling error rises, in about this balance.
    points = min(_MAX_POINTS, budget // _LEAST_DRAWS, int(2 * budget**0.5))
    per_axis = int(points ** (1 / seat.rank) + 1e-9)
    if per_axis < 2 or 2 * slope * _reach(seat, per_axis) > _USEFUL_SLACK * market.largest_value:
        return None
    return Cover(seat.accepted_reports.grid(per_axis), per_axis)


def covering_types(market: Market, index: int, cover: Cover) -> tuple[Floats, float, float] | None:
    """Types such that every type is near one: their parameters, and how far that can move her value
    and (in the ℓ1 norm) her truthful report. None where no such set is known."""
    seat = market.seats[index]
    distribution, protocol = seat.distribution, seat.protocol
    if cover.is_finite or not distribution.is_exact:
        return None
    is_lossless = (
        not seat.channel.error and seat.channel.allowed.high.max() >= distribution.bounds.high.max()
    )
    if not (seat.is_direct or (protocol.is_projection and is_lossless)):
        return None
    per_axis = min(cover.per_axis, max(int(1_024 ** (1 / seat.rank)), 2))
    half_step = float(seat.prior.box.width.max()) / (per_axis - 1) / 2
    value_shift = market.valuation.lipschitz * seat.row_sum * half_step
    return seat.prior.box.grid(per_axis), value_shift, seat.rank * half_step


def _reach(seat: Seat, per_axis: int) -> float:
    return float(seat.accepted_reports.width.sum()) / (per_axis - 1) / 2
