"""How much a lie can lose or gain in one auction, where the rule states what a winner pays.

A bound must allow for a loss too rare to have been drawn. Of any rule, that may be all that an item
is worth and all that it may cost. But where values lie from 1,000 to 1,001, a bidder at first price
risks about 1. Her *exposure* follows from her own values and bids, so she knows it. She can lie
only while it is under a cap, and that is a lie too, whose losses keep to the cap.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, any_in_row
from rlamech.core.box import Box
from rlamech.deviations.needs import REPORTS
from rlamech.deviations.side import Side


@dataclass(frozen=True, eq=False)
class Exposure:
    side: Side
    rivals: Box  # holds the bids of each: (rivals, items)

    @classmethod
    def of(cls, side: Side) -> "Exposure | None":
        """Return None unless she is alone, bids directly, and knows what she bids for."""
        market, seat = side.market, side.seat
        is_plain = seat.is_direct and seat.archetypes is None and market.robustifier is None
        is_known = seat.utility.is_linear and market.has_known_range and not market.has_signals
        is_alone = side.party.size == 1 and REPORTS.is_met(side) and market.attendance is None
        if not (market.mechanism.states_prices and is_plain and is_known and is_alone):
            return None
        ends = np.empty((2, len(side.rivals), seat.rank))
        for row, index in enumerate(side.rivals):
            rival = market.seats[index]
            is_truthful = index not in side.strategies and rival.intended is None
            is_held = is_truthful and rival.distribution.is_plain
            box = rival.distribution.bounds if is_held else rival.accepted_reports
            ends[:, row] = rival.accepted_reports.clip(np.array([box.low, box.high]))
        return cls(side, Box(*ends))

    def of_lie(self, values: Floats, usual: Floats, lie: Floats) -> Floats:
        """Return the most by which her utility can differ between the two bids, either way."""
        (low, high), (lie_low, lie_high) = (self._utilities(values, bids) for bids in (usual, lie))
        return np.maximum(high - lie_low, lie_high - low) * any_in_row(usual != lie)

    @property
    def least_prices(self) -> Floats:
        """Of each item, whatever she bids. A seller's are negative."""
        box, mechanism = self.side.seat.accepted_reports, self.side.market.mechanism
        return mechanism.price_limits(np.array([box.low, box.high]), self.rivals).low.min(axis=0)

    @property
    def largest_gain(self) -> float:
        """Of any lie over the truth. The truth itself cannot lose, unless it is clipped."""
        seat = self.side.seat
        ends = np.array([seat.distribution.bounds.low, seat.distribution.bounds.high])
        worst = self._utilities(ends, seat.accepted_reports.clip(ends))[0].sum()
        best = np.maximum(seat.utility.sign * ends - self.least_prices, 0).max(axis=0).sum()
        return float(best - worst)

    def _utilities(self, values: Floats, bids: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most that these bids can bring her."""
        prices = self.side.market.mechanism.price_limits(bids, self.rivals)
        worths = self.side.seat.utility.sign * values
        worst, best = np.minimum(worths - prices.high, 0), np.maximum(worths - prices.low, 0)
        return np.einsum("bm->b", worst), np.einsum("bm->b", best)
