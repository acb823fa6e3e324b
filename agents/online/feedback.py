"""What a bidder is told after an auction, and what that lets her work out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Answers
from rlamech.core.market import Market
from rlamech.core.mechanism import Offer
from rlamech.core.randomness import stream
from rlamech.core.seat import Situation, Strategy

Shows = Literal["outcome", "price", "bids"]  # as in [repeat]; each adds to the one before
SHOWS = ("outcome", "price", "bids")
_PROFILES, _RIVAL_LEVELS = 2_048, 97


@dataclass(frozen=True, eq=False)
class Feedback:
    situation: Situation  # her last turn, as she answered it
    utility: Floats  # (runs,)
    allocation: Floats  # (runs, items)
    payment: Floats  # (runs,)
    price: Floats | None  # (runs,): the highest payment, if it is shown
    bids: Floats | None  # (runs, bidders, k), if they are shown
    alternatives: Floats | None  # (count, runs): her utility, had she given each of hers


class OnlineLearner(Protocol):
    @property
    def alternatives(self) -> Floats | None:
        """Other answers that she weighs in this auction: (count, runs, answers)."""

    def answers(self, situation: Situation) -> Floats: ...

    def learn(self, feedback: Feedback) -> None: ...

    def strategy(self, run: int) -> Strategy | None:
        """Return the play that one run has come to, frozen, for any batch of her types."""


def highest_payment(market: Market, offers: Sequence[Offer]) -> Floats:
    sign = market.seats[0].utility.sign
    return sign * np.max([sign * payments for _, payments in offers], axis=0)


def replayed(
    batch: AuctionBatch, answers: Answers, seat: int, alternatives: Floats, seats: Sequence[int]
) -> list[Offer]:
    """Return the offers to `seats` in a game of one turn, had `seat` given each alternative."""
    count = len(alternatives)
    state = batch.market.game.start(batch.tiled(count))
    others = {index: np.tile(own, (count, 1)) for index, own in answers.items() if index != seat}
    state.apply(others | {seat: alternatives.reshape(count * batch.count, -1)})
    return state.outcomes(seats)


def revealed_by_price(market: Market, seat: int, levels: Floats) -> Bools:
    """Return whether, after bid i, her outcome and the price always settle what bid j would bring.

    At the first price they settle every higher bid, and at the second every lower one. It is found
    by trial: bid j must fare alike against all the rivals who look alike after bid i.
    """
    rng, count = stream(0, "revealed"), min(_PROFILES, market.batch_size)
    batch = AuctionBatch(market, count, rng)
    batch.set_context(market.draw_types(rng, count)[0])
    batch.admit([seat])
    answers, seats = _rival_bids(market, levels, count, rng), range(market.bidders)
    outcomes, signals = [], []
    for level in levels:
        offers = replayed(batch, answers, seat, np.full((1, count, 1), level), seats)
        outcomes.append(_labels(*offers[seat]))
        signals.append(_labels(outcomes[-1], highest_payment(market, offers)))
    revealed = np.eye(len(levels), dtype=bool)
    for row, signal in zip(revealed, signals, strict=True):
        _, firsts = np.unique(signal, return_index=True)
        if len(firsts) < count / 4:  # or too few look alike to tell
            row |= [(outcome == outcome[firsts[signal]]).all() for outcome in outcomes]
    return revealed


def _rival_bids(
    market: Market, levels: Floats, count: int, rng: np.random.Generator
) -> Mapping[int, Floats]:
    """Those of one auction are near each other, so that all may be low. None ties with a level."""
    accepted = market.seats[0].accepted_reports
    low, high = np.min([accepted.low[0], *levels]), np.max([accepted.high[0], *levels])
    ends = np.unique([*levels, *np.linspace(low, high, _RIVAL_LEVELS)])
    between = (ends[1:] + ends[:-1]) / 2
    first, last = np.sort(rng.integers(len(between), size=(2, count, 1)), axis=0)
    return {seat: between[rng.integers(first, last + 1)] for seat in range(market.bidders)}


def _labels(*columns: Floats) -> np.ndarray:
    """Return a number for each row, which is the same for equal rows."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
