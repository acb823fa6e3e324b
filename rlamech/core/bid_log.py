"""A log of past auctions, as it was read."""

from dataclasses import dataclass

from rlamech.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class BidLog:
    bids: Floats  # one for each bidder in each auction, auction after auction
    counts: Ints | None = None  # the bids in each auction, which may be 0; None if none is named
    facts: Floats | None = None  # (auctions, c): the columns that `context` names
    scales: Floats | None = None  # (auctions,), all above 0: the column that `scale` names
    prices: Floats | None = None  # (auctions,): what was paid; NaN where the log does not say
    bidders: Ints | None = None  # a number for whoever made each bid


def starts_of(counts: Ints) -> Ints:
    """Return where each run of bids begins, if runs of these `counts` follow each other."""
    return counts.cumsum() - counts
