"""Questions in rounds about what bundles are worth. The empty bundle is a blank.

After two rounds that learn her values, each closing round runs the mechanism on estimates of every
bidder's values. It asks her about the bundles that decided it: the one that she would win, and
those that would set her rivals' prices. In the end each answer is a bid, and she can win only a
bundle that she was asked about. So a truthful bidder is never charged more than her value, however
wrong the estimates are.
"""

from collections import ChainMap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.bundle_table import BundleTable, bundle_items
from rlamech.core.game import State
from rlamech.core.market import Market
from rlamech.core.mechanism import Offer, PackageMechanism, remembered
from rlamech.elicitation.bundle_rounds import MixtureProtocol, first_new
from rlamech.games.questions import QuestionsInRounds, QuestionsState

_NO_BID = BundleTable.over(0, np.zeros(1))


class BundleRounds(QuestionsInRounds):
    has_utility_ceiling = True

    def start(self, batch: AuctionBatch) -> State:
        return BundleState(batch, self)

    def turn_sizes(self, market: Market) -> list[int]:
        """A closing round has a question for each seat, and so more with false names."""
        return [*self.sizes[:2], *(market.bidders for _ in self.sizes[2:])]


class BundleState(QuestionsState):
    def __init__(self, batch: AuctionBatch, game: BundleRounds) -> None:
        super().__init__(batch, game)
        market, count = batch.market, batch.count
        self._mechanism = cast(PackageMechanism, market.mechanism.by_packages)
        # The first playing keeps its work. A further one repeats only what has changed.
        self._memo = ChainMap({}, batch.memo) if batch.memo else batch.memo
        self._protocols = [cast(MixtureProtocol, seat.protocol) for seat in market.seats]
        ties = np.random.default_rng(batch.mechanism_seed).random((count, market.bidders))
        self._orders = ties.argsort().tolist()
        self._estimates: list[list[Any]] = [[None] * market.bidders for _ in range(count)]
        self._first_deciding: dict[int, Ints] = {}  # by auction

    def assured_welfare(self) -> Floats:
        """That is their bids in the first auction without her, whose questions she cannot move."""
        bundles = np.array(list(self._first_deciding.values()))[..., 1:]
        is_it = (bundles[..., None] == self.asked[:, :, None]) & (bundles[..., None] > 0)
        bids = (is_it * self.heard[:, :, None]).max(axis=3, initial=0.0)
        by_absent = np.zeros((len(bids), self.market.bidders, self.market.bidders))
        by_absent[:, ~np.eye(self.market.bidders, dtype=bool)] = bids.reshape(len(bids), -1)
        return by_absent.sum(axis=1)

    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        sold = [
            self._mechanism.sell(self._bids(auction), order, seats, self._memo)
            for auction, order in enumerate(self._orders)
        ]
        bundles, payments = map(np.array, zip(*sold, strict=True))
        won = bundle_items(bundles, self.market.valuation.items)
        return [(won[:, seat], payments[:, seat]) for seat in seats]

    def misfits(self) -> Bools:
        early = sum(self.sizes[:2])
        found = np.zeros(self.is_absent.shape, bool)
        for auction, seat in np.ndindex(found.shape):
            test = self._protocols[seat].is_misfit
            found[auction, seat] = self._made_of(auction, seat, test, upto=early)
        return found

    def next_questions(self) -> list[Ints]:
        choose = self._follow_up if self.round == 1 else self._closing
        return list(np.stack(list(map(choose, range(len(self._orders)))), axis=1))

    def _follow_up(self, auction: int) -> Ints:
        seats = enumerate(self._protocols)
        return np.array([self._made_of(auction, i, protocol.follow_up) for i, protocol in seats])

    def _closing(self, auction: int) -> Ints:
        """A bundle that she has been asked about already leaves room for another, or a blank."""
        estimates = self._estimates[auction]
        for seat, protocol in enumerate(self._protocols):
            if self.is_absent[auction, seat]:
                estimates[seat] = _NO_BID
            else:
                estimates[seat] = self._made_of(auction, seat, protocol.estimate, estimates[seat])
        bundles = self._mechanism.deciding_bundles(estimates, self._orders[auction], self._memo)
        self._first_deciding.setdefault(auction, bundles)
        is_known = (bundles[..., None] == self.asked[auction][:, None]).any(axis=2)
        is_known |= np.tril(bundles[..., None] == bundles[:, None], -1).any(axis=2)
        questions = bundles * ~is_known
        for seat, own in enumerate(questions):
            if not (own.all() or self.is_absent[auction, seat]):
                spare = self._made_of(auction, seat, self._protocols[seat].spare_questions)
                own[own == 0] = first_new(spare, own, int((own == 0).sum()))
        return questions

    def _bids(self, auction: int) -> list[BundleTable]:
        return [self._made_of(auction, i, BundleTable.listed) for i in range(len(self._protocols))]

    def _made_of(
        self,
        auction: int,
        seat: int,
        make: Callable[..., Any],
        *more: Any,
        upto: int | None = None,
    ) -> Any:
        """What the seller makes of one bidder's answers so far, or `upto` so many."""
        is_asked = np.flatnonzero(self.asked[auction, seat, :upto])
        bundles = self.asked[auction, seat, is_asked]
        answers = self.heard[auction, seat, is_asked]
        key = (make, bundles.tobytes(), answers.tobytes(), *more)
        return remembered(self._memo, key, partial(make, bundles, answers, *more))
