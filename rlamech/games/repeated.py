"""A sealed auction, run again and again among the same bidders.

Each round has its own questions, grid and luck. The mechanism may keep state from round to round,
bids are capped at the money that is left, and after each round a bidder is shown one row:

    her allocation, her payment, [the highest payment], [all bids], [the money she has left]

Her utility is the discounted sum of those of the rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.box import Box
from rlamech.core.game import Answers, Game, State, Turns
from rlamech.core.mechanism import Offer
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Turn
from rlamech.core.true_types import ExactTypes, Types
from rlamech.core.utility import Settlement, Utility

Shows = Literal["outcome", "price", "bids"]
_INHERITED = (
    "is_seller",
    "is_quasilinear",
    "is_black_box",
    "may_decline",
    "has_known_range",
    "rounding",
)


class Repeated(Game):
    has_no_roles = True

    def __init__(self, rounds: int, shows: Shows, discount: float) -> None:
        self.turns, self.shows = rounds, shows
        self.weights = discount ** np.arange(float(rounds))
        self.shows_seats = shows == "bids"

    def start(self, batch: AuctionBatch) -> State:
        return RepeatedState(batch, self)


class RepeatedState(State):
    def __init__(self, batch: AuctionBatch, game: Repeated) -> None:
        super().__init__(batch)
        self._game, self._turns = game, batch.opening
        self._own_market = replace(self.market, mechanism=self.market.mechanism.anew())
        self._sale = batch.in_round(0, self._own_market)
        budgets = np.array([[seat.budget] for seat in self.market.seats])
        self._left = np.tile(budgets, batch.count)
        self._has_budgets = bool(np.isfinite(budgets).any())
        self._shown: list[Floats] = []  # (bidders, batch, m) for each round
        self._bids: list[Floats] = []

    def turns(self) -> Turns:
        return self._turns

    def apply(self, answers: Answers) -> None:
        sale, seats = self._sale, range(self.market.bidders)
        entries = [self._capped_bids(seat, answers[seat]) for seat in seats]
        allocation, payments = map(np.array, zip(*sale.clear(entries), strict=True))
        self.overdraft = max(self.overdraft, float((payments - self._left).max()))
        self._left = np.maximum(self._left - payments, 0.0)
        bids = sale.as_given(np.stack([each.bids for each in entries], axis=1))
        if not self._bids or self.market.mechanism.keeps_state:
            self._bids.append(bids)
        self._shown.append(shown := self._feedback(allocation, payments, bids))
        self._turns = {}
        if len(self._shown) < self._game.turns:
            self._sale = self.batch.in_round(len(self._shown), self._own_market)
            self._turns = {seat: Turn(self._sale.questions(seat), shown[seat]) for seat in seats}

    def suppose(self, seat: int, questions: Ints) -> float:
        seats = range(self.market.bidders)
        self._sale.ask([questions if i == seat else self._sale.questions(i) for i in seats])
        return 0.0

    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        """An allocation lists that of each round, each followed by its payment."""
        width = self.market.valuation.items + 1
        tables = (np.hstack([shown[seat, :, :width] for shown in self._shown]) for seat in seats)
        return [(table, table[:, width - 1 :: width] @ self._game.weights) for table in tables]

    def given_bids(self) -> Floats:
        return np.dstack(self._bids)

    def _capped_bids(self, index: int, answers: Floats) -> BaseBids:
        """Scale a report down until the most that it offers is the money that she has left."""
        market, sale, seat = self.market, self._sale, self.market.seats[index]
        reports = market.recover_reports(index, sale.draws[index], answers)
        if math.isfinite(seat.budget):
            offered = market.valuation.largest_value(ExactTypes(seat.archetypes, reports).dense)
            # Rounded, so that 0.3 buys three items at 0.1. One bid is then exactly what is left.
            left = self._left[index].round(12 - math.ceil(math.log10(seat.budget or 1.0)))
            is_over = offered > left
            reports = reports.copy()
            reports[is_over] = reports[is_over] / offered[is_over, None] * left[is_over, None]
        return market.to_bids(index, sale.draws[index], sale.shifts, reports)

    def _feedback(self, allocation: Floats, payments: Floats, bids: Floats) -> Floats:
        public = []
        if self._game.shows != "outcome":
            sign = self.market.seats[0].utility.sign
            public.append(sign * (sign * payments).max(axis=0)[:, None])
        if self._game.shows == "bids":
            boxes = [seat.accepted_reports.with_origin() for seat in self.market.seats]
            table = bids[..., : len(boxes[0].low)].reshape(len(bids), -1)
            public.append(table if self.batch.has_come is None else Box.joined(boxes).clip(table))
        parts = [allocation, payments[..., None]]
        parts += [np.broadcast_to(part, (len(payments), *part.shape)) for part in public]
        if self._has_budgets:  # one who has none is shown 0
            parts.append(np.where(np.isfinite(self._left), self._left, 0.0)[..., None])
        return np.concatenate(parts, axis=2)


@dataclass(frozen=True, eq=False)
class Discounted(Utility):
    """The weighted sum of a utility over rounds. It takes the offers of a `RepeatedState`."""

    each_round: Utility
    weights: Floats

    is_linear = False

    def __post_init__(self) -> None:
        for name in _INHERITED:
            object.__setattr__(self, name, getattr(self.each_round, name))

    def span(self, money: float) -> float:
        length = float(self.weights.sum())
        return length * self.each_round.span(money / length)

    def first_round(self, allocation: Floats, payments: Floats) -> tuple[Utility, Floats, Floats]:
        items = self.valuation.items
        return self.each_round, allocation[:, :items], allocation[:, items]

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        tables = allocation.reshape(len(allocation), len(self.weights), -1).swapaxes(0, 1)
        rounds = [
            self.each_round.settle(values.in_round(number), table[:, :-1], table[:, -1])
            for number, table in enumerate(np.ascontiguousarray(tables))
        ]
        return Settlement(*np.tensordot(self.weights, rounds, 1))

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        raise NotImplementedError  # only the short cuts of a sealed game ask for it
