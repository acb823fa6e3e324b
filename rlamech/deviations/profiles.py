"""Profiles: auctions in which all types and opening questions are settled.

Ex post, the liars know all of a profile. In a game with reports that includes their rivals'
answers: if a rival mixes, the ones that she drew. Otherwise they know how each rival's type would
answer, and her draws are luck. They never know the seller's other draws: noise, the grid,
resampling, and the mechanism's own. If the liars mix, a lie is compared with their whole mix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.deviations.needs import REPORTS
from rlamech.deviations.side import Side


@dataclass(frozen=True, eq=False)
class Profiles:
    type_params: Sequence[Floats]  # for each bidder
    questions: Sequence[Ints]  # for each seat, false names too
    answers: Sequence[Floats | None]  # for each bidder; None but for a rival who has a strategy

    @classmethod
    def draw(cls, side: Side, count: int, rng: np.random.Generator) -> "Profiles":
        seats = range(side.market.bidders)
        questions = [side.market.draw_for(seat, rng, count).questions for seat in seats]
        return cls.of(side, side.real.draw_types(rng, count), questions, rng)

    @classmethod
    def of(
        cls,
        side: Side,
        type_params: Sequence[Floats],
        questions: Sequence[Ints],
        rng: np.random.Generator,
    ) -> "Profiles":
        """Add the answers that the rivals' strategies give."""
        answers: list[Floats | None] = [None] * len(type_params)
        for index in side.rivals:
            if index in side.strategies and REPORTS.is_met(side):
                seat = side.real.seats[index]
                truthful = seat.situation(type_params[index], questions[index], rng)
                answers[index] = truthful.after(side.strategies[index]).answers.copy()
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
