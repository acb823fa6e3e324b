"""Bidders. The same classes run as Ray actors and in the seller's own process.

A bidder holds her private types and her strategy. The seller sends questions and offers, and gets
answers back. What an offer was worth goes to the experimenter, and has no effect on any auction.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rlamech.agents.strategies import Truthful
from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.bidder_view import Strategies
from rlamech.core.joint import JointDistribution, SignalRegion
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Seat, Strategy
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement


@dataclass(frozen=True, eq=False)
class Deviation:
    """One seat's lie, told by all her types unless one of the last two fields narrows them."""

    seat: int
    strategy: Strategy
    type_params: Floats | None = None  # independent types: hers are these rows in turn
    region: SignalRegion | None = None  # joint types: only draws with her signal in here are kept

    def announced(self) -> "Deviation":
        """What the other seats are told: who deviates, and not how."""
        return Deviation(self.seat, Truthful())


@dataclass(frozen=True)
class TypeDraw:
    """Names a batch of types, from which each bidder draws her own.

    The seats in `stratified` cut the range of their first random number into equal parts, and
    each combination of parts gets one auction. That lowers the noise of a mean, and unlike
    quasi-random draws it leaves the auctions independent.

    Where types are drawn together, every bidder makes the same draw, and keeps her own part of it.
    """

    key: Key
    count: int
    stratified: tuple[int, ...] = ()
    within: SignalRegion | None = None

    def type_params(self, seat: Seat, index: int, deviation: Deviation | None = None) -> Floats:
        if seat.distribution.joint is not None:
            assert deviation is None or deviation.type_params is None
            return _joint_types(seat.distribution.joint, self)[:, index]
        if deviation is not None and deviation.seat == index and deviation.type_params is not None:
            return np.tile(deviation.type_params, (self.count // len(deviation.type_params), 1))
        uniforms = stream(*self.key, "types", index).random(
            (self.count, seat.distribution.uniform_count)
        )
        if index in self.stratified:
            axes, axis = len(self.stratified), self.stratified.index(index)
            parts = int(self.count ** (1 / axes) + 1e-9)
            first = uniforms[: parts**axes, 0]
            own_part = np.tile(np.repeat(np.arange(parts), parts**axis), parts ** (axes - axis - 1))
            first[:] = np.minimum((own_part + first) / parts, np.nextafter(1.0, 0.0))
        return seat.distribution.draw(uniforms)


@lru_cache(maxsize=1)  # for bidders who share a process
def _joint_types(joint: JointDistribution, draw: TypeDraw) -> Floats:
    return joint.sample_within(stream(*draw.key, "types"), draw.count, draw.within)


class Bidder:
    def __init__(self, index: int, seat: Seat) -> None:
        self.index, self.seat = index, seat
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
            self._unsettled.append(self.seat.distribution.values(type_params, situation.types))
        if self._deviation is None:
            return [situation.answers]
        return [situation.answers, situation.after(self._deviation.strategy).answers]

    def settle(self, offers: Sequence[Offer]) -> list[Settlement]:
        """The offers are for the oldest batch that she has answered and not settled."""
        values = self._unsettled.popleft()
        return [self.seat.utility.settle(values, *offer) for offer in offers]


class BidderHost:
    """The seats that one process hosts: one for each actor, unless the bidders are very many.

    Questions, offers and replies come a batch at a time, and within a batch by seat.
    """

    is_remote = False

    def __init__(self, seats: Mapping[int, Seat]) -> None:
        self._bidders = {index: Bidder(index, seat) for index, seat in seats.items()}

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
