"""Let every type try the lie that was found for the worst one.

The search for one type can stumble on a lie that no learner of whole strategies finds, such as
bidding the most for twelve lots at once. Only some of its coordinates matter, so for each one
another type may keep her own bid, copy the lie, move as far as it did, or go to the nearest end of
the range. She tells it only where a regression on her type expects it to beat her usual lie.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case
from rlamech.core.arrays import Floats
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.bidder_view import BidderView

_KEEP, _COPY, _MOVE, _END = range(4)  # what she does with one coordinate
_PASSES = 2
_LEAST_DRAWS = 64  # for each way to lie that is compared
_KEENEST = 0.1  # the least share of her types on which coordinates are tuned


@dataclass(frozen=True, eq=False)
class BorrowedLie:
    """Report `scales` times her usual report plus `shifts`, where that is expected to pay."""

    scales: Floats
    shifts: Floats
    weights: Floats  # of `_features`, for the gain over `otherwise`
    otherwise: Strategy

    def answers(self, situation: Situation) -> Floats:
        pays = _features(situation) @ self.weights > 0
        borrowed = situation.imitate(self.scales * situation.report + self.shifts)
        return np.where(pays[:, None], borrowed, self.otherwise.answers(situation))


def borrowed_lie(arena: Arena, worst: Case, usual: Strategy) -> tuple[Strategy, float, int]:
    """Return the worst case's lie as a strategy for all types, its gain, and the auctions used.

    The gain is 0 unless it clearly beats `usual`.
    """
    lie = worst.deviation.strategy
    if worst.point is not None:  # or else her lie is one that any type can tell as it is
        with arena.keeping(arena.budget - int(0.8 * arena.budget)):
            truth = arena.situation_of(worst.example).report[0]
            lie = borrow(arena, truth, worst.point, usual) or lie
    return lie, clear_gain(arena, lie, usual) or 0.0, arena.spent


def borrow(arena: Arena, truth: Floats, lie: Floats, usual: Strategy) -> Strategy | None:
    """A strategy made of one type's `lie` in place of `truth`. None if the budget is too small."""
    budget, rank = arena.remaining, len(lie)
    if budget < 40 * _LEAST_DRAWS:
        return None
    ends = arena.region.at(np.round(arena.region.shares(lie)))
    scales = np.array([1.0, 0.0, 1.0, 0.0])
    shifts = np.array([0 * lie, lie, lie - truth, ends])

    def gains(view: BidderView, choices: np.ndarray) -> Floats:
        """(choices, auctions). Each row of `choices` says what she does with every coordinate."""
        situation = view.situation()
        factors, offsets = scales[choices][:, None], shifts[choices, np.arange(rank)][:, None]
        return arena.report_gains(
            view, situation, len(choices), lambda at: factors[at] * situation.report + offsets[at]
        )

    def expected(view: BidderView, choice: np.ndarray) -> Floats:
        features = _features(view.situation())
        return features @ _fitted(features, gains(view, choice[None])[0])

    is_moved = np.abs(arena.region.shares(lie) - arena.region.shares(truth)) > 0.02
    is_near_end = np.abs(arena.region.shares(lie) - arena.region.shares(ends)) < 0.15
    starts = np.array(
        [np.full(rank, _COPY), _COPY * is_moved, _MOVE * is_moved, _END * is_near_end]
    )
    view = arena.view(min(budget // 64, arena.market.batch_size))
    scores = [np.maximum(expected(view, start), 0).mean() for start in starts]
    choice = starts[np.argmax(scores) if max(scores) > 0 else 0]

    changes = [(axis, kind) for axis in range(rank) for kind in (_KEEP, _COPY, _MOVE, _END)]
    draws = min(int(0.24 * budget) // (len(changes) + 1), arena.market.batch_size)
    for _ in range(_PASSES if draws >= _LEAST_DRAWS else 0):
        view = arena.view(min(4 * draws, budget // 32, arena.market.batch_size), spread=False)
        hopes = expected(view, choice)
        keen = np.flatnonzero(hopes >= min(np.quantile(hopes, 1 - _KEENEST), 0.0))
        neighbours = np.array(
            [np.where(np.arange(rank) == at, kind, choice) for at, kind in changes]
        )
        means = gains(view.take(keen[:draws]), neighbours).mean(axis=1)
        choice = means.reshape(rank, -1).argmax(axis=1)

    features, margins = [], []
    for count in arena.market.batches(min(arena.remaining // 4, 2**22 // rank)):
        view = arena.view(count)
        before = view.utility_of(usual) - view.utility_of(None)
        features.append(_features(view.situation()))
        margins.append(gains(view, choice[None])[0] - before)
    weights = _fitted(np.vstack(features), np.concatenate(margins))
    return BorrowedLie(scales[choice], shifts[choice, np.arange(rank)], weights, usual)


def clear_gain(arena: Arena, lie: Strategy, usual: Strategy) -> float | None:
    """The mean gain of `lie`, if it beats `usual` by more than two standard errors."""
    if not (draws := arena.remaining // 3):
        return None
    before, after = arena.gains_by_auction([usual, lie], draws)[1]
    gain, margin = float(after.mean()), after - before
    is_better = (
        margin.sum() > 2 * np.sqrt(((margin - margin.mean()) ** 2).sum()) and len(margin) > 8
    )
    return gain if is_better and gain > 0 else None


def _features(situation: Situation) -> Floats:
    box = situation.seat.own_reports
    shares = np.clip((situation.types.latent - box.low) / box.scale - 0.5, -1, 1)
    return np.column_stack([np.ones(len(shares)), shares, shares**2])


def _fitted(features: Floats, gains: Floats) -> Floats:
    """With few draws, only the constant."""
    used = features.shape[1] if len(gains) >= 8 * features.shape[1] else 1
    weights = np.linalg.lstsq(features[:, :used], gains, rcond=1e-6)[0]
    return np.pad(weights, (0, features.shape[1] - used))
