"""Auctions on which to test a mechanism: one seat bids anything, and her rivals as they would.

These are the auctions on which regret depends. Others are left out on purpose. If values are
continuous, for instance, it does not matter who would win a tie.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, repeat

import numpy as np

from rlamech.agents.search.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.market import Market
from rlamech.core.seat import Strategies, Strategy


def trial_bids(
    market: Market,
    seat: int,
    count: int,
    strategies: Strategies,
    rng: np.random.Generator,
    names: int = 0,
    lies: Sequence[Strategy] = (),
) -> Floats:
    """(count, bidders + names, k), as they reach the base mechanism. The `names` are hers too.

    Given `lies`, she tells one of those in each auction.
    """
    view = BidderView.draw(market, seat, count, rng, strategies)
    tried = trial_reports(view, rng)
    if lies:
        told = np.array([view.situation().after(lie).report for lie in lies])
        tried = repeat(told[rng.integers(len(lies), size=count), np.arange(count)])
    own = [view.to_bids(reports).bids for reports in islice(tried, 1 + names)]
    view.bids[:, seat] = own[0]
    return np.hstack([view.bids, *(bids[:, None] for bids in own[1:])])


def trial_reports(view: BidderView, rng: np.random.Generator) -> Iterator[Floats]:
    """Batch after batch of reports for her seat: the truth, and lies of several kinds."""
    region, count = Region.of(view.market.seats[view.seat]), len(view)
    baseline = view.baseline_reports(view.situation())
    anywhere = region.at(rng.random(baseline.shape))
    is_edited = np.arange(baseline.shape[1]) == rng.integers(baseline.shape[1], size=(count, 1))
    kinds = [
        baseline,
        anywhere,
        np.where(is_edited, anywhere, baseline),
        region.at(rng.integers(2, size=baseline.shape) * 1.0),
        region.moved(view.bids.max(axis=1), rng.uniform(1e-3, 0.05, baseline.shape)),  # to win
    ]
    while True:
        kind = rng.choice(len(kinds), size=(count, 1), p=[0.25, 0.25, 0.2, 0.1, 0.2])
        yield np.choose(kind, kinds)


def ordinary_bids(market: Market, count: int, rng: np.random.Generator, names: int) -> Floats:
    """The truthful bids of all, and of so many further bidders like the first."""
    views = [BidderView.draw(market, 0, count, rng, {}) for _ in range(1 + names)]
    own = [view.to_bids(view.baseline_reports(view.situation())).bids for view in views]
    return np.hstack([own[0][:, None], views[0].bids[:, 1:], *(bids[:, None] for bids in own[1:])])


def outcome_table(allocation: Floats, payments: Floats, stake: float) -> Floats:
    """An outcome as one array, (batch, bidders, items + 1), with payments as shares of `stake`."""
    return np.dstack([allocation, payments / stake])


def differ(first: Floats, second: Floats, tolerance: float) -> np.ndarray:
    """For each auction of two outcome tables, whether they differ by more than rounding."""
    allowed = tolerance * np.maximum(np.abs(first), 1.0)
    return (np.abs(first - second) > allowed).reshape(len(first), -1).any(axis=1)
