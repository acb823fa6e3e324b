"""Truthful play on validation users, priced in many ways.

Neither a discount nor a cushion changes who wins, so one simulation serves all their values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.judging.stakes import stake_caps
from rlamech.experiments.auditing.judging.statistics import Tally, UserTally, sampling_error
from rlamech.experiments.tuning.trials import Estimate, Pricing, rounded
from rlamech.games.sale import truthful_sale
from rlamech.mechanisms.efficiency import auctions_to_solve, has_most_welfare, most_welfare
from rlamech.robustness.composition import capped, claimed_value
from rlamech.robustness.reductions import discounted

_MOST_BIDDERS = 4_000_000  # over all auctions, since each outcome is kept
_BISECTIONS = 14
_AMOUNTS = 20  # tried where bidders may decline
_FAR = 0.99  # the quantile of distances from the support that is tried as a radius


@dataclass(frozen=True, eq=False)
class Play:
    """Arrays are (bidders, auctions)."""

    payments: Floats
    values: Floats
    claimed: Floats
    most_welfare: Floats  # of each auction; NaN where it was not worked out
    users: Ints | None  # who sat in each seat, if they come from a table
    far: float
    may_decline: bool
    tolerance: float

    @classmethod
    def simulate(cls, folds: Sequence[Market], auctions: int, seed: int) -> "Play":
        """The same bidders meet under all rules, so that differences carry little noise."""
        auctions = min(auctions, _MOST_BIDDERS // folds[0].bidders)
        parts, distances, users_before = [], [np.zeros(1)], 0
        for fold, market in enumerate(folds):
            seller = stream(seed, "tuning seller", fold)
            doors = [stream(seed, "tuning bidder", fold, seat) for seat in range(market.bidders)]
            for count in market.batches(max(auctions // len(folds), 2)):
                part, away = _play_batch(AuctionBatch(market, count, seller), doors)
                part[3] += users_before
                parts.append(part)
                distances += away
            users_before += _listed_users(market)
        payments, values, claimed, users, most = np.concatenate(parts, axis=2)
        return cls(
            payments,
            values,
            claimed,
            most[0],
            users.astype(np.int64) if users_before else None,
            rounded(np.quantile(np.concatenate(distances), _FAR)),
            folds[0].may_decline,
            folds[0].mechanism.rounding * stake_caps(folds[0])[-1],
        )

    def priced(self, discount: float, cushion: float) -> Pricing:
        payments = discounted(capped(self.payments, self.claimed, cushion), discount)
        values, loses = self.values, payments - self.values > self.tolerance
        if self.may_decline:
            values, payments, violations = values * ~loses, payments * ~loses, Estimate(0.0, 0.0)
            lost = self._lost_welfare(values)
        else:
            violations, lost = self._rate(loses.mean(axis=0)), self._lost_if_all_accept
        revenue, welfare = (float(part.sum() / part.shape[1]) for part in (payments, values))
        return Pricing(discount, cushion, revenue, welfare, violations, lost)

    def best_pricing(
        self, cushion_share: float, ir_violation: float, welfare: float = 0.0
    ) -> Pricing:
        """The most revenue within `ir_violation`, with this share of the relief as a cushion.

        Prices move welfare only where bidders may decline. There it keeps to the floor `welfare`.
        """

        def standing(pricing: Pricing) -> tuple[float, float]:
            lost = pricing.lost_welfare.bound if pricing.lost_welfare and welfare else 0.0
            return max(lost - (1 - welfare), 0.0), -pricing.revenue

        def relieved(amount: float) -> Pricing:
            cushion = cushion_share * amount
            return self.priced(rounded(amount - cushion), rounded(cushion))

        # With this much, no bidder loses who would not lose at a price of zero.
        enough = 1.001 * max(
            float((np.maximum(self.payments, self.claimed) - self.values).max()), 0
        )
        if self.may_decline:  # a lower price can earn more, by being accepted
            amounts = np.append(0.0, enough * np.geomspace(0.01, 1, _AMOUNTS))
            return min(map(relieved, amounts), key=standing)
        target = max(ir_violation, relieved(enough).ir_violation.bound)
        if relieved(0.0).ir_violation.bound <= target:
            return relieved(0.0)
        too_little = 0.0
        for _ in range(_BISECTIONS):
            middle = (too_little + enough) / 2
            if relieved(middle).ir_violation.bound <= target:
                enough = middle
            else:
                too_little = middle
        return relieved(enough)

    def _rate(self, shares: Floats) -> Estimate:
        return Estimate.of(shares.mean(), self._error(shares, slice(None)), self._unseen)

    @property
    def _unseen(self) -> float:
        """Of n users and a new one, she is the worst off once in n + 1 times."""
        return 0.0 if self.users is None else 1 / (int(self.users.max()) + 2)

    @cached_property
    def _lost_if_all_accept(self) -> Estimate | None:
        return self._lost_welfare(self.values)

    def _lost_welfare(self, values: Floats) -> Estimate | None:
        is_known = ~np.isnan(self.most_welfare)
        most = self.most_welfare[is_known]
        if not most.any():
            return None
        lost = most - values[:, is_known].sum(axis=0)
        lost[lost <= self.tolerance] = 0.0
        share = lost.sum() / most.sum()
        error = self._error((lost - share * most) / most.mean(), is_known)
        return Estimate.of(share, error, self._unseen)

    def _error(self, draws: Floats, auctions: Bools | slice) -> float:
        """Of their mean; where users come from a table, over those."""
        if self.users is None:
            return Tally.of(draws).standard_error
        by_user = UserTally.of(draws, self.users[:, auctions], int(self.users.max()) + 1)
        return sampling_error(by_user.influence(len(self.users)))


def _listed_users(market: Market) -> int:
    listings = [
        seat.distribution.listing() for seat in market.seats if seat.distribution.is_held_out
    ]
    return max((len(listing[0]) for listing in listings if listing), default=0)


def _play_batch(
    auction: AuctionBatch, doors: Sequence[np.random.Generator]
) -> tuple[Floats, list[Floats]]:
    """Payments, values, claimed values, users and the most welfare, stacked; and distances from
    the support."""
    market = auction.market
    type_params = [
        seat.distribution.sample(door, auction.count)
        for seat, door in zip(market.seats, doors, strict=True)
    ]
    sale = truthful_sale(auction, type_params)
    part = np.full((5, market.bidders, auction.count), np.nan)
    if has_most_welfare(market):
        count = auctions_to_solve(market, auction.count)
        drawn = zip(market.seats, type_params, strict=True)
        first = [seat.distribution.types(own[:count]) for seat, own in drawn]
        part[4, :, :count] = most_welfare(market, first)
    for seat, (won, payments) in enumerate(sale.offers):
        part[0, seat] = payments
        part[1:3, seat] = market.valuation.value(sale.types[seat], won)
        if sale.base_bids is not None:
            part[2, seat] = claimed_value(market.setting, seat, sale.base_bids[seat].bids, won)
        part[3, seat] = type_params[seat][:, 0] * market.seats[seat].distribution.is_held_out
    return part, sale.distances
