"""A batch of auctions in which questions come in rounds.

After two rounds that depend on her own answers alone, the seller estimates every bidder's values.
Each closing round runs the mechanism on those estimates, and asks her about the bundles that
decided it: the one that she would win, and those that would set her rivals' prices. In the end
only stated values count. Each answer is a bid, and she can win only a bundle that she was asked
about. So a truthful bidder is never charged more than her value, however wrong the estimates are.
"""

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.bundle_table import BundleTable
from rlamech.core.elicitation import AdaptiveElicitation
from rlamech.core.market import Market
from rlamech.core.mechanism import Memo, PackageMechanism, remembered
from rlamech.core.randomness import draw_seed
from rlamech.core.seat import Seat, Situation, Strategies, Strategy
from rlamech.core.true_types import Types


class Interview:
    """The seller's side. Interviews that share a `memo` do not repeat each other's work."""

    def __init__(self, market: Market, count: int, seed: int, memo: Memo) -> None:
        self._market, self._memo = market, memo
        self._mechanism = cast(PackageMechanism, market.mechanism.by_packages)
        self._protocols = [cast(AdaptiveElicitation, seat.protocol) for seat in market.seats]
        ties = np.random.default_rng(seed).random((count, market.bidders))
        self._orders = ties.argsort().tolist()
        self._asked = np.zeros((count, market.bidders, 0), np.int64)
        self._answers, self._rounds = np.zeros(self._asked.shape), 0
        self._estimates: list[list[Any]] = [[None] * market.bidders for _ in range(count)]
        self._first_deciding: dict[int, Ints] = {}  # by auction
        # For each seat, (batch, queries). The list is empty once the last round is answered.
        self.questions = [protocol.ask(np.empty((count, 0))) for protocol in self._protocols]

    def hear(self, answers: Sequence[Floats]) -> None:
        pairs = zip(self._market.seats, answers, strict=True)
        heard = np.stack([seat.channel.allowed.clip(given) for seat, given in pairs], axis=1)
        self._asked = np.dstack([self._asked, np.stack(self.questions, axis=1)])
        self._answers, self._rounds = np.dstack([self._answers, heard]), self._rounds + 1
        if self._rounds == len(self._protocols[0].round_sizes):
            self.questions = []
            return
        choose = self._follow_up if self._rounds == 1 else self._closing
        self.questions = list(np.stack(list(map(choose, range(len(self._orders)))), axis=1))

    def transcript(self, seat: int) -> tuple[Ints, Floats]:
        """The questions put to her, and her answers as they were heard: (batch, queries) each."""
        return self._asked[:, seat], self._answers[:, seat]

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
        won = (bundles[..., None] >> np.arange(self._market.valuation.items) & 1).astype(np.float64)
        return [(won[:, seat], payments[:, seat]) for seat in seats]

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


@dataclass(eq=False)
class Respondent:
    """A bidder's side. `baseline` is how she plays unless she deviates."""

    seat: Seat
    types: Types
    baseline: Strategy | None
    answered: Situation | None = None  # her latest round

    def situation(self, questions: Ints) -> Situation:
        truthful = replace(self.seat.situation_of(self.types, questions), earlier=self.answered)
        return truthful.after(self.baseline)

    def answer(self, questions: Ints, lie: Strategy | None = None) -> Floats:
        """Strategies are not shown a round that has no questions."""
        if questions.shape[1]:
            self.answered = self.situation(questions).after(lie)
        else:
            self.answered = Situation(
                self.seat, self.types, questions, 0.0 * questions, self.answered
            )
        return self.answered.answers


@dataclass(frozen=True, eq=False)
class InterviewView:
    """Such a batch seen from one seat, with all types drawn, so that many lies meet the same ones.

    The first play keeps its work. A further one repeats only what her own answers have changed.
    """

    market: Market
    seat: int
    types: Sequence[Types]  # of every seat
    seed: int
    strategies: Strategies
    _memo: Memo = field(default_factory=dict)

    @classmethod
    def draw(
        cls, market: Market, seat: int, count: int, rng: np.random.Generator, strategies: Strategies
    ) -> "InterviewView":
        drawn = zip(market.seats, market.draw_types(rng, count), strict=True)
        types = [each.distribution.types(own) for each, own in drawn]
        return cls(market, seat, types, draw_seed(rng), strategies)

    def __len__(self) -> int:
        return len(self.types[0])

    def with_types(self, type_params: Floats) -> "InterviewView":
        types = list(self.types)
        types[self.seat] = self.market.seats[self.seat].distribution.types(type_params)
        return replace(self, types=types)

    def open(self) -> tuple[Interview, list[Respondent]]:
        memo = ChainMap({}, self._memo) if self._memo else self._memo
        seats = enumerate(self.market.seats)
        bidders = [Respondent(seat, self.types[i], self.strategies.get(i)) for i, seat in seats]
        return Interview(self.market, len(self), self.seed, memo), bidders

    def play(self, lie: Strategy | None = None) -> tuple[Interview, list[Respondent]]:
        """To the end of the questions."""
        interview, bidders = self.open()
        while interview.questions:
            asked = enumerate(zip(bidders, interview.questions, strict=True))
            interview.hear(
                [each.answer(rows, lie if i == self.seat else None) for i, (each, rows) in asked]
            )
        return interview, bidders

    def utility_in(self, interview: Interview) -> Floats:
        (offer,) = interview.offers([self.seat])
        return self.market.seats[self.seat].utility.settle(self.types[self.seat], *offer).utilities

    def utility_of(self, lie: Strategy | None) -> Floats:
        """If she answers by `lie`; with None, if she does not deviate."""
        return self.utility_in(self.play(lie)[0])
