"""Profiles: auctions in which all types and questions are settled, and only chance is left.

Ex post, the liars know all of a profile that bears on them, which is their rivals' answers. They
never know the seller's other draws: noise, the grid, resampling, and the mechanism's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bidder_view import BidderView
from rlamech.core.randomness import draw_seed
from rlamech.deviations.party_market import PartyMarket


@dataclass(frozen=True, eq=False)
class Profiles:
    type_params: Sequence[Floats]  # for each bidder
    questions: Sequence[Ints]  # for each seat, false names too

    @classmethod
    def draw(cls, market: PartyMarket, count: int, rng: np.random.Generator) -> "Profiles":
        seats = range(market.table.bidders)
        questions = [market.table.draw_for(seat, rng, count).questions for seat in seats]
        return cls(market.real.draw_types(rng, count), questions)

    def __len__(self) -> int:
        return len(self.type_params[0])

    def __getitem__(self, rows: Ints | slice) -> "Profiles":
        return Profiles(
            [own[rows] for own in self.type_params], [own[rows] for own in self.questions]
        )

    def __add__(self, other: "Profiles") -> "Profiles":
        pairs = (
            zip(self.type_params, other.type_params, strict=True),
            zip(self.questions, other.questions, strict=True),
        )
        return Profiles(*([np.vstack(pair) for pair in each] for each in pairs))

    def asked(self, count: int) -> list[Ints]:
        """The questions of `count` auctions, in which each profile's repeats lie together."""
        return [np.repeat(own, count // len(self), axis=0) for own in self.questions]


class KnownBids:
    """What a party can simulate, once it knows the answers of its rivals in some profiles."""

    def __init__(self, market: PartyMarket, profiles: Profiles) -> None:
        self.market, self.profiles, seat = market, profiles, market.seat
        self.type_params = np.hstack([profiles.type_params[each] for each in seat.party.members])
        questions = seat.protocol.joined([profiles.questions[place] for place in market.places])
        self.situation = seat.situation(self.type_params, questions)
        self.rivals = {
            index: rival.situation(profiles.type_params[index], profiles.questions[index]).after(
                market.strategies.get(index)
            )
            for index, rival in enumerate(market.real.seats)
            if index not in seat.party.members
        }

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
