"""Play a game on all kinds of bids, to learn how long it lasts and what it shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.game import played
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Situation, turns_so_far
from rlamech.games.sale import truthful_bidders

_AUCTIONS = 96


@dataclass(frozen=True)
class _Erratic:
    """In some auctions all bid the most, in some the least, in some as usual; else at random."""

    def answers(self, situation: Situation) -> Floats:
        assert situation.rng is not None
        shares = situation.rng.random(situation.answers.shape)
        shares[:4], shares[4:8] = 1.0, 0.0
        answers = situation.seat.own_answers.at(shares)
        answers[8::3] = situation.answers[8::3]
        return answers


def survey(market: Market) -> tuple[int, Box]:
    """Return the most turns that any seat had, and the range of each number that was shown."""
    rng = stream(0, "survey of the game")
    type_params, batch = market.draw_types(rng, _AUCTIONS), AuctionBatch(market, _AUCTIONS, rng)
    bidders = truthful_bidders(batch, type_params)
    for bidder in bidders:
        bidder.lie = _Erratic()
    _require_repeatable(market, type_params)
    played(batch, bidders)
    histories = [turns_so_far(bidder.answered) for bidder in bidders if bidder.answered]
    shown = [turn.shown for turns in histories for turn in turns if turn.shown is not None]
    low, high = np.zeros((2, max((each.shape[1] for each in shown), default=0)))
    for each in shown:
        width = each.shape[1]
        low[:width] = np.minimum(low[:width], each.min(axis=0))
        high[:width] = np.maximum(high[:width], each.max(axis=0))
    return max(map(len, histories)), Box(low, high)


def _require_repeatable(market: Market, type_params: Sequence[Floats]) -> None:
    """Each process plays bids.truthful for itself, so a hidden generator would repeat its draws."""
    for seat, own in dict(zip(market.seats, type_params, strict=True)).items():
        rows = seat.ask(stream(0, "opening"), len(own))
        first, again = (seat.situation(own, rows, stream(0, "twice")).answers for _ in range(2))
        if not np.array_equal(first, again):
            raise InputError(
                "bids.truthful gives other bids when it is called again. Give it an argument "
                "named rng, and take every random number from that."
            )
