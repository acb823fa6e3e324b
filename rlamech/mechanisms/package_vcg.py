"""VCG for bundles of up to 20 items, with limits on who may win what.

Each bidder pays the welfare that her presence costs the others. That takes one allocation with
everyone, and one without each winner. The one without her does not depend on her bids, so an audit
solves it once for each draw of her rivals, however many lies she tries.
"""

from collections import ChainMap
from collections.abc import Sequence
from functools import partial

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable, bundle_items
from rlamech.core.mechanism import Memo, Outcome, PackageMechanism, Profile, Setting, remembered
from rlamech.core.true_types import ExactTypes, Types
from rlamech.mechanisms.assignment import random_order
from rlamech.mechanisms.winners import Winners, best_allocation

Limit = tuple[int, int]  # the most items that she may win, and the bundle that they must be from

_AT_ONCE = 8  # auctions whose tables are held together
_MOST_REMEMBERED = 1_000  # entries of a view's memo, which holds a batch of the usual size


class PackageVcg(PackageMechanism):
    def __init__(self, setting: Setting, limits: Sequence[Limit]) -> None:
        super().__init__(setting)
        self.limits = limits
        self.items = self.valuation.items
        kinds = set(zip(setting.seats, limits, strict=True))
        self.is_anonymous = len(kinds) == len(set(setting.seats))
        self.has_limits = any(
            most < self.items or allowed != 2**self.items - 1 for most, allowed in limits
        )
        self.auction_seconds = sum(
            len(limits) * seat.protocol.solving_seconds(seat.entries) for seat in setting.seats
        )

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        call = super().__call__
        parts = [call(bids[at : at + _AT_ONCE], rng) for at in range(0, len(bids), _AT_ONCE)]
        return np.vstack([won for won, _ in parts]), np.vstack([paid for _, paid in parts])

    def run(self, profile: Profile, rng: np.random.Generator) -> Outcome:
        seats = range(profile.bidders)
        types = list(map(profile.of_seat, seats))
        orders = random_order(rng, profile.batch, len(seats))
        sold = [
            self.sell([each.bundle_table(auction) for each in types], order, seats, {})
            for auction, order in enumerate(orders.tolist())
        ]
        return self._outcome(sold)

    def for_seat(self, seat: int, bids: Floats, rng: np.random.Generator, memo: Memo) -> Outcome:
        if len(bids) > _MOST_REMEMBERED // (4 * len(self.limits)):
            return self(bids, rng)
        if len(memo) > _MOST_REMEMBERED:
            memo.clear()
        rivals = [other for other in range(len(self.limits)) if other != seat]
        own = ExactTypes(self.setting.seats[seat].archetypes, bids[:, seat])
        sold = []
        for auction, order in enumerate(random_order(rng, *bids.shape[:2]).tolist()):
            theirs = {other: self._table(other, bids[auction, other], memo) for other in rivals}
            tables = [theirs.get(other) or own.bundle_table(auction) for other in range(len(order))]
            self._welfare_without(seat, tables, memo)
            sold.append(self.sell(tables, order, [seat], ChainMap({}, memo)))
        return self._outcome(sold)

    def sell(
        self, bids: Sequence[BundleTable], order: Sequence[int], seats: Sequence[int], memo: Memo
    ) -> tuple[Ints, Floats]:
        bundles, values = self._winners(bids, order, memo)
        payments = np.zeros(len(bids))
        for seat in (seat for seat in seats if bundles[seat]):
            harm = self._welfare_without(seat, bids, memo) - np.delete(values, seat).sum()
            payments[seat] = min(max(harm, 0.0), values[seat])  # which holds, but for rounding
        return bundles, payments

    def deciding_bundles(
        self, bids: Sequence[BundleTable], order: Sequence[int], memo: Memo
    ) -> Ints:
        """Return what each bidder would win, and then what she would without each rival."""
        won = self._winners(bids, order, memo).bundles
        economies = ([seat for seat in order if seat != absent] for absent in range(len(bids)))
        without = np.array([self._winners(bids, present, memo).bundles for present in economies])
        return np.array(
            [[won[seat], *np.delete(without[:, seat], seat)] for seat in range(len(bids))]
        )

    def best_welfare(self, values: Sequence[Types]) -> Floats:
        tables = (
            [each.bundle_table(auction) for each in values] for auction in range(len(values[0]))
        )
        return np.array([self._winners(own, range(len(own)), {}).values.sum() for own in tables])

    def _welfare_without(self, seat: int, bids: Sequence[BundleTable], memo: Memo) -> float:
        rivals = [other for other in range(len(bids)) if other != seat]
        return self._winners(bids, rivals, memo).values.sum()

    def _winners(self, bids: Sequence[BundleTable], present: Sequence[int], memo: Memo) -> Winners:
        """Return the best allocation, by seat. Those who are not `present` get nothing."""

        def accepted(seat: int) -> BundleTable:
            bid = bids[seat]
            return remembered(memo, (seat, bid), partial(bid.within, *self.limits[seat]))

        def solve() -> Winners:
            found = best_allocation(list(map(accepted, present)), self.items)
            winners = Winners(np.zeros(len(bids), np.int64), np.zeros(len(bids)))
            winners.bundles[list(present)], winners.values[list(present)] = found
            return winners

        return remembered(memo, tuple((seat, bids[seat]) for seat in present), solve)

    def _table(self, seat: int, bid: Floats, memo: Memo) -> BundleTable:
        types = ExactTypes(self.setting.seats[seat].archetypes, bid[None].copy())
        return remembered(memo, (seat, bid.tobytes()), partial(types.bundle_table, 0))

    def _outcome(self, sold: Sequence[tuple[Ints, Floats]]) -> Outcome:
        bundles, payments = map(np.array, zip(*sold, strict=True))
        return bundle_items(bundles, self.items), payments
