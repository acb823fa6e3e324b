"""A batch of auctions among truthful bidders, in any game."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Respondent, State, played
from rlamech.core.mechanism import Offer
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import transcript
from rlamech.core.true_types import Types


@dataclass(frozen=True, eq=False)
class Sale:
    """Each list is by seat."""

    bidders: list[Respondent]
    state: State
    offers: list[Offer]

    @property
    def types(self) -> list[Types]:
        return [bidder.types for bidder in self.bidders]

    @property
    def questions(self) -> list[Ints]:
        return [transcript(bidder.answered)[0] for bidder in self.bidders if bidder.answered]

    @cached_property
    def base_bids(self) -> list[BaseBids] | None:
        return self.state.base_bids()

    @property
    def distances(self) -> list[Floats]:
        """How far reports lie from the prior's support, where they are mapped to it."""
        return [each.distances for each in self.base_bids or () if each.distances is not None]


def truthful_sale(batch: AuctionBatch, type_params: Sequence[Floats]) -> Sale:
    bidders = truthful_bidders(batch, type_params)
    state = played(batch, bidders)
    return Sale(bidders, state, state.outcomes(range(len(bidders))))


def truthful_bidders(batch: AuctionBatch, type_params: Sequence[Floats]) -> list[Respondent]:
    batch.set_context(type_params[0])
    return [
        Respondent(seat, [i], seat.distribution.types(own), key=(batch.mechanism_seed, "play", i))
        for i, (seat, own) in enumerate(zip(batch.market.seats, type_params, strict=True))
    ]
