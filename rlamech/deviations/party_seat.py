"""A party as one seat. Its questions, answers and reports are those of its places, side by side.

Its archetype matrix has each place's on the diagonal, and its questions are rows of that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from scipy.linalg import block_diag

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.elicitation import Elicitation
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within
from rlamech.core.prior import Prior
from rlamech.core.seat import Seat, Situation, Strategies, Strategy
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
        parts = zip(self.by_place(rows), self._offsets, strict=True)
        return [own - offset for own, offset in parts]

    def by_place(self, answers: Floats) -> list[Floats]:
        parts = columns_of(answers, [part.queries for part in self.parts])
        return [np.ascontiguousarray(own) for own in parts]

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
class PartySeat(Seat):
    """The seller has no prior for it, since she does not know that it exists."""

    protocol: PartyProtocol
    distribution: PartyDistribution
    utility: PartyUtility
    places: Sequence[Seat]
    baselines: Sequence[Strategy | None]  # how each place plays, unless the party deviates

    @classmethod
    def of(
        cls, seats: Sequence[Seat], party: Party, strategies: Strategies, counts_units: bool = False
    ) -> "PartySeat":
        """`seats` are those of all real bidders, and `counts_units` is the mechanism's."""
        members = [seats[member] for member in party.members]
        places = members + [FalseName.like(members[0])] * party.false_names
        utilities = [seat.utility for seat in members]
        is_linear = all(each.is_linear and each.sign == utilities[0].sign for each in utilities)
        is_linear &= not (party.false_names and counts_units)
        valuation = Unpriced(party.size * utilities[0].valuation.items)

        def for_answers(boxes: Sequence[Box]) -> Box:
            sizes = (seat.protocol.queries for seat in places)
            pairs = zip(boxes, sizes, strict=True)
            return Box.joined([Box(np.resize(b.low, n), np.resize(b.high, n)) for b, n in pairs])

        allowed = for_answers([seat.channel.allowed for seat in places])
        return cls(
            _diagonal(tuple(seats[bidder] for bidder in party.behind)),
            cast(Prior, None),
            PartyDistribution(party, [seat.distribution for seat in members]),
            PartyProtocol(places),
            replace(places[0].channel, allowed=allowed),
            Box.joined([seat.accepted_reports for seat in places]),
            _unflattened(for_answers([seat.own_answers for seat in places]), allowed),
            PartyUtility(valuation, utilities, is_linear),
            places,
            [*map(strategies.get, party.members), *[None] * party.false_names],
        )

    @property
    def party(self) -> Party:
        return self.distribution.party

    @cached_property
    def own_reports(self) -> Box:
        own = Box.joined([seat.own_reports for seat in self.places])
        return _unflattened(own, self.accepted_reports)

    def reports_by_place(self, reports: Floats) -> list[Floats]:
        return [np.ascontiguousarray(own) for own in np.split(reports, len(self.places), axis=1)]

    def read(self, rows: Ints, answers: Floats, noise_uniforms: Floats | None = None) -> Floats:
        split = self.protocol.by_place
        noises = [None] * len(self.places) if noise_uniforms is None else split(noise_uniforms)
        parts = zip(
            self.places, self.protocol.rows_by_place(rows), split(answers), noises, strict=True
        )
        return np.hstack([seat.read(*own) for seat, *own in parts])  # type: ignore[arg-type]

    def imitate(self, rows: Ints, latent: Floats) -> Floats:
        asked = self.protocol.rows_by_place(rows)
        parts = zip(self.places, asked, self.reports_by_place(latent), strict=True)
        return np.hstack([seat.imitate(*own) for seat, *own in parts])

    @property
    def is_truthful(self) -> bool:
        """Whether no place has a strategy of its own."""
        return all(play is None for play in self.baselines)

    def situation_of(
        self, types: Types, rows: Ints, rng: np.random.Generator | None = None
    ) -> Situation:
        assert isinstance(types, PartyTypes)
        asked = self.protocol.rows_by_place(rows)
        parts = zip(self.places, types.parts, asked, self.baselines, strict=True)
        answers = [
            seat.situation_of(own, put, rng).after(play).answers for seat, own, put, play in parts
        ]
        return Situation(self, types, rows, np.hstack(answers), rng=rng)


@lru_cache(maxsize=1)
def _diagonal(seats: tuple[Seat, ...]) -> Floats | None:
    if seats[0].archetypes is None or len(seats) == 1:
        return seats[0].archetypes
    cells = seats[0].archetypes.size * len(seats) ** 2
    require_within(cells, MAX_ARRAY_CELLS, f"numbers in the archetypes of {len(seats)} seats")
    return block_diag(*(seat.archetypes for seat in seats))


def _unflattened(own: Box, accepted: Box) -> Box:
    """A party may bid for what no member values, as one who wants a pair does for its halves."""
    return Box(*np.where(own.width > 0, [own.low, own.high], [accepted.low, accepted.high]))
