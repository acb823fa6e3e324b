"""The seller's draws for a batch of auctions, and the base mechanism run on them."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.errors import InputError
from rlamech.core.market import MANY_BIDDERS, Market
from rlamech.core.mechanism import Memo, Offer
from rlamech.core.randomness import draw_seed, stream
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Turn
from rlamech.core.valuation import TOLERANCE


class AuctionBatch:
    """All of the draws are made at the start, so a batch can be played many times over."""

    def __init__(self, market: Market, count: int, rng: np.random.Generator) -> None:
        self.market, self.count = market, count
        self.shifts = market.draw_shifts(rng, count)
        self.draws = [market.draw_for(seat, rng, count) for seat in range(market.bidders)]
        self.mechanism_seed = draw_seed(rng)
        self.memo: Memo = {}  # for a game to keep work that the next playing may need again
        self.contexts: Floats | None = None  # (rounds, batch, c)
        self.has_come: Bools | None = None  # (batch, bidders), unless all always do
        if market.attendance is not None:
            self.has_come = rng.random((count, market.bidders)) < market.attendance

    def stratify(self, seats: Sequence[int], block_size: int) -> None:
        """Give each of the first blocks of auctions its own halves of the range of the grid's
        shift and of these seats' resampling. That takes 2^(1 + seats) blocks."""
        axes = [self.shifts, *(self.draws[seat].resampling for seat in seats)]
        blocks = np.repeat(np.arange(2 ** len(axes)), block_size)
        for bit, uniforms in enumerate(axes):
            first = uniforms[: len(blocks), :1]
            first[:] = np.minimum(
                (first + (blocks[:, None] >> bit & 1)) / 2, np.nextafter(1.0, 0.0)
            )

    def set_context(self, type_params: Floats) -> None:
        """A context is drawn with the types. Take it from those of any one bidder."""
        self.contexts = self.market.joint.contexts(type_params) if self.market.joint else None
        self._count_bidders()

    def admit(self, seats: Sequence[int]) -> None:
        """Let these seats have come, since regret is that of a bidder who did.

        Where the context says who came, that stands, and a false name comes with its owner.
        """
        if self.has_come is not None and self.market.counts_bidders:
            names = [seat for seat in seats if self.market.seats[seat].is_false_name]
            self.has_come[:, names] = self.has_come[:, [seats[0]]]
        elif self.has_come is not None:
            self.has_come[:, list(seats)] = True

    def _count_bidders(self) -> None:
        if self.contexts is not None and self.market.counts_bidders:
            self.has_come = np.arange(self.market.bidders) < self.contexts[0][:, :1]

    def in_round(self, number: int, market: Market) -> "AuctionBatch":
        """Return the draws for one round of a repeated auction, which `market` is to run."""
        sale = copy.copy(self)
        if number:
            sale = AuctionBatch(market, self.count, stream(self.mechanism_seed, "round", number))
        sale.market, sale.has_come = market, self.has_come
        sale.contexts = None if self.contexts is None else self.contexts[number:]
        sale._count_bidders()
        return sale

    def take(self, auctions: Ints, mechanism_seed: int) -> "AuctionBatch":
        """Return some of its auctions, which the mechanism will run with other luck."""
        part = object.__new__(AuctionBatch)
        part.market, part.count, part.memo = self.market, len(auctions), {}
        part.shifts, part.mechanism_seed = self.shifts.take(auctions, 0), mechanism_seed
        part.draws = [draws.take(auctions) for draws in self.draws]
        part.contexts = None if self.contexts is None else self.contexts[:, auctions]
        part.has_come = None if self.has_come is None else self.has_come[auctions]
        return part

    def tiled(self, times: int) -> "AuctionBatch":
        if (key := ("tiled", times)) not in self.memo:
            self.memo[key] = self.take(np.tile(np.arange(self.count), times), self.mechanism_seed)
        return self.memo[key]

    def as_given(self, bids: Floats) -> Floats:
        """Return bids as the mechanism takes them, with stand-ins and any context."""
        if self.has_come is not None:
            bids = np.where(self.has_come[..., None], bids, self.market.stand_ins)
        if not (size := self.market.mechanism.context_size):
            return bids
        assert self.contexts is not None
        return np.dstack(
            [bids, np.broadcast_to(self.contexts[0][:, None], (*bids.shape[:2], size))]
        )

    def require_no_ghosts(self, bids: Floats, allocation: Floats) -> None:
        """One who stayed away may be handed what nobody wants. She must not take it from another,
        nor supply it, since only her own side of that could be undone."""
        if self.has_come is None:
            return
        is_seller = np.array([seat.utility.is_seller for seat in self.market.seats])
        has_won = (allocation > TOLERANCE).any(axis=2)
        is_keen = is_seller | (bids[..., : self.market.seats[0].rank] > 0).any(axis=2)
        is_denied = (self.has_come & is_keen & ~has_won).any(axis=1, keepdims=True)
        is_wrong = has_won & ~self.has_come & (is_denied | (is_seller & ~is_seller.all()))
        if is_wrong.any():
            row, seat = np.argwhere(is_wrong)[0]
            raise InputError(
                f"prior: bidder {seat} stayed away, and yet the mechanism let her win "
                f"with the bid {self.market.stand_ins[seat].tolist()} that stands in for her. The "
                f"bids were {self.as_given(bids)[row].tolist()!s:.300}. It must leave that bid out."
            )

    def if_present(self, seat: int, offer: Offer) -> Offer:
        if self.has_come is None:
            return offer
        return offer[0] * self.has_come[:, [seat]], offer[1] * self.has_come[:, seat]

    def ask(self, questions: Sequence[Ints]) -> None:
        """Put these questions to the seats, in place of those that were drawn."""
        pairs = zip(self.draws, questions, strict=True)
        self.draws = [replace(draws, questions=rows) for draws, rows in pairs]

    def questions(self, seat: int) -> Ints:
        return self.draws[seat].questions

    @cached_property
    def opening(self) -> dict[int, Turn]:
        """A turn for every seat, with the questions that were drawn for her."""
        return {seat: Turn(draws.questions) for seat, draws in enumerate(self.draws)}

    def bids_of(self, seat: int, answers: Floats) -> BaseBids:
        reports = self.market.recover_reports(seat, self.draws[seat], answers)
        return self.market.to_bids(seat, self.draws[seat], self.shifts, reports)

    def clear(self, entries: Sequence[BaseBids], seats: Sequence[int] | None = None) -> list[Offer]:
        """The offers to `seats`, by default to all."""
        outcome = self.base_outcome(bids := [base_bids.bids for base_bids in entries])
        if self.has_come is not None:
            self.require_no_ghosts(np.stack(bids, axis=1), outcome[0])
        seats = range(len(entries)) if seats is None else seats
        return [self.if_present(i, self.market.outcome_for(i, entries[i], outcome)) for i in seats]

    def base_outcome(self, bids: Sequence[Floats]) -> Offer:
        """Of the base mechanism on each seat's bids, always with the same random draws."""
        rng = np.random.default_rng(self.mechanism_seed)
        mechanism = self.market.mechanism
        if len(bids) >= MANY_BIDDERS and not mechanism.keeps_state:
            given = self.as_given(np.stack(bids).swapaxes(0, 1))
            return self._clear_in_blocks(given.swapaxes(0, 1), rng)
        return mechanism.in_calls(self.as_given(np.stack(bids, axis=1)), rng, self.market.call_size)

    def _clear_in_blocks(self, bids: Floats, rng: np.random.Generator) -> Offer:
        """Seats want their own numbers side by side, and the mechanism those of one auction.

        Changing between the two a block at a time keeps it within the cache.
        """
        bidders, items = len(bids), self.market.valuation.items
        allocation, payments = np.empty((bidders, self.count, items)), np.empty(bids.shape[:2])
        call_size = self.market.call_size
        step = max(self.market.largest_call // (call_size or 1), 1) * (call_size or 1)
        for start in range(0, self.count, step):
            block = slice(start, start + step)
            won, paid = self.market.mechanism.in_calls(
                np.ascontiguousarray(bids[:, block].swapaxes(0, 1)), rng, call_size
            )
            allocation[:, block], payments[:, block] = won.swapaxes(0, 1), paid.T
        return allocation.swapaxes(0, 1), payments.T
