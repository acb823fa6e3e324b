"""Questions in rounds about what bundles are worth. The empty bundle is a blank.

Everyone in a seat gets the same opening round. The second is designed for the cluster that her
answers point to. Each closing round runs the mechanism on estimates of every bidder's values, and
asks her about the bundles that decided it: the one that she would win, and those that would set her
rivals' prices. In the end only stated values count. Each answer is a bid, and she can win only a
bundle that she was asked about. So a truthful bidder is never charged more than her value, however
wrong the estimates are.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.bundle_table import BundleTable, bundle_items
from rlamech.core.errors import InputError
from rlamech.core.interview import AdaptiveElicitation, Interview
from rlamech.core.market import Market
from rlamech.core.mechanism import Memo, PackageMechanism, remembered
from rlamech.elicitation.bundle_sample import BundleSample
from rlamech.elicitation.mixture import Mixture, opening_questions

_CLOSING_SHARE = 0.4  # of the questions, by default


def round_sizes(queries: int, closing_rounds: int | None, bidders: int) -> list[int]:
    """A closing round has as many questions as there are bidders. The first two share the rest."""
    closing = closing_rounds or max(int(_CLOSING_SHARE * queries / bidders), 1)
    if (learning := queries - closing * bidders) < 0:
        raise InputError(
            f"queries = {queries} is too few: with {bidders} bidders, {closing} closing "
            f"round{'s take' if closing > 1 else ' takes'} {closing * bidders}"
        )
    return [learning - learning // 2, learning // 2, *[bidders] * closing]


class MixtureProtocol(AdaptiveElicitation):
    def __init__(self, sample: BundleSample, clusters: int, rank: int, sizes: list[int]) -> None:
        self.round_sizes, self.queries = sizes, sum(sizes)
        self.mixture = mixture = Mixture(sample, clusters, rank)
        self.table_size = float(mixture.shares @ 2.0 ** np.bitwise_count(mixture.clusters))
        self._opening = opening_questions(sample, sizes[0])
        self._follow_ups = [
            mixture.questions_for(cluster, sample.probes, self._opening, sizes[1])
            for cluster in range(len(mixture.clusters))
        ]

    def ask(self, uniforms: Floats) -> Ints:
        return np.tile(self._opening, (len(uniforms), 1))

    def interview(self, market: Market, count: int, seed: int, memo: Memo) -> Interview:
        return BundleInterview(market, count, seed, memo)

    def follow_up(self, bundles: Ints, answers: Floats) -> Ints:
        """The second round for one bidder, from the first."""
        is_mixed = len(self._follow_ups) > 1
        return self._follow_ups[self.mixture.likeliest(bundles, answers)[0] if is_mixed else 0]

    def estimate(self, bundles: Ints, answers: Floats, before: BundleTable | None) -> BundleTable:
        """One bidder's values, from all her answers. It may be the estimate `before`, unchanged."""
        if before is not None and self.mixture.explains(before, bundles, answers):
            return before
        return self.mixture.estimate(bundles, answers)


class BundleInterview(Interview):
    def __init__(self, market: Market, count: int, seed: int, memo: Memo) -> None:
        super().__init__(market, count)
        self._mechanism, self._memo = cast(PackageMechanism, market.mechanism.by_packages), memo
        self._protocols = [cast(MixtureProtocol, seat.protocol) for seat in market.seats]
        ties = np.random.default_rng(seed).random((count, market.bidders))
        self._orders = ties.argsort().tolist()
        self._estimates: list[list[Any]] = [[None] * market.bidders for _ in range(count)]
        self._first_deciding: dict[int, Ints] = {}  # by auction

    def assured_welfare(self) -> Floats:
        """(batch, bidders): what her rivals bid for their bundles in the first auction without her.

        They are asked about those whatever she says.
        """
        bundles = np.array(list(self._first_deciding.values()))[..., 1:]
        is_it = (bundles[..., None] == self._asked[:, :, None]) & (bundles[..., None] > 0)
        bids = (is_it * self._answers[:, :, None]).max(axis=3, initial=0.0)
        by_absent = np.zeros((len(bids), self._market.bidders, self._market.bidders))
        by_absent[:, ~np.eye(self._market.bidders, dtype=bool)] = bids.reshape(len(bids), -1)
        return by_absent.sum(axis=1)

    def offers(self, seats: Sequence[int]) -> list[Offer]:
        sold = [
            self._mechanism.sell(self._bids(auction), order, seats, self._memo)
            for auction, order in enumerate(self._orders)
        ]
        bundles, payments = map(np.array, zip(*sold, strict=True))
        won = bundle_items(bundles, self._market.valuation.items)
        return [(won[:, seat], payments[:, seat]) for seat in seats]

    def _next_questions(self) -> list[Ints]:
        choose = self._follow_up if self._rounds == 1 else self._closing
        return list(np.stack(list(map(choose, range(len(self._orders)))), axis=1))

    def _follow_up(self, auction: int) -> Ints:
        seats = enumerate(self._protocols)
        return np.array([self._made_of(auction, i, protocol.follow_up) for i, protocol in seats])

    def _closing(self, auction: int) -> Ints:
        """A bundle that she has been asked about already leaves a blank."""
        estimates = self._estimates[auction]
        for seat, protocol in enumerate(self._protocols):
            estimates[seat] = self._made_of(auction, seat, protocol.estimate, estimates[seat])
        bundles = self._mechanism.deciding_bundles(estimates, self._orders[auction], self._memo)
        self._first_deciding.setdefault(auction, bundles)
        is_known = (bundles[..., None] == self._asked[auction][:, None]).any(axis=2)
        is_known |= np.tril(bundles[..., None] == bundles[:, None], -1).any(axis=2)
        return bundles * ~is_known

    def _bids(self, auction: int) -> list[BundleTable]:
        return [self._made_of(auction, i, BundleTable.listed) for i in range(len(self._protocols))]

    def _made_of(self, auction: int, seat: int, make: Callable[..., Any], *more: Any) -> Any:
        """What the seller makes of one bidder's answers so far."""
        is_asked = self._asked[auction, seat] > 0
        bundles = self._asked[auction, seat, is_asked]
        answers = self._answers[auction, seat, is_asked]
        key = (make, bundles.tobytes(), answers.tobytes(), *more)
        return remembered(self._memo, key, partial(make, bundles, answers, *more))
