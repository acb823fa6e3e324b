"""A short cut for games with reports: work out the rivals' bids once, and hold them still.

A lie then costs one run of the mechanism, and it may be given as the report that it amounts to.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import SellerDraws
from rlamech.core.mechanism import Memo, Offer, Outcome
from rlamech.core.randomness import draw_seed, spread_uniforms, stream
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Situation, Strategy, Turn
from rlamech.core.utility import Settlement
from rlamech.deviations.needs import INDEPENDENT, REPORTS, require
from rlamech.deviations.party_types import columns_of
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView, View

_CALLS, _LEAST_CALL = 128, 8  # for one view, where a call shares a draw; and auctions in each


def draw_view(side: Side, count: int, rng: np.random.Generator, spread: bool = False) -> View:
    """Draw the quickest view that the game allows."""
    if REPORTS.is_met(side):
        return BidderView.draw(side, count, rng, spread=spread)
    return GameView.draw(side, count, rng)


@dataclass(frozen=True, eq=False)
class BidderView(View):
    draws: Sequence[SellerDraws]  # for each of the party's places
    shifts: Floats
    bids: Floats  # (batch, bidders, k): the rivals', as they reach the base mechanism
    seed: int  # of the mechanism's draws, and of the party's strategy's
    tiles: int = 1  # how many times over it holds the same draws
    memo: Memo = field(default_factory=dict)  # the mechanism's, which copies of this view share

    @classmethod
    def draw(
        cls,
        side: Side,
        count: int,
        rng: np.random.Generator,
        *,
        spread: bool = False,
        shifts: Floats | None = None,
        fixed: Mapping[int, Floats] | None = None,
    ) -> "BidderView":
        """With `spread`, independent types are quasi-random, so auctions depend on each other.

        `shifts` fix the grid. Independent types can be `fixed` for some seats.
        """
        require(side, "holding the rivals' bids still", REPORTS, *([INDEPENDENT] if fixed else []))
        market = side.market
        if market.joint is None:
            drawn = _independent_types(side, count, rng, spread) | dict(fixed or {})
        else:
            types = side.real.draw_types(rng, count, side.held_region, for_search=True)
            drawn = dict(enumerate(types))
        shifts = market.draw_shifts(rng, count) if shifts is None else shifts
        bids = np.zeros((count, market.bidders, market.seats[0].rank))
        for rival in side.rivals:
            draws = market.draw_for(rival, rng, count)
            truthful = market.seats[rival].situation(drawn[rival], draws.questions, rng)
            answers = truthful.after(side.strategies.get(rival)).answers
            reports = market.recover_reports(rival, draws, answers)
            bids[:, rival] = market.to_bids(rival, draws, shifts, reports).bids
        own = [market.draw_for(place, rng, count) for place in side.places]
        return cls(side, side.own_types(drawn), own, shifts, bids, draw_seed(rng))

    @classmethod
    def alone(
        cls, side: Side, type_params: Floats, rng: np.random.Generator, shifts: Floats | None = None
    ) -> "BidderView":
        """The party's part only: enough to question it, and to turn its answers into bids."""
        market, count = side.market, len(type_params)
        shifts = market.draw_shifts(rng, count) if shifts is None else shifts
        own = [market.draw_for(place, rng, count) for place in side.places]
        nobody = np.empty((count, 0, 0))
        return cls(side, type_params, own, shifts, nobody, draw_seed(rng.spawn(1)[0]))

    @property
    def call_size(self) -> int | None:
        """How many of its distinct auctions go in one call of the mechanism; None is all."""
        most = self.side.market.call_size
        return most and min(max(len(self) // self.tiles // _CALLS, _LEAST_CALL), most)

    def take(self, auctions: Ints) -> "BidderView":
        return replace(
            self,
            type_params=self.type_params.take(auctions, 0),
            draws=[own.take(auctions) for own in self.draws],
            shifts=self.shifts.take(auctions, 0),
            bids=self.bids.take(auctions, 0),
        )

    def tiled(self, times: int) -> "BidderView":
        if times == 1:
            return self
        return replace(self.take(np.tile(np.arange(len(self)), times)), tiles=times * self.tiles)

    def for_each(self, candidates: int) -> Iterator[tuple[slice, "BidderView"]]:
        """Yield runs of candidates, each with this view repeated for them, in good batches."""
        step = min(max(self.side.market.batch_size // len(self), 1), candidates)
        tiled = self.tiled(step)
        for start in range(0, candidates, step):
            stop = min(start + step, candidates)
            yield slice(start, stop), tiled if stop - start == step else self.tiled(stop - start)

    def asking(self, questions: Sequence[Ints]) -> "BidderView":
        """Return this view with other questions for each place."""
        pairs = zip(self.draws, questions, strict=True)
        return replace(self, draws=[replace(own, questions=rows) for own, rows in pairs])

    def situation(self) -> Situation:
        turns, rng = [Turn(own.questions) for own in self.draws], stream(self.seed, "play")
        return self.side.seat.situation_in(self.types, turns, None, rng).after(self.side.baseline)

    def recover_reports(self, answers: Floats) -> Floats:
        places = self.side.seat.places
        said = columns_of(answers, [place.protocol.queries for place in places])
        parts = zip(places, self.draws, said, strict=True)
        return np.hstack([place.read(own.questions, part, own.noise) for place, own, part in parts])

    def baseline_reports(self, situation: Situation) -> Floats:
        """Return the usual reports. Without noise, the party has worked them out already."""
        if situation.seat.channel.noise:
            return self.recover_reports(situation.answers)
        return situation.report

    def to_bids(self, reports: Floats) -> list[BaseBids]:
        """Return each place's way into the base mechanism."""
        parts = zip(self.side.places, self.draws, self.side.split(reports), strict=True)
        return [self.side.market.to_bids(i, own, self.shifts, said) for i, own, said in parts]

    def offer(self, reports: Floats) -> Offer:
        """Return what the party gets and pays, if its answers amount to `reports`."""
        return self.offer_for(self.to_bids(reports))

    def offer_for(self, entries: Sequence[BaseBids]) -> Offer:
        market, places = self.side.market, self.side.places
        self.side.charge(len(self))
        for place, entry in zip(places, entries, strict=True):
            self.bids[:, place] = entry.bids
        rng = np.random.default_rng(self.seed)
        if market.call_size is not None:
            outcome = self._in_calls(rng)
        elif len(places) == 1:
            outcome = market.mechanism.for_seat(places[0], self.bids, rng, self.memo)
        else:
            outcome = market.mechanism(self.bids, rng)
        pairs = zip(places, entries, strict=True)
        return self.side.offer([market.outcome_for(*own, outcome) for own in pairs])

    def _in_calls(self, rng: np.random.Generator) -> Outcome:
        """One call would show a search only one of the mechanism's shared draws. So make many,
        each with all the copies of a few auctions, whose lies then still meet the same luck."""
        draws = len(self) // self.tiles
        by_draw = np.arange(len(self)).reshape(self.tiles, draws).T.ravel()
        size = (self.call_size or draws) * self.tiles
        allocation, payments = self.side.market.mechanism.in_calls(self.bids[by_draw], rng, size)
        back = np.arange(len(self)).reshape(draws, self.tiles).T.ravel()
        return allocation[back], payments[back]

    def settle(self, reports: Floats) -> Settlement:
        return self.side.seat.utility.settle(self.values, *self.offer(reports))

    def utility(self, reports: Floats) -> Floats:
        return self.settle(reports).utilities

    def utility_of(self, lie: Strategy | None) -> Floats:
        if lie is None:
            return self.utility(self.baseline_reports(self._situation))
        return self.utility(self.recover_reports(self._situation.after(lie).answers))

    @cached_property
    def _situation(self) -> Situation:
        return self.situation()


def _independent_types(
    side: Side, count: int, rng: np.random.Generator, spread: bool
) -> dict[int, Floats]:
    """The rivals come first, since quasi-random numbers are most even in their first axes."""
    seats = [*side.rivals, *side.party.members]
    distributions = [side.real.seats[seat].distribution for seat in seats]
    *cuts, axes = accumulate(each.uniform_count for each in distributions)
    uniforms = spread_uniforms(rng, count, axes) if spread else rng.random((count, axes))
    parts = zip(seats, distributions, np.split(uniforms, cuts, axis=1), strict=True)
    return {seat: distribution.draw(own) for seat, distribution, own in parts}
