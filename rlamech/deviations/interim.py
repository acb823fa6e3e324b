"""Interim utilities: what each of many reports is worth to each of many types.

One simulated outcome of a report serves every type, provided that types are independent. Where
utility is linear, even its mean is enough.
"""

import numpy as np
import scipy

from rlamech.core.arrays import Floats, Ints
from rlamech.core.robustification import BaseBids
from rlamech.core.true_types import Types
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.needs import INDEPENDENT, REPORTS, require
from rlamech.deviations.side import Side


def spread_around_zero(*amounts: Floats) -> float:
    """Of payments, that is the largest charge plus the largest subsidy."""
    return float(
        max(0, *(part.max() for part in amounts)) - min(0, *(part.min() for part in amounts))
    )


def _distinct_rows(rows: Floats) -> tuple[Ints, Ints]:
    """Return the places of some rows, and which of those each row equals. It sorts one number for
    each row, which is far quicker than sorting rows."""
    keys = rows @ np.sqrt(np.arange(rows.shape[1]) + np.pi)
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    every = np.arange(len(rows))
    return (first, kinds) if np.array_equal(rows[first[kinds]], rows) else (every, every)


class InterimTable:
    """Running means, over the views added, of the outcome of each of `reports`.

    With `as_bids` they go to the base mechanism as they are. `types` are needed in advance only
    where utility is not linear.
    """

    def __init__(self, side: Side, reports: Floats, types: Types, as_bids: bool = False) -> None:
        require(side, "a table of interim utilities", REPORTS, INDEPENDENT)
        self.utility = side.seat.utility
        self.reports, self.types, self.as_bids = reports, types, as_bids
        self.is_linear = self.utility.is_linear
        self.weight = 0.0
        self.largest_payment = 0.0
        self._payments = np.zeros(len(reports))
        columns = self.utility.valuation.items if self.is_linear else len(types)
        self._totals = np.zeros((len(reports), columns))  # of allocations, or else of utilities

    def add(self, view: BidderView, weights: Floats | None = None) -> None:
        weights = np.ones(len(view)) if weights is None else weights
        for part, tiled in view.for_each(len(self.reports)):
            reports = np.repeat(self.reports[part], len(view), axis=0)
            allocation, payments = tiled.offer_for(
                [BaseBids(reports)] if self.as_bids else tiled.to_bids(reports)
            )
            self.largest_payment = max(self.largest_payment, spread_around_zero(payments))
            if self.is_linear:
                self._totals[part] += weights @ allocation.reshape(
                    -1, len(view), allocation.shape[1]
                )
                self._payments[part] += payments.reshape(-1, len(view)) @ weights
                continue
            self._totals[part] += self._summed_utilities(allocation, payments, weights)
        self.weight += float(weights.sum())

    def _summed_utilities(self, allocation: Floats, payments: Floats, weights: Floats) -> Floats:
        """Return (reports, types). Outcomes recur, so each distinct one is valued only once."""
        # Where utility is money, payments can be added up apart, and fewer outcomes are distinct.
        is_apart = self.utility.is_quasilinear and not self.utility.may_decline
        apart = payments * is_apart
        first, kinds = _distinct_rows(np.column_stack([allocation, payments - apart]))
        starts = np.arange(0, len(payments) + 1, len(weights))
        chances = scipy.sparse.csr_array((np.resize(weights, len(payments)), kinds, starts))
        chances.sum_duplicates()
        utilities = self.utility.cross(self.types, allocation[first], (payments - apart)[first])
        return chances @ utilities.T - (apart.reshape(-1, len(weights)) @ weights)[:, None]

    @property
    def allocations(self) -> Floats:
        """With the sign that they have in her utility."""
        return self.utility.sign * self._totals / self.weight

    @property
    def payments(self) -> Floats:
        return self._payments / self.weight

    def utilities(self) -> Floats:
        """(types, reports)."""
        if self.is_linear:
            return self.types.dense @ self.allocations.T - self.payments
        return self._totals.T / self.weight
