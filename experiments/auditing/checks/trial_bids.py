"""Auctions on which to test a mechanism: one seat bids anything, and her rivals as they would.

These are the auctions on which regret depends. Others are left out on purpose. If values are
continuous, for instance, it does not matter who would win a tie.
"""

import numpy as np

from rlamech.agents.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.market import Market
from rlamech.core.seat import Strategies


def trial_bids(
    market: Market,
    seat: int,
    count: int,
    strategies: Strategies,
    rng: np.random.Generator,
    names: int = 0,
) -> Floats:
    """(count, bidders + names, k), as they reach the base mechanism. The `names` are hers too."""
    view, region = (
        BidderView.draw(market, seat, count, rng, strategies),
        Region.of(market.seats[seat]),
    )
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

    def own_bids() -> Floats:
        kind = rng.choice(len(kinds), size=(count, 1), p=[0.25, 0.25, 0.2, 0.1, 0.2])
        return view.to_bids(np.choose(kind, kinds)).bids

    view.bids[:, seat] = own_bids()
    return np.hstack([view.bids, *(own_bids()[:, None] for _ in range(names))])


def outcome_table(allocation: Floats, payments: Floats, stake: float) -> Floats:
    """An outcome as one array, (batch, bidders, items + 1), with payments as shares of `stake`."""
    return np.dstack([allocation, payments / stake])


def differ(first: Floats, second: Floats, tolerance: float) -> np.ndarray:
    """For each auction of two outcome tables, whether they differ by more than rounding."""
    allowed = tolerance * np.maximum(np.abs(first), 1.0)
    return (np.abs(first - second) > allowed).reshape(len(first), -1).any(axis=1)
