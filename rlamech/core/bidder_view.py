"""A batch of auctions seen from one seat, with everything but her own answers already drawn.

Environments and searches play the truth and any number of lies in one view, so that their
differences carry little noise. A searcher is shown utilities, never the inside of a view.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market, Sampling, SellerDraws
from rlamech.core.mechanism import Memo
from rlamech.core.randomness import draw_seed, stream
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Situation, Strategies, Strategy
from rlamech.core.true_types import Types
from rlamech.core.utility import Settlement

_CALLS, _LEAST_CALL = 128, 8  # for one view, where a call shares a draw; and auctions in each


@dataclass(frozen=True, eq=False)
class BidderView:
    market: Market
    seat: int
    type_params: Floats  # her types
    draws: SellerDraws  # for her seat
    shifts: Floats
    bids: Floats  # (batch, bidders, k): the opponents', as they reach the base mechanism
    seed: int  # of the mechanism's draws, and of her strategy's
    baseline: Strategy | None  # how she plays unless she deviates
    tiles: int = 1  # how many times over it holds the same draws
    memo: Memo = field(default_factory=dict)  # the mechanism's, which copies of this view share

    @classmethod
    def draw(
        cls,
        market: Market,
        seat: int,
        count: int,
        rng: np.random.Generator,
        strategies: Strategies,
        *,
        spread: bool = False,
        shifts: Floats | None = None,
        fixed: Mapping[int, Floats] | None = None,
        within: SignalRegion | None = None,
    ) -> "BidderView":
        """With `spread`, independent types are quasi-random, so auctions depend on each other.

        `shifts` fix the grid. Independent types can be `fixed` for some seats, and joint ones kept
        `within` a region.
        """
        how = Sampling(spread, shifts, fixed, within)
        type_params, shifts, bids = market.draw_around([seat], count, rng, strategies, how)
        draws = market.draw_for(seat, rng, count)
        seed, baseline = draw_seed(rng), strategies.get(seat)
        return cls(market, seat, type_params, draws, shifts, bids, seed, baseline)

    @classmethod
    def alone(
        cls,
        market: Market,
        seat: int,
        type_params: Floats,
        rng: np.random.Generator,
        strategies: Strategies,
        shifts: Floats | None = None,
    ) -> "BidderView":
        """Her side only: enough to question her, and to turn her answers into bids."""
        shifts = market.draw_shifts(rng, len(type_params)) if shifts is None else shifts
        draws = market.draw_for(seat, rng, len(type_params))
        nobody = np.empty((len(type_params), 0, 0))
        seed = draw_seed(rng.spawn(1)[0])
        return cls(market, seat, type_params, draws, shifts, nobody, seed, strategies.get(seat))

    def __len__(self) -> int:
        return len(self.bids)

    @property
    def call_size(self) -> int | None:
        """How many of its distinct auctions go in one call of the mechanism; None is all."""
        most = self.market.call_size
        return most and min(max(len(self) // self.tiles // _CALLS, _LEAST_CALL), most)

    def take(self, auctions: Ints) -> "BidderView":
        return replace(
            self,
            type_params=self.type_params.take(auctions, 0),
            draws=self.draws.take(auctions),
            shifts=self.shifts.take(auctions, 0),
            bids=self.bids.take(auctions, 0),
        )

    def tiled(self, times: int) -> "BidderView":
        if times == 1:
            return self
        return replace(self.take(np.tile(np.arange(len(self)), times)), tiles=times * self.tiles)

    def for_each(self, candidates: int) -> Iterator[tuple[slice, "BidderView"]]:
        """Runs of candidates, each with this view repeated for them, in batches of a good size."""
        step = min(max(self.market.batch_size // len(self), 1), candidates)
        tiled = self.tiled(step)
        for start in range(0, candidates, step):
            stop = min(start + step, candidates)
            yield slice(start, stop), tiled if stop - start == step else self.tiled(stop - start)

    @cached_property
    def types(self) -> Types:
        return self.market.seats[self.seat].distribution.types(self.type_params)

    @cached_property
    def values(self) -> Types:
        return self.market.seats[self.seat].distribution.values(self.type_params, self.types)

    def with_types(self, type_params: Floats) -> "BidderView":
        self.market.require_independence("swapping in another type")
        return replace(self, type_params=type_params)

    def situation(self) -> Situation:
        seat, rng = self.market.seats[self.seat], stream(self.seed, "play")
        return seat.situation_of(self.types, self.draws.questions, rng).after(self.baseline)

    def recover_reports(self, answers: Floats) -> Floats:
        return self.market.recover_reports(self.seat, self.draws, answers)

    def baseline_reports(self, situation: Situation) -> Floats:
        """Her reports if she does not deviate. Without noise, she has worked them out already."""
        return (
            self.recover_reports(situation.answers)
            if situation.seat.channel.noise
            else situation.report
        )

    def to_bids(self, reports: Floats) -> BaseBids:
        return self.market.to_bids(self.seat, self.draws, self.shifts, reports)

    def offer(self, base_bids: BaseBids) -> tuple[Floats, Floats]:
        """Her allocation and payments, if she enters the base mechanism so."""
        self.market.enter(self.seat, base_bids, self.bids)
        rng = np.random.default_rng(self.seed)
        if self.market.call_size is None:
            outcome = self.market.mechanism.for_seat(self.seat, self.bids, rng, self.memo)
            return self.market.outcome_for(self.seat, base_bids, outcome)
        return self.market.outcome_for(self.seat, base_bids, self._in_calls(rng))

    def _in_calls(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """One call would show a search only one of the mechanism's shared draws. So make many,
        each with all the copies of a few auctions, whose lies then still meet the same luck."""
        draws = len(self) // self.tiles
        by_draw = np.arange(len(self)).reshape(self.tiles, draws).T.ravel()
        size = (self.call_size or draws) * self.tiles
        allocation, payments = self.market.mechanism.in_calls(self.bids[by_draw], rng, size)
        back = np.arange(len(self)).reshape(draws, self.tiles).T.ravel()
        return allocation[back], payments[back]

    def settle(self, reports: Floats) -> Settlement:
        """What comes of it for her, if her answers amount to `reports`."""
        utility = self.market.seats[self.seat].utility
        return utility.settle(self.values, *self.offer(self.to_bids(reports)))

    def utility(self, reports: Floats) -> Floats:
        return self.settle(reports).utilities

    def utility_of(self, lie: Strategy | None) -> Floats:
        """If she answers by `lie`; with None, if she does not deviate."""
        situation = self._situation
        if lie is None:
            return self.utility(self.baseline_reports(situation))
        return self.utility(self.recover_reports(situation.after(lie).answers))

    @cached_property
    def _situation(self) -> Situation:
        return self.situation()
