"""What one strategy is shown, and must give, when it answers for all the seats of a party.

Questions, answers and reports are those of its places, side by side. Its archetype matrix has each
place's on the diagonal, and its questions are rows of that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import zip_longest

import numpy as np
from scipy.linalg import block_diag

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.elicitation import Elicitation
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.core.seat import Player, Seat, Situation, Strategies, Strategy, Turn
from rlamech.core.true_types import Types
from rlamech.deviations.false_names import FalseName
from rlamech.deviations.party import Party
from rlamech.deviations.party_types import PartyDistribution, PartyTypes, PartyUtility, columns_of
from rlamech.utilities.valuations import Unpriced


class PartyProtocol(Elicitation):
    def __init__(self, places: Sequence[Seat]) -> None:
        self.parts = [seat.protocol for seat in places]
        self.is_direct, self.query_cost = places[0].is_direct, places[0].protocol.query_cost
        self.queries = sum(part.queries for part in self.parts)
        self.uniform_count = sum(part.uniform_count for part in self.parts)
        self._offsets = [place * places[0].entries for place in range(len(places))]

    def joined(self, rows: Sequence[Ints]) -> Ints:
        return np.hstack([own + offset for own, offset in zip(rows, self._offsets, strict=True)])

    def rows_by_place(self, rows: Ints) -> list[Ints]:
        """`rows` are all her questions, or those of one turn, in which each place has as many."""
        are_all = rows.shape[1] == self.queries
        parts = self.by_place(rows) if are_all else np.split(rows, len(self.parts), axis=1)
        return [own - offset for own, offset in zip(parts, self._offsets, strict=True)]

    def by_place(self, answers: Floats) -> list[Floats]:
        return columns_of(answers, [part.queries for part in self.parts])

    def ask(self, uniforms: Floats) -> Ints:
        parts = columns_of(uniforms, [part.uniform_count for part in self.parts])
        return self.joined([part.ask(own) for part, own in zip(self.parts, parts, strict=True)])

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        parts = zip(self.parts, self.rows_by_place(rows), self.by_place(answers), strict=True)
        return np.hstack([part.recover(*own) for part, *own in parts])

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        directions = np.split(direction, len(self.parts))
        parts = zip(self.parts, self.rows_by_place(rows), directions, strict=True)
        return np.hstack([part.influence(*own) for part, *own in parts])


@dataclass(frozen=True, eq=False)
class _PartySituation(Situation):
    parts: Sequence[Situation] = ()  # for each place, before any strategy has answered


@dataclass(frozen=True, eq=False)
class PartySeats(Player):
    protocol: PartyProtocol
    distribution: PartyDistribution
    utility: PartyUtility
    seats: Sequence[Seat]

    @classmethod
    def of(cls, members: Sequence[Seat], party: Party, counts_units: bool) -> "PartySeats":
        places = [*members, *[FalseName.like(members[0])] * party.false_names]
        utilities = [seat.utility for seat in members]
        is_linear = all(each.is_linear and each.sign == utilities[0].sign for each in utilities)
        is_linear &= not (party.false_names and counts_units)
        valuation = Unpriced(party.size * utilities[0].valuation.items)

        def for_answers(boxes: Sequence[Box]) -> Box:
            pairs = zip(boxes, places, strict=True)
            return Box.joined([box.resized(seat.protocol.queries) for box, seat in pairs])

        allowed = for_answers([seat.channel.allowed for seat in places])
        return cls(
            _diagonal(places),
            PartyDistribution(party, [seat.distribution for seat in members]),
            PartyProtocol(places),
            replace(places[0].channel, allowed=allowed),
            Box.joined([seat.accepted_reports for seat in places]),
            _unflattened(for_answers([seat.own_answers for seat in places]), allowed),
            PartyUtility(valuation, utilities, is_linear),
            places,
        )

    @property
    def party(self) -> Party:
        return self.distribution.party

    @property
    def places(self) -> Sequence[Seat]:
        return self.seats

    @cached_property
    def own_reports(self) -> Box:
        own = Box.joined([seat.own_reports for seat in self.places])
        return _unflattened(own, self.accepted_reports)

    def read(self, rows: Ints, answers: Floats, noise_uniforms: Floats | None = None) -> Floats:
        """Return the reports that the party expects, with no noise."""
        asked, said = self.protocol.rows_by_place(rows), self.protocol.by_place(answers)
        parts = zip(self.places, asked, said, strict=True)
        return np.hstack([seat.read(*own) for seat, *own in parts])

    def imitate(self, rows: Ints, latent: Floats) -> Floats:
        asked = self.protocol.rows_by_place(rows)
        reports = columns_of(latent, [place.rank for place in self.places])
        parts = zip(self.places, asked, reports, strict=True)
        return np.hstack([seat.imitate(*own) for seat, *own in parts])

    def situation_in(
        self,
        types: Types,
        turns: Sequence[Turn | None],
        earlier: Situation | None,
        rng: np.random.Generator | None,
    ) -> Situation:
        assert isinstance(types, PartyTypes)
        before = self.by_place(earlier) if earlier else [None] * len(turns)
        parts = [
            seat.situation_in(own, [turn], last, rng)
            for seat, own, turn, last in zip(self.places, types.parts, turns, before, strict=True)
        ]
        rows = self.protocol.joined([part.questions for part in parts])
        answers = np.hstack([part.answers for part in parts])
        told = [part.shown for part in parts if part.shown is not None]
        shown = np.hstack(told) if told else None
        now = PartyTypes([part.types for part in parts])
        return _PartySituation(self, now, rows, answers, earlier, rng, shown, parts)

    def by_place(self, situation: Situation) -> list[Situation]:
        assert isinstance(situation, _PartySituation)
        parts = situation.parts
        answers = columns_of(situation.answers, [part.answers.shape[1] for part in parts])
        return [replace(part, answers=own) for part, own in zip(parts, answers, strict=True)]


@dataclass(frozen=True, eq=False)
class ByPlace:
    """The first places of a party each answer by a strategy of their own, or by none."""

    strategies: Sequence[Strategy | None]

    def answers(self, situation: Situation) -> Floats:
        pairs = zip_longest(situation.seat.by_place(situation), self.strategies)
        return np.hstack([part.after(strategy).answers for part, strategy in pairs])


def by_each_member(strategy: Strategy, situation: Situation) -> Floats:
    """Return a party's answers if each member follows a lone bidder's `strategy`."""
    members = [place for place in situation.seat.places if not isinstance(place, FalseName)]
    return ByPlace([strategy] * len(members)).answers(situation)


def player_of(seats: Sequence[Seat], party: Party, counts_units: bool = False) -> Player:
    """`seats` are those of all real bidders, and `counts_units` is the mechanism's."""
    members = tuple(seats[member] for member in party.members)
    return members[0] if party.size == 1 else _party_seats(members, party, counts_units)


_party_seats = lru_cache(maxsize=2)(PartySeats.of)


def usual_play(party: Party, strategies: Strategies) -> Strategy | None:
    """Return how a party answers unless it deviates. None is the truth."""
    own = [strategies.get(member) for member in party.members]
    if party.size == 1 or all(strategy is None for strategy in own):
        return own[0]
    return ByPlace(own)


def _diagonal(seats: Sequence[Seat]) -> Floats | None:
    if seats[0].archetypes is None:
        return None
    cells = seats[0].archetypes.size * len(seats) ** 2
    require_within(cells, MAX_ARRAY_CELLS, f"numbers in the archetypes of {len(seats)} seats")
    return block_diag(*(seat.archetypes for seat in seats))


def _unflattened(own: Box, accepted: Box) -> Box:
    """A party may bid for what no member values, as one who wants a pair does for its halves."""
    return Box(*np.where(own.width > 0, [own.low, own.high], [accepted.low, accepted.high]))
