"""Bidders. The same classes run as Ray actors and in the seller's own process.

A bidder holds her private types and her strategy. The seller sends questions and offers, and gets
answers back. What an offer was worth goes to the experimenter, and has no effect on any auction.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rlamech.agents.strategies.fixed import Truthful
from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import Offer
from rlamech.core.interview import Respondent
from rlamech.core.joint import JointDistribution, SignalRegion
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Seat, Strategies, Strategy
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement
from rlamech.deviations.party import Party
from rlamech.deviations.party_seat import PartySeat
from rlamech.deviations.party_types import PartyDistribution
from rlamech.deviations.profiles import Profiles


@dataclass(frozen=True, eq=False)
class Deviation:
    """A party's lie, told by all its types unless one of the last three fields narrows them."""

    party: Party
    strategy: Strategy
    type_params: Floats | None = None  # independent types: its own are these rows in turn
    region: SignalRegion | None = None  # joint types: only draws with its signals in here are kept
    profiles: Profiles | None = None  # ex post: the auctions are these, each as often as the rest

    def announced(self) -> "Deviation":
        """What the other seats are told: who deviates, and not how."""
        return Deviation(self.party, Truthful(), profiles=self.profiles)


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
        if deviation is not None and deviation.profiles is not None:
            own = deviation.profiles.type_params[index]
            return np.repeat(own, self.count // len(own), axis=0)
        if seat.distribution.joint is not None:
            assert deviation is None or deviation.type_params is None
            return _joint_types(seat.distribution.joint, self)[:, index]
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

    def rng_of(self, index: int) -> np.random.Generator:
        """For the draws of that bidder's strategy."""
        return stream(*self.key, "play", index)

    def of_party(self, seats: Sequence[Seat], deviation: Deviation) -> list[Floats]:
        """The type parameters of each of those who deviate."""
        members, given = deviation.party.members, deviation.type_params
        if given is None:
            return [self.type_params(seats[member], member, deviation) for member in members]
        party = PartyDistribution(deviation.party, [seats[each].distribution for each in members])
        return party.by_member(np.tile(given, (self.count // len(given), 1)))


@dataclass(frozen=True)
class Turn:
    """One round of questions, where they come in rounds."""

    type_draw: TypeDraw
    is_first: bool
    with_lie: bool  # whether the deviation is played in this interview


@lru_cache(maxsize=1)  # for bidders who share a process
def _joint_types(joint: JointDistribution, draw: TypeDraw) -> Floats:
    return joint.sample_within(stream(*draw.key, "types"), draw.count, draw.within)


class Bidder:
    """`seats` are the public facts of all bidders, of which she needs only those of her party."""

    def __init__(self, index: int, seats: Sequence[Seat]) -> None:
        self.index, self.seat, self._seats = index, seats[index], seats
        self.brief({}, None)

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        self._strategy, self._deviation = strategies.get(self.index), deviation
        self._lies = deviation is not None and self.index in deviation.party.members
        self._party: PartySeat | None = None
        if deviation is not None and self._lies and deviation.party.size > 1:
            self._party = PartySeat.of(self._seats, deviation.party, strategies)
        self._unsettled: deque[Types] = deque()
        self._respondent: Respondent | None = None

    def answer(self, type_draw: TypeDraw, questions: Ints) -> list[Floats]:
        """Her answers; then, if she deviates, the lies from each seat that she takes.

        A party shares what it knows. So a member is given the `questions` of all its places, side
        by side, and sees her partners' types. Each works out the party's lie, and tells her part.
        """
        deviation, party = self._deviation, self._party
        if deviation is None or not self._lies:
            return [self._usual_answers(type_draw, questions)]
        shared = type_draw.of_party(self._seats, deviation)
        rng = type_draw.rng_of(deviation.party.behind[0])  # so that all members draw alike
        if party is None:
            situation = self.seat.situation(shared[0], questions, rng).after(self._strategy)
            self._await_offers(shared[0], situation.types)
            return [situation.answers, situation.after(deviation.strategy).answers]
        places = deviation.party.places_of(self.index)
        by_place, own = party.protocol.by_place, shared[places.start]
        self._await_offers(own, self.seat.distribution.types(own))
        together = party.situation(
            np.hstack(shared), party.protocol.joined(by_place(questions)), rng
        )
        lies = by_place(together.after(deviation.strategy).answers)
        return [by_place(together.answers)[places.start], *lies[places]]

    def reply(self, turn: Turn, questions: Ints) -> Floats:
        """Her answers to one round. A batch is interviewed to the end before the next begins."""
        deviation = self._deviation if self._lies else None
        if turn.is_first:
            rng = turn.type_draw.rng_of(self.index)
            self._respondent = Respondent(self.seat, self._types(turn), self._strategy, rng)
        assert self._respondent is not None
        lie = deviation.strategy if deviation is not None and turn.with_lie else None
        return self._respondent.answer(questions, lie)

    def _types(self, turn: Turn) -> Types:
        """The lie is told by the same types as the truth just before it."""
        if turn.with_lie and self._respondent is not None:
            return self._respondent.types
        if self._deviation is not None and self._lies:
            (type_params,) = turn.type_draw.of_party(self._seats, self._deviation)
        else:
            type_params = turn.type_draw.type_params(self.seat, self.index)
        types = self.seat.distribution.types(type_params)
        if self._deviation is None or self._lies:
            self._unsettled.append(types)
        return types

    def _usual_answers(self, type_draw: TypeDraw, questions: Ints) -> Floats:
        """Ex post the liars know them, so a mixed strategy is not drawn again."""
        deviation = self._deviation
        profiles = None if deviation is None else deviation.profiles
        if profiles is not None and (known := profiles.answers[self.index]) is not None:
            return np.repeat(known, type_draw.count // len(known), axis=0)
        type_params = type_draw.type_params(self.seat, self.index, deviation)
        rng = None if self._strategy is None else type_draw.rng_of(self.index)
        situation = self.seat.situation(type_params, questions, rng).after(self._strategy)
        if deviation is None:
            self._await_offers(type_params, situation.types)
        return situation.answers

    def _await_offers(self, type_params: Floats, types: Types) -> None:
        self._unsettled.append(self.seat.distribution.values(type_params, types))

    def settle(self, offers: Sequence[Offer]) -> list[Settlement]:
        """The offers are for the oldest batch that she has answered and not settled."""
        values = self._unsettled.popleft()
        return [self.seat.utility.settle(values, *offer) for offer in offers]


class BidderHost:
    """The seats that one process hosts: one for each actor, unless the bidders are very many.

    Questions, offers and replies come a batch at a time, and within a batch by seat.
    """

    is_remote = False

    def __init__(self, seats: Sequence[Seat], hosted: Iterable[int]) -> None:
        self._bidders = {index: Bidder(index, seats) for index in hosted}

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

    def reply(self, turn: Turn, questions: Mapping[int, Ints]) -> dict[int, Floats]:
        return {seat: self._bidders[seat].reply(turn, rows) for seat, rows in questions.items()}

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]:
        for batch in offers:
            yield {seat: self._bidders[seat].settle(own) for seat, own in batch.items()}
