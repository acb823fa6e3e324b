"""A batch of auctions in which questions come in rounds, and depend on earlier answers.

An `Interview` is the seller's side, and a `Respondent` a bidder's. An `InterviewView` holds both,
for one process that plays every part.
"""

from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.box import Box
from rlamech.core.elicitation import NEEDS_FIXED_QUESTIONS, Elicitation
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.mechanism import Memo
from rlamech.core.randomness import draw_seed, stream
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Seat, Situation, Strategies, Strategy
from rlamech.core.true_types import Types


class AdaptiveElicitation(Elicitation):
    """`ask` gives the opening round, and an `Interview` the rest. There is no latent report."""

    is_adaptive = True
    round_sizes: list[int]
    table_size = 0.0  # the bundles in an estimate of her values, on average

    @abstractmethod
    def interview(self, market: Market, count: int, seed: int, memo: Memo) -> "Interview":
        """Of all seats. Interviews that share a `memo` need not repeat each other's work."""

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        raise InputError(f"a latent report {NEEDS_FIXED_QUESTIONS}")

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        raise InputError(f"the influence of an answer {NEEDS_FIXED_QUESTIONS}")

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        raise InputError(f"to imitate a latent type {NEEDS_FIXED_QUESTIONS}")


class Interview(ABC):
    def __init__(self, market: Market, count: int) -> None:
        self._market, self._rounds = market, 0
        self._sizes = cast(AdaptiveElicitation, market.seats[0].protocol).round_sizes
        self._asked = np.zeros((count, market.bidders, 0), np.int64)
        self._answers = np.zeros(self._asked.shape)
        # For each seat, (batch, queries). The list is empty once the last round is answered.
        self.questions = [seat.protocol.ask(np.empty((count, 0))) for seat in market.seats]

    @staticmethod
    def begin(market: Market, count: int, seed: int, memo: Memo) -> "Interview":
        protocol = cast(AdaptiveElicitation, market.seats[0].protocol)
        return protocol.interview(market, count, seed, memo)

    def hear(self, answers: Sequence[Floats]) -> None:
        pairs = zip(self._market.seats, answers, strict=True)
        heard = np.stack([seat.channel.allowed.clip(given) for seat, given in pairs], axis=1)
        self._asked = np.dstack([self._asked, np.stack(self.questions, axis=1)])
        self._answers, self._rounds = np.dstack([self._answers, heard]), self._rounds + 1
        self.questions = self._next_questions() if self._rounds < len(self._sizes) else []

    def transcript(self, seat: int) -> tuple[Ints, Floats]:
        """The questions put to her, and her answers as they were heard: (batch, queries) each."""
        return self._asked[:, seat], self._answers[:, seat]

    @property
    def base_bids(self) -> list[BaseBids] | None:
        """What reaches the mechanism from each seat in the end, if that is an array of bids."""
        return None

    @abstractmethod
    def offers(self, seats: Sequence[int]) -> list[Offer]: ...

    @abstractmethod
    def _next_questions(self) -> list[Ints]: ...


@dataclass(eq=False)
class Respondent:
    """A bidder's side. `baseline` is how she plays unless she deviates."""

    seat: Seat
    types: Types
    baseline: Strategy | None
    rng: np.random.Generator
    answered: Situation | None = None  # her latest round

    def situation(self, questions: Ints) -> Situation:
        truthful = self.seat.situation_of(self.types, questions, self.rng)
        return replace(truthful, earlier=self.answered).after(self.baseline)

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
        bidders = [
            Respondent(seat, self.types[i], self.strategies.get(i), stream(self.seed, "play", i))
            for i, seat in enumerate(self.market.seats)
        ]
        return Interview.begin(self.market, len(self), self.seed, memo), bidders

    def play(self, lie: Strategy | None = None) -> tuple[Interview, list[Respondent]]:
        """To the end of the questions."""
        interview, bidders = self.open()
        while interview.questions:
            self.answer_round(interview, bidders, lie)
        return interview, bidders

    def answer_round(
        self, interview: Interview, bidders: Sequence[Respondent], lie: Strategy | None
    ) -> None:
        asked = enumerate(zip(bidders, interview.questions, strict=True))
        interview.hear(
            [each.answer(rows, lie if i == self.seat else None) for i, (each, rows) in asked]
        )

    def utility_in(self, interview: Interview) -> Floats:
        (offer,) = interview.offers([self.seat])
        return self.market.seats[self.seat].utility.settle(self.types[self.seat], *offer).utilities

    def utility_of(self, lie: Strategy | None) -> Floats:
        """If she answers by `lie`; with None, if she does not deviate."""
        return self.utility_in(self.play(lie)[0])
