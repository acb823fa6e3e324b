"""The seller's side of a batch of auctions: she asks, is given answers, and makes offers."""

from collections.abc import Sequence

import numpy as np

from rlamech.arrays import Floats, Ints
from rlamech.market import Market
from rlamech.randomness import draw_seed
from rlamech.robustify.composition import Entry
from rlamech.seat import Situation

Offer = tuple[Floats, Floats]  # one seat's allocation (batch, items) and payments (batch,)


class Round:
    """All of the seller's draws are made at the start, so a round can be cleared many times."""

    def __init__(self, market: Market, count: int, rng: np.random.Generator) -> None:
        self.market, self.count = market, count
        self.shifts = market.draw_shifts(rng, count)
        self.draws = [market.draw_for(seat, rng, count) for seat in range(market.bidders)]
        self.mechanism_seed = draw_seed(rng)

    def questions(self, seat: int) -> Ints:
        return self.draws[seat].questions

    def enter(self, seat: int, answers: Floats) -> Entry:
        reports = self.market.hear(seat, self.draws[seat], answers)
        return self.market.admit(seat, self.draws[seat], self.shifts, reports)

    def enter_all(self, answers: Sequence[Floats]) -> list[Entry]:
        return [self.enter(seat, given) for seat, given in enumerate(answers)]

    def clear(self, entries: Sequence[Entry], seats: Sequence[int] | None = None) -> list[Offer]:
        """The offers to `seats`, by default to all."""
        bids = np.stack([entry.bids for entry in entries], axis=1)
        outcome = self.market.mechanism(bids, np.random.default_rng(self.mechanism_seed))
        seats = range(len(entries)) if seats is None else seats
        return [self.market.award(seat, entries[seat], outcome) for seat in seats]

    def seat_bidders(self, rng: np.random.Generator) -> list[Situation]:
        """Draw a bidder for each seat, for simulations in which one process plays every part."""
        return [
            seat.situation(seat.population.sample(rng, self.count), self.questions(index))
            for index, seat in enumerate(self.market.seats)
        ]
