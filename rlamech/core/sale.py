"""A batch of auctions among truthful bidders, whether questions come at once or in rounds."""

from collections.abc import Sequence
from dataclasses import dataclass

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch, Offer
from rlamech.core.interview import Interview, InterviewView
from rlamech.core.robustification import BaseBids
from rlamech.core.true_types import Types


@dataclass(frozen=True, eq=False)
class Sale:
    """Each list is by seat."""

    types: list[Types]
    questions: list[Ints]
    base_bids: list[BaseBids] | None  # None where her answers are bids on bundles
    offers: list[Offer]
    interview: Interview | None = None

    @property
    def distances(self) -> list[Floats]:
        """Of reports from the prior's support, where they are mapped to it."""
        return [each.distances for each in self.base_bids or () if each.distances is not None]


def truthful_sale(auction: AuctionBatch, type_params: Sequence[Floats]) -> Sale:
    market, bidders = auction.market, auction.situations(type_params)
    types, seats = [bidder.types for bidder in bidders], range(market.bidders)
    if not market.is_adaptive:
        bids = auction.bids_of_all([bidder.answers for bidder in bidders])
        return Sale(types, [bidder.questions for bidder in bidders], bids, auction.clear(bids))
    interview, _ = InterviewView(market, 0, types, auction.mechanism_seed, {}).play()
    asked = [interview.transcript(seat)[0] for seat in seats]
    return Sale(types, asked, interview.base_bids, interview.offers(seats), interview)
