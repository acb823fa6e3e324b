"""A batch of auctions from one party's side, with everything but its own answers already drawn.

Searches and environments play the truth and any number of lies in one view, so that their
differences carry little noise. A searcher is shown utilities, never the inside of a view.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Respondent, State, played
from rlamech.core.seat import Strategy
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement
from rlamech.deviations.needs import INDEPENDENT, require
from rlamech.deviations.side import Side


@dataclass(frozen=True, eq=False)
class View(ABC):
    side: Side
    type_params: Floats  # the party's own

    def __len__(self) -> int:
        return len(self.type_params)

    @cached_property
    def types(self) -> Types:
        return self.side.seat.distribution.types(self.type_params)

    @cached_property
    def values(self) -> Types:
        return self.side.seat.distribution.values(self.type_params, self.types)

    def with_types(self, type_params: Floats) -> Self:
        require(self.side, "swapping in another type", INDEPENDENT)
        return replace(self, type_params=type_params)

    @abstractmethod
    def utility_of(self, lie: Strategy | None) -> Floats:
        """Return the party's utility if it answers by `lie`; with None, if it does not deviate."""


@dataclass(frozen=True, eq=False)
class GameView(View):
    """It suits any game: each lie plays the whole of it again, against the same rivals."""

    rivals: Mapping[int, Types]
    batch: AuctionBatch

    @classmethod
    def draw(cls, side: Side, count: int, rng: np.random.Generator) -> "GameView":
        type_params = side.real.draw_types(rng, count, side.held_region, for_search=True)
        view = cls.of(side, type_params, AuctionBatch(side.market, count, rng))
        held = side.held_type
        return view if held is None else view.with_types(np.repeat(held, count, axis=0))

    @classmethod
    def of(cls, side: Side, type_params: Sequence[Floats], batch: AuctionBatch) -> "GameView":
        """`type_params` are those of every bidder."""
        seats = side.real.seats
        batch.set_context(type_params[0])
        batch.admit(side.places)
        rivals = {i: seats[i].distribution.types(type_params[i]) for i in side.rivals}
        return cls(side, side.own_types(type_params), rivals, batch)

    def bidders(self, lie: Strategy | None = None) -> list[Respondent]:
        """Return the party and then its rivals, before their first turns."""
        side, key = self.side, (self.batch.mechanism_seed, "play")
        own = Respondent(side.seat, side.places, self.types, side.baseline, lie)
        bidders = [own] + [
            Respondent(side.real.seats[i], [i], types, side.strategies.get(i))
            for i, types in self.rivals.items()
        ]
        return [replace(each, key=(*key, each.places[0])) for each in bidders]

    def play(self, lie: Strategy | None = None) -> tuple[State, list[Respondent]]:
        """Return the end of the game and its `bidders`. That costs nothing until it is settled."""
        bidders = self.bidders(lie)
        return played(self.batch, bidders), bidders

    def settle(self, state: State) -> Settlement:
        self.side.charge(len(self))
        offer = self.side.offer(state.outcomes(self.side.places))
        return self.side.seat.utility.settle(self.values, *offer)

    def utility_of(self, lie: Strategy | None) -> Floats:
        return self.settle(self.play(lie)[0]).utilities
