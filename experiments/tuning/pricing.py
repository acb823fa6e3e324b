"""Truthful play on validation users, priced in many ways.

Neither a discount nor a cushion changes who wins, so one simulation serves all their values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.stakes import stake_caps
from rlamech.experiments.auditing.statistics import Tally, UserTally, sampling_error
from rlamech.experiments.tuning.trials import Estimate, Pricing, rounded
from rlamech.robustness.cushion import capped, claimed_value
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
        payments, values, claimed, users = np.concatenate(parts, axis=2)
        return cls(
            payments,
            values,
            claimed,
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
        else:
            violations = self._rate(loses.mean(axis=0))
        revenue, welfare = (float(part.sum() / part.shape[1]) for part in (payments, values))
        return Pricing(discount, cushion, revenue, welfare, violations)

    def best_pricing(self, cushion_share: float, ir_violation: float) -> Pricing:
        """The most revenue within `ir_violation`, with this share of the relief as a cushion."""

        def relieved(amount: float) -> Pricing:
            cushion = cushion_share * amount
            return self.priced(rounded(amount - cushion), rounded(cushion))

        # With this much, no bidder loses who would not lose at a price of zero.
        enough = 1.001 * max(
            float((np.maximum(self.payments, self.claimed) - self.values).max()), 0
        )
        if self.may_decline:  # a lower price can earn more, by being accepted
            amounts = np.append(0.0, enough * np.geomspace(0.01, 1, _AMOUNTS))
            return max(map(relieved, amounts), key=lambda pricing: pricing.revenue)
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
        if self.users is None:
            tally = Tally.of(shares)
            return Estimate.of(tally.mean, tally.standard_error)
        count = int(self.users.max()) + 1
        error = sampling_error(UserTally.of(shares, self.users, count).influence(len(self.users)))
        # One new user in count + 1 is worse off than all of these.
        return Estimate.of(shares.mean(), error, least=1 / (count + 1))


def _listed_users(market: Market) -> int:
    listings = [
        seat.distribution.listing() for seat in market.seats if seat.distribution.is_held_out
    ]
    return max((len(listing[0]) for listing in listings if listing), default=0)


def _play_batch(
    auction: AuctionBatch, doors: Sequence[np.random.Generator]
) -> tuple[Floats, list[Floats]]:
    """Payments, values, claimed values and users, stacked; and distances from the support."""
    market = auction.market
    type_params = [
        seat.distribution.sample(door, auction.count)
        for seat, door in zip(market.seats, doors, strict=True)
    ]
    bidders = [
        seat.situation(type_params[i], auction.questions(i)) for i, seat in enumerate(market.seats)
    ]
    entries = auction.bids_of_all([bidder.answers for bidder in bidders])
    part = np.zeros((4, market.bidders, auction.count))
    for seat, (won, payments) in enumerate(auction.clear(entries)):
        part[0, seat] = payments
        part[1, seat] = market.valuation.value(bidders[seat].types, won)
        part[2, seat] = claimed_value(market.setting, seat, entries[seat].bids, won)
        part[3, seat] = type_params[seat][:, 0] * market.seats[seat].distribution.is_held_out
    return part, [entry.distances for entry in entries if entry.distances is not None]
