"""Bidders. The same classes run as Ray actors and in the seller's own process.

A bidder holds her private types and her strategy. The seller sends questions and offers, and gets
answers back. What an offer was worth goes to the experimenter, and has no effect on any auction.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.game import Answers, Respondent, Turns
from rlamech.core.joint import JointDistribution, SignalRegion
from rlamech.core.mechanism import Offer
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Seat, Situation, Strategies, Strategy
from rlamech.core.utility import Settlement
from rlamech.deviations.fixed import Imitate, Truthful
from rlamech.deviations.party import Party
from rlamech.deviations.party_seats import player_of, usual_play
from rlamech.deviations.party_types import PartyDistribution, PartyTypes
from rlamech.deviations.profiles import ChangeEach, Profiles

Arguments = Mapping[int, Sequence[Any]]  # by seat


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


@dataclass(frozen=True, eq=False)
class Case:
    """A deviation that holds something fixed, and one of the types that tell it."""

    deviation: Deviation
    example: Floats  # the party's type parameters: one row
    point: Floats | None = None  # what that type says, unless it depends on her rivals
    gain: float = 0.0  # on the draws that chose it
    auctions: int = 0  # that the search used
    is_new: bool = True  # or else its lie is the learners' best, which all types tell already
    # Ex post, if no chance was seen in it: the party's payment and utility, without the lie and
    # with it. And a like case that is easier to check by hand.
    outcomes: Floats | None = None
    simplest: "Case | None" = None

    @property
    def report(self) -> Floats | None:
        """The report that she imitates, if her lie is to do that."""
        return None if isinstance(self.deviation.strategy, ChangeEach) else self.point

    @classmethod
    def imitating(cls, party: Party, type_params: Floats, report: Floats) -> "Case":
        return cls(Deviation(party, Imitate(report), type_params), type_params, report)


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
    blocks: int = 1  # of auctions, each of which has every combination

    @property
    def block_size(self) -> int:
        return math.prod(self._parts())

    def type_params(self, seat: Seat, index: int, deviation: Deviation | None = None) -> Floats:
        if deviation is not None and deviation.profiles is not None:
            own = deviation.profiles.type_params[index]
            return np.repeat(own, self.count // len(own), axis=0)
        if (joint := seat.distribution.joint) is not None:
            assert deviation is None or deviation.type_params is None
            return _joint_types(joint if deviation is None else joint.halves[1], self)[:, index]
        uniforms = stream(*self.key, "types", index).random(
            (self.count, seat.distribution.uniform_count)
        )
        if index in self.stratified:
            parts, axis = self._parts(), self.stratified.index(index)
            first = uniforms[: self.blocks * self.block_size, 0]
            own = np.repeat(np.arange(parts[axis]), math.prod(parts[:axis]))
            own = np.tile(own, self.blocks * math.prod(parts[axis + 1 :]))
            first[:] = np.minimum((own + first) / parts[axis], np.nextafter(1.0, 0.0))
        return seat.distribution.draw(uniforms)

    def _parts(self) -> list[int]:
        """For each stratified seat. They are about equal, and leave few auctions in no stratum."""
        parts: list[int] = []
        for left in range(len(self.stratified), 0, -1):
            room = self.count // self.blocks // math.prod(parts)
            parts.append(int(room ** (1 / left) + 1e-9))
        return parts

    def of_party(self, seats: Sequence[Seat], deviation: Deviation) -> list[Floats]:
        """The type parameters of each of those who deviate."""
        members, given = deviation.party.members, deviation.type_params
        if given is None:
            return [self.type_params(seats[member], member, deviation) for member in members]
        party = PartyDistribution(deviation.party, [seats[each].distribution for each in members])
        return party.by_member(np.tile(given, (self.count // len(given), 1)))


@lru_cache(maxsize=1)  # for bidders who share a process
def _joint_types(joint: JointDistribution, draw: TypeDraw) -> Floats:
    return joint.sample_within(stream(*draw.key, "types"), draw.count, draw.within)


@dataclass(frozen=True, eq=False)
class Briefing:
    """What bidders are told before some batches. With a deviation, each is played twice: as usual,
    and then with the lie."""

    strategies: Strategies
    deviation: Deviation | None
    type_draws: Sequence[TypeDraw]

    @property
    def playings(self) -> int:
        return 1 if self.deviation is None else 2


class Bidder:
    """One bidder in one batch.

    A party shares what it knows. So a member is given the turns of all its places, and sees her
    partners' types. Each works out the party's answers, and gives her own part of them.
    """

    def __init__(
        self, index: int, seats: Sequence[Seat], briefing: Briefing, type_draw: TypeDraw
    ) -> None:
        self._seat, deviation = seats[index], briefing.deviation
        party, lie = Party.of(index), None
        if deviation is not None and index in deviation.party.members:
            party, lie = deviation.party, deviation.strategy
            type_params = type_draw.of_party(seats, deviation)
        else:
            type_params = [type_draw.type_params(self._seat, index, deviation)]
        baseline = usual_play(party, briefing.strategies)
        profiles = None if deviation is None else deviation.profiles
        if profiles is not None and (known := profiles.answers[index]) is not None:
            baseline = _Repeat(known)  # ex post the liars know them, so they are not drawn again
        player, places = player_of(seats, party), party.seats(len(seats))
        types = player.distribution.types(np.hstack(type_params))
        key = (*type_draw.key, "play", places[0])  # one for all members, so that they draw alike
        usual = Respondent(player, places, types, baseline, key=key)
        self._playings = [usual, replace(usual, lie=lie)][: briefing.playings]
        own = party.places_of(index)
        self._places, self._type_params = places[own], type_params[own.start]
        self._types = types.parts[own.start] if isinstance(types, PartyTypes) else types

    def answer(self, turns: Sequence[Turns]) -> Iterator[dict[int, Floats]]:
        """Yield her answers in each playing. While those are alike, she thinks only once."""
        situations: dict[Hashable, Situation] = {}
        for playing, own in zip(self._playings, turns, strict=True):
            if not playing.is_asked(own):
                yield {}
                continue
            history = playing.answered, *map(own.get, playing.places)
            if history not in situations:  # it may serve the lie too, which needs a generator
                situations[history] = replace(playing, lie=self._playings[-1].lie).situation(own)
            said = playing.say(own, situations[history].after(playing.lie))
            yield {place: said[place] for place in self._places if place in said}

    def settle(self, offers: Sequence[Offer]) -> list[Settlement]:
        values = self._seat.distribution.values(self._type_params, self._types)
        return [self._seat.utility.settle(values, *offer) for offer in offers]


@dataclass(frozen=True, eq=False)
class _Repeat:
    rows: Floats  # the answers of each profile

    def answers(self, situation: Situation) -> Floats:
        return np.repeat(self.rows, len(situation.types) // len(self.rows), axis=0)


class BidderHost:
    """The seats that one process hosts: one for each actor, unless the bidders are very many."""

    is_remote = False

    def __init__(self, seats: Sequence[Seat], hosted: Sequence[int]) -> None:
        self._seats, self._hosted = seats, hosted
        self._batches: list[dict[int, Bidder]] = []
        self._guests: dict[int, Any] = {}

    def brief(self, briefing: Briefing) -> None:
        self._batches.clear()
        for type_draw in briefing.type_draws:
            bidders = {i: Bidder(i, self._seats, briefing, type_draw) for i in self._hosted}
            self._batches.append(bidders)

    def answer(self, turns: Sequence[Turns]) -> Iterator[Answers]:
        """`turns` are those of each playing of the first batch, then of the second, and so on."""
        playings = len(turns) // len(self._batches)
        for batch, bidders in enumerate(self._batches):
            own = turns[batch * playings : (batch + 1) * playings]
            for parts in zip(*(bidder.answer(own) for bidder in bidders.values()), strict=True):
                yield {seat: answers for part in parts for seat, answers in part.items()}

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]:
        """`offers` come by batch, then by seat, then by playing."""
        for bidders, batch in zip(self._batches, offers, strict=True):
            yield {seat: bidders[seat].settle(own) for seat, own in batch.items()}

    def host(self, make: Callable[..., Any], arguments: Arguments) -> None:
        """Seat bidders of another class, who stay from call to call: `make(seat, *arguments)`."""
        self._guests = {seat: make(self._seats[seat], *own) for seat, own in arguments.items()}

    def call(self, method: Callable[..., Any], arguments: Arguments) -> dict[int, Any]:
        """Return what each of those bidders makes of her own arguments."""
        return {seat: method(self._guests[seat], *own) for seat, own in arguments.items()}
