"""Auctions on which to test a mechanism: one seat bids anything, and her rivals as they would.

These are the auctions on which regret depends. Others are left out on purpose. If values are
continuous, for instance, it does not matter who would win a tie.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from rlamech.agents.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.seat import Strategy
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView


def trial_bids(
    side: Side, count: int, rng: np.random.Generator, names: int = 0, lies: Sequence[Strategy] = ()
) -> Floats:
    """(count, bidders + names, k), as they reach the base mechanism. The `names` are hers too.

    Given `lies`, she tells one of those in each auction.
    """
    view, (seat,) = GameView.draw(side, count, rng), side.places
    if lies:
        return _one_of([_final_bids(view, lie) for lie in lies], rng)
    bids, batch = _final_bids(view), view.batch
    tried = _trial_reports(Region.of(side.seat), bids[:, seat], bids, rng)
    to_bids = partial(side.market.to_bids, seat, batch.draws[seat], batch.shifts)
    return _seated(bids, seat, [to_bids(reports).bids for reports in islice(tried, 1 + names)])


def _final_bids(view: GameView, lie: Strategy | None = None) -> Floats:
    return np.stack([each.bids for each in view.play(lie)[0].base_bids() or ()], axis=1)


def _one_of(batches: Sequence[Floats], rng: np.random.Generator) -> Floats:
    count = len(batches[0])
    return np.array(batches)[rng.integers(len(batches), size=count), np.arange(count)]


def _seated(bids: Floats, seat: int, own: Sequence[Floats]) -> Floats:
    """The first of her `own` bids takes her seat, and the others further ones."""
    bids[:, seat] = own[0]
    return np.hstack([bids, *(each[:, None] for each in own[1:])])


def _trial_reports(
    region: Region, baseline: Floats, bids: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield batch after batch of reports: her `baseline`, and lies of several kinds."""
    count = len(baseline)
    anywhere = region.at(rng.random(baseline.shape))
    is_edited = np.arange(baseline.shape[1]) == rng.integers(baseline.shape[1], size=(count, 1))
    kinds = [
        baseline,
        anywhere,
        np.where(is_edited, anywhere, baseline),
        region.at(rng.integers(2, size=baseline.shape) * 1.0),
        region.moved(bids.max(axis=1), rng.uniform(1e-3, 0.05, baseline.shape)),  # to win
    ]
    while True:
        kind = rng.choice(len(kinds), size=(count, 1), p=[0.25, 0.25, 0.2, 0.1, 0.2])
        yield np.choose(kind, kinds)


def ordinary_bids(market: Market, count: int, rng: np.random.Generator, names: int) -> Floats:
    """The truthful bids of all, and of so many further bidders like the first."""
    side = Side.of(market, 0, {})
    batches = [_final_bids(GameView.draw(side, count, rng)) for _ in range(1 + names)]
    return _seated(batches[0], 0, [bids[:, 0] for bids in batches])


def outcome_table(allocation: Floats, payments: Floats, stake: float) -> Floats:
    """An outcome as one array, (batch, bidders, items + 1), with payments as shares of `stake`."""
    return np.dstack([allocation, payments / stake])


def differ(first: Floats, second: Floats, tolerance: float) -> np.ndarray:
    """For each auction of two outcome tables, whether they differ by more than rounding."""
    allowed = tolerance * np.maximum(np.abs(first), 1.0)
    return (np.abs(first - second) > allowed).reshape(len(first), -1).any(axis=1)
