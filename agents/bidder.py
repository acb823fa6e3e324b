"""Bidders. The same classes run as Ray actors and in the seller's own process.

A bidder holds her private types and her strategy. The seller sends questions and offers, and gets
answers back. What an offer was worth goes to the experimenter, and has no effect on any auction.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.strategies import Truthful
from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.bidder_view import Strategies
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Seat, Strategy
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement, Utility


@dataclass(frozen=True, eq=False)
class Deviation:
    """One seat's lie. With `type_params`, her types are those rows in turn, and not random."""

    seat: int
    strategy: Strategy
    type_params: Floats | None = None

    def announced(self) -> "Deviation":
        """What the other seats are told: who deviates, and not how."""
        return Deviation(self.seat, Truthful())


@dataclass(frozen=True)
class TypeDraw:
    """Names a batch of types, from which each bidder draws her own.

    The seats in `stratified` cut the range of their first random number into equal parts, and
    each combination of parts gets one auction. That lowers the noise of a mean, and unlike
    quasi-random draws it leaves the auctions independent.
    """

    key: Key
    count: int
    stratified: tuple[int, ...] = ()

    def type_params(self, seat: Seat, index: int, deviation: Deviation | None = None) -> Floats:
        if deviation is not None and deviation.seat == index and deviation.type_params is not None:
            return np.tile(deviation.type_params, (self.count // len(deviation.type_params), 1))
        uniforms = stream(*self.key, "types", index).random(
            (self.count, seat.distribution.uniforms)
        )
        if index in self.stratified:
            axes, axis = len(self.stratified), self.stratified.index(index)
            parts = int(self.count ** (1 / axes) + 1e-9)
            first = uniforms[: parts**axes, 0]
            own_part = np.tile(np.repeat(np.arange(parts), parts**axis), parts ** (axes - axis - 1))
            first[:] = np.minimum((own_part + first) / parts, np.nextafter(1.0, 0.0))
        return seat.distribution.draw(uniforms)


class Bidder:
    def __init__(self, index: int, seat: Seat, utility: Utility) -> None:
        self.index, self.seat, self.utility = index, seat, utility
        self.brief({}, None)

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        self._strategy = strategies.get(self.index)
        self._deviation = deviation if deviation and deviation.seat == self.index else None
        self._awaits_offers = deviation is None or self._deviation is not None
        self._unsettled: deque[Types] = deque()

    def answer(self, type_draw: TypeDraw, questions: Ints) -> list[Floats]:
        """Her answers; then, if she is the one who deviates, her lies."""
        type_params = type_draw.type_params(self.seat, self.index, self._deviation)
        situation = self.seat.situation(type_params, questions).after(self._strategy)
        if self._awaits_offers:
            self._unsettled.append(situation.types)
        if self._deviation is None:
            return [situation.answers]
        return [situation.answers, situation.after(self._deviation.strategy).answers]

    def settle(self, offers: Sequence[Offer]) -> list[Settlement]:
        """The offers are for the oldest batch that she has answered and not settled."""
        types = self._unsettled.popleft()
        return [self.utility.settle(types, *offer) for offer in offers]


class BidderHost:
    """The seats that one process hosts: one for each actor, unless the bidders are very many.

    Questions, offers and replies come a batch at a time, and within a batch by seat.
    """

    is_remote = False

    def __init__(self, seats: Mapping[int, Seat], utility: Utility) -> None:
        self._bidders = {index: Bidder(index, seat, utility) for index, seat in seats.items()}

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        for bidder in self._bidders.values():
            bidder.brief(strategies, deviation)

    def answer(
        self, type_draws: Sequence[TypeDraw], questions: Iterable[Mapping[int, Ints]]
    ) -> Iterator[dict[int, list[Floats]]]:
        for type_draw, batch in zip(type_draws, questions, strict=True):
            yield {
                seat: self._bidders[seat].answer(type_draw, rows) for seat, rows in batch.items()
            }

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]:
        for batch in offers:
            yield {seat: self._bidders[seat].settle(own) for seat, own in batch.items()}
