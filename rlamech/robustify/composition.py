"""The three reductions, composed: what happens to a report before the base mechanism, and after."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rlamech.arrays import Bools, Floats
from rlamech.grid import Grid
from rlamech.mechanisms.base import Setting
from rlamech.robustify.best_report import BestReports
from rlamech.robustify.cushion import capped, claimed_value
from rlamech.robustify.reductions import discounted, exclude, map_to_support, resample, round_down

_ROUNDING = 1e-9  # a report this near a support point is on it


@dataclass(frozen=True)
class Constants:
    delta: float = 0.0  # side of a cell; 0 means no grid, and so no resampling
    radius: float = math.inf  # a bidder further than this from the support is excluded
    discount: float = 0.0  # total over the three reductions
    cushion: float = 0.0  # of her claimed value, which a winner keeps; 0 is no cap on prices


@dataclass(frozen=True, eq=False)
class Entry:
    """One seat's way into the base mechanism, for a batch of auctions."""

    bids: Floats
    admitted: Bools | None = None  # None admits all
    distances: Floats | None = None  # from the support
    claims: Floats | None = None  # best-report mapping: the types that are charged a share...
    shares: Floats | None = None  # ...of their value; NaN where the base price stands


@dataclass(frozen=True, eq=False)
class Robustifier:
    setting: Setting
    constants: Constants
    norm: float
    mapping: Literal["nearest", "best_report", "none"] = "nearest"
    best_reports: Sequence[BestReports] = ()  # one for each seat

    @property
    def has_grid(self) -> bool:
        return self.constants.delta > 0

    def admit(self, seat: int, reports: Floats, shifts: Floats, uniforms: Floats) -> Entry:
        """`shifts` place each auction's grid, and `uniforms` drive the resampling; both U[0,1)."""
        if self.mapping == "none":
            return Entry(reports)
        prior = self.setting.seats[seat].prior
        if self.has_grid:
            grid = Grid(shifts * self.constants.delta, self.constants.delta)
            rounded = round_down(grid, reports, self.setting.seats[seat].reports.low)
            cells, distances = map_to_support(grid, rounded, prior, self.norm)
            claims, bids = rounded.corners, resample(grid, cells, prior, uniforms)
        else:
            claims, bids = reports, prior.nearest(reports, self.norm)
            distances = np.linalg.norm(bids - reports, self.norm, axis=1)
        if self.mapping == "nearest":
            return Entry(bids, distances <= self.constants.radius + _ROUNDING, distances)

        is_off, shares = distances > _ROUNDING, np.full(len(bids), np.nan)
        if is_off.any():
            best, shares[is_off] = self.best_reports[seat].choose(claims[is_off])
            bids[is_off] = self.best_reports[seat].support[best]
        return Entry(bids, ~(is_off & np.isnan(shares)), distances, claims, shares)

    def charge(
        self, seat: int, entry: Entry, allocation: Floats, payments: Floats
    ) -> tuple[Floats, Floats]:
        """One seat's final allocation and payments, from those of the base mechanism."""
        if self.constants.cushion:
            claimed = claimed_value(self.setting, seat, entry.bids, allocation)
            payments = capped(payments, claimed, self.constants.cushion)
        if entry.claims is not None and entry.shares is not None:
            matched = entry.shares * claimed_value(self.setting, seat, entry.claims, allocation)
            payments = np.where(np.isnan(entry.shares), payments, matched)
        payments = discounted(payments, self.constants.discount)
        if entry.admitted is None:
            return allocation, payments
        return exclude(allocation, payments, entry.admitted)
