"""Lemma `mainMechanism`: the three reductions, composed around a base mechanism.

Draw a shift ℓ of the grid of width δ. Round each report down to its cell, move a cell that has no
prior mass to the nearest that has, and bid a fresh draw from the prior within it. Afterwards
discount each price, and exclude any bidder whose report was too far from the prior's support.

The best-report mapping and the cushion are options that the paper's construction does not use. A
discount is paid to every winner. But only narrow winners risk a loss from an error in their bids,
and a cushion, which caps prices below the value that a bid claims, is paid to them alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Setting
from rlamech.core.prior import Grid
from rlamech.core.robustification import BaseBids, Robustification
from rlamech.core.true_types import ExactTypes
from rlamech.robustness.best_report import BestReports
from rlamech.robustness.reductions import discounted, exclude, map_to_support, resample, round_down

_ROUNDING = 1e-9  # a report this near a support point is on it


@dataclass(frozen=True, eq=False)
class Robustifier(Robustification):
    best_reports: Sequence[BestReports] = ()  # one for each seat

    def to_bids(self, seat: int, reports: Floats, shifts: Floats, uniforms: Floats) -> BaseBids:
        if self.mapping == "none":
            return BaseBids(reports)
        prior = self.setting.seats[seat].prior
        if self.has_grid:
            grid = Grid(shifts * self.constants.delta, self.constants.delta)
            rounded = round_down(grid, reports, self.setting.seats[seat].accepted_reports.low)
            cells, distances = map_to_support(grid, rounded, prior, self.norm)
            claims = rounded.corners
            bids = resample(grid, cells, prior, uniforms)
        else:
            claims = reports
            bids = prior.nearest(reports, self.norm)
            distances = np.linalg.norm(bids - reports, self.norm, axis=1)
        if self.mapping == "nearest":
            return BaseBids(bids, distances <= self.constants.radius + _ROUNDING, distances)

        is_off = distances > _ROUNDING
        shares = np.full(len(bids), np.nan)
        if is_off.any():
            best, shares[is_off] = self.best_reports[seat].choose(claims[is_off])
            bids[is_off] = self.best_reports[seat].support[best]
        return BaseBids(bids, ~(is_off & np.isnan(shares)), distances, claims, shares)

    def charge(
        self, seat: int, base_bids: BaseBids, allocation: Floats, payments: Floats
    ) -> tuple[Floats, Floats]:
        if self.constants.cushion:
            claimed = claimed_value(self.setting, seat, base_bids.bids, allocation)
            payments = capped(payments, claimed, self.constants.cushion)
        if base_bids.claims is not None and base_bids.shares is not None:
            claimed = claimed_value(self.setting, seat, base_bids.claims, allocation)
            payments = np.where(np.isnan(base_bids.shares), payments, base_bids.shares * claimed)
        payments = discounted(payments, self.constants.discount)
        if base_bids.admitted is None:
            return allocation, payments
        return exclude(allocation, payments, base_bids.admitted)


def capped(payments: Floats, claimed_values: Floats, cushion: float) -> Floats:
    """Lower prices to leave `cushion` of the claimed value, or to 0. A cushion of 0 is no cap."""
    if not cushion:
        return payments
    return np.minimum(payments, np.maximum(claimed_values - cushion, 0.0))


def claimed_value(setting: Setting, seat: int, bids: Floats, won: Floats) -> Floats:
    return setting.valuation.value(ExactTypes(setting.seats[seat].archetypes, bids), won)


def takes_cushion(setting: Setting, mechanism: Mechanism, mapping: str) -> bool:
    """Whether audits stay sound with a cushion.

    Where a mechanism has finitely many distinct bids, an upper bound on regret tries only those.
    A cushion would tell apart the bids between them, unless all are mapped to a finite prior.
    """
    return all(
        mechanism.distinct_bids(index) is None
        or (mapping == "nearest" and seat.prior.finite is not None)
        for index, seat in enumerate(setting.seats)
    )
