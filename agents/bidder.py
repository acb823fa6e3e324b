"""Bidders. The same classes run as Ray actors and in the seller's own process.

A bidder holds her private types and her strategy. The seller sends questions and offers, and gets
answers back. What an offer was worth goes to the experimenter, and has no effect on any auction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.strategies import Truthful
from rlamech.arrays import Floats, Ints
from rlamech.market import settle
from rlamech.randomness import Key, stream
from rlamech.round import Offer
from rlamech.scene import Strategies
from rlamech.seat import Seat, Strategy
from rlamech.true_types import Types
from rlamech.valuations import Valuation


@dataclass(frozen=True, eq=False)
class Deviation:
    """One seat's lie. With `codes`, her types are those rows in turn, in place of random ones."""

    seat: int
    strategy: Strategy
    codes: Floats | None = None

    def announced(self) -> "Deviation":
        """What the other seats are told: who deviates, and not how."""
        return Deviation(self.seat, Truthful())


@dataclass(frozen=True)
class Deal:
    """Names a batch of types, from which each bidder draws her own.

    The seats in `stratified` cut the range of their first random number into equal parts, and
    each combination of parts gets one auction. That lowers the noise of a mean, and unlike
    quasi-random draws it leaves the auctions independent.
    """

    key: Key
    count: int
    stratified: tuple[int, ...] = ()

    def codes(self, seat: Seat, index: int, deviation: Deviation | None = None) -> Floats:
        if deviation is not None and deviation.seat == index and deviation.codes is not None:
            return np.tile(deviation.codes, (self.count // len(deviation.codes), 1))
        uniforms = stream(*self.key, "types", index).random((self.count, seat.population.uniforms))
        if index in self.stratified:
            axes, axis = len(self.stratified), self.stratified.index(index)
            parts = int(self.count ** (1 / axes) + 1e-9)
            first = uniforms[: parts**axes, 0]
            own_part = np.tile(np.repeat(np.arange(parts), parts**axis), parts ** (axes - axis - 1))
            first[:] = np.minimum((own_part + first) / parts, np.nextafter(1.0, 0.0))
        return seat.population.draw(uniforms)


def packed(offer: Offer) -> Offer:
    """An offer for sending: where the allocation is whole items, a bit for each."""
    allocation, payments = offer[0], offer[1].copy()
    whole = allocation == 1
    if np.count_nonzero(whole) != np.count_nonzero(allocation != 0):
        return allocation.copy(), payments
    return np.packbits(whole), payments


def _unpacked(offer: Offer, items: int) -> Offer:
    allocation, payments = offer
    if allocation.dtype != np.uint8:
        return offer
    return np.unpackbits(allocation, count=len(payments) * items).reshape(-1, items).astype(
        float
    ), payments


class Bidder:
    def __init__(self, index: int, seat: Seat, valuation: Valuation, may_decline: bool) -> None:
        self.index, self.seat, self.valuation, self.may_decline = (
            index,
            seat,
            valuation,
            may_decline,
        )
        self.brief({}, None)

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        self._strategy = strategies.get(self.index)
        self._deviation = deviation if deviation and deviation.seat == self.index else None
        self._awaits_offers = deviation is None or self._deviation is not None
        self._types: list[Types] = []

    def answer(self, deals: Sequence[Deal], questions: Sequence[Ints]) -> list[list[Floats]]:
        """For each batch, her answers; then, if she is the one who deviates, her lies."""
        self._types, replies = [], []
        for deal, rows in zip(deals, questions, strict=True):
            codes = deal.codes(self.seat, self.index, self._deviation)
            situation = self.seat.situation(codes, rows.astype(np.int64, copy=False)).after(
                self._strategy
            )
            replies.append([situation.answers])
            if self._deviation is not None:
                replies[-1].append(situation.after(self._deviation.strategy).answers)
            if self._awaits_offers:
                self._types.append(situation.types)
        return replies

    def settle(self, offers: Sequence[Sequence[Offer]]) -> list[list[tuple[Floats, Floats]]]:
        """Her true value and her payment, for each offer in each batch."""
        settled = []
        for batch in offers:
            types = self._types.pop(0)
            unpacked = (_unpacked(offer, self.valuation.items) for offer in batch)
            settled.append([settle(self.valuation, self.may_decline, types, *o) for o in unpacked])
        return settled


class BidderHost:
    """The seats that one process hosts: one for each actor, unless the bidders are very many."""

    is_remote = False

    def __init__(self, seats: Mapping[int, Seat], valuation: Valuation, may_decline: bool) -> None:
        self._bidders = {
            index: Bidder(index, seat, valuation, may_decline) for index, seat in seats.items()
        }

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        for bidder in self._bidders.values():
            bidder.brief(strategies, deviation)

    def answer(
        self, deals: Sequence[Deal], questions: Mapping[int, Sequence[Ints]]
    ) -> dict[int, list[list[Floats]]]:
        return {
            index: self._bidders[index].answer(deals, rows) for index, rows in questions.items()
        }

    def settle(
        self, offers: Mapping[int, Sequence[Sequence[Offer]]]
    ) -> dict[int, list[list[tuple[Floats, Floats]]]]:
        return {index: self._bidders[index].settle(batches) for index, batches in offers.items()}
