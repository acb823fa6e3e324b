"""Profiles: auctions in which all types, questions and rivals' answers are settled.

Ex post, the liars know all of a profile that bears on them, which is their rivals' answers. If a
rival mixes, that is the answer that she drew. They never know the seller's other draws: noise, the
grid, resampling, and the mechanism's own. If the liars mix, a lie is compared with their whole mix.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bidder_view import BidderView
from rlamech.core.randomness import draw_seed, stream
from rlamech.core.seat import Situation
from rlamech.deviations.party_market import PartyMarket


@dataclass(frozen=True, eq=False)
class Profiles:
    type_params: Sequence[Floats]  # for each bidder
    questions: Sequence[Ints]  # for each seat, false names too
    answers: Sequence[Floats | None]  # for each bidder; None but for a rival who has a strategy

    @classmethod
    def draw(cls, market: PartyMarket, count: int, rng: np.random.Generator) -> "Profiles":
        seats = range(market.table.bidders)
        questions = [market.table.draw_for(seat, rng, count).questions for seat in seats]
        return cls.of(market, market.real.draw_types(rng, count), questions, rng)

    @classmethod
    def of(
        cls,
        market: PartyMarket,
        type_params: Sequence[Floats],
        questions: Sequence[Ints],
        rng: np.random.Generator,
    ) -> "Profiles":
        """With the answers that the rivals' strategies give."""
        answers: list[Floats | None] = [None] * len(type_params)
        for index, strategy in sorted(market.strategies.items()):
            if index not in market.seat.party.members:
                seat = market.real.seats[index]
                truthful = seat.situation(type_params[index], questions[index], rng)
                answers[index] = truthful.after(strategy).answers.copy()
        return cls(type_params, questions, answers)

    def __len__(self) -> int:
        return len(self.type_params[0])

    def __getitem__(self, rows: Ints | slice) -> "Profiles":
        return Profiles(
            [own[rows] for own in self.type_params],
            [own[rows] for own in self.questions],
            [None if own is None else own[rows] for own in self.answers],
        )

    def __add__(self, other: "Profiles") -> "Profiles":
        def stacked(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
            pairs = zip(first, second, strict=True)
            return [None if pair[0] is None else np.vstack(pair) for pair in pairs]

        return Profiles(
            stacked(self.type_params, other.type_params),
            stacked(self.questions, other.questions),
            stacked(self.answers, other.answers),
        )

    def asked(self, count: int) -> list[Ints]:
        """The questions of `count` auctions, in which each profile's repeats lie together."""
        return [np.repeat(own, count // len(self), axis=0) for own in self.questions]


class KnownBids:
    """What a party can simulate, once it knows the answers of its rivals in some profiles."""

    def __init__(self, market: PartyMarket, profiles: Profiles) -> None:
        self.market, self.profiles, seat = market, profiles, market.seat
        self.type_params = np.hstack([profiles.type_params[each] for each in seat.party.members])
        questions = seat.protocol.joined([profiles.questions[place] for place in market.places])
        # If the party mixes, this is one draw of its usual answers, for a search to start from.
        self.situation = seat.situation(self.type_params, questions, stream(0, "usual"))
        self.rivals: dict[int, Situation] = {}
        for index, rival in enumerate(market.real.seats):
            if index not in seat.party.members:
                truthful = rival.situation(profiles.type_params[index], profiles.questions[index])
                given = profiles.answers[index]
                self.rivals[index] = truthful if given is None else replace(truthful, answers=given)

    def __len__(self) -> int:
        return len(self.profiles)

    def view(self, rows: Ints, rng: np.random.Generator) -> BidderView:
        """An auction for each of the profiles `rows`, with fresh draws of the seller's."""
        table, count = self.market.table, len(rows)
        shifts = table.draw_shifts(rng, count)
        bids = np.zeros((count, table.bidders, table.seats[0].rank))
        for index, rival in self.rivals.items():
            draws = replace(table.draw_for(index, rng, count), questions=rival.questions[rows])
            reports = rival.report[rows]
            if rival.seat.channel.noise:
                reports = table.recover_reports(index, draws, rival.answers[rows])
            bids[:, index] = table.to_bids(index, draws, shifts, reports).bids
        own = replace(self.market.draw_for(0, rng, count), questions=self.situation.questions[rows])
        types = self.type_params[rows]
        return BidderView(self.market, 0, types, own, shifts, bids, draw_seed(rng), None)
