"""Regret, IR and revenue of a robustified market of two like bidders, with no sampling.

The market's own stages are run on every combination of reports and resampling draws. The prior is
finite, so any report acts as the cell of some support point, or is excluded.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.robustification import BaseBids
from rlamech.core.true_types import Types
from rlamech.experiments.claims.settings import Trial

# Exact where the chances within a cell are multiples of 1/6, as in the trials.
_RESAMPLING = (np.arange(6) + 0.5) / 6
_THINNEST = 1e-9  # of a cell; thinner pieces are rounding errors


@dataclass(frozen=True, eq=False)
class Play:
    """What truthful play comes to, under one shift of the grid."""

    gains: Floats  # (seats, types, support points): interim, from reporting that point
    regrets: Floats  # (seats, types): from the best of all reports, exclusion included
    losses: Floats  # (types,): the most that each can lose in one auction; 0 if nothing
    revenue: float


def truthful_reports(trial: Trial) -> tuple[Types, Floats]:
    """Return the true types, and Q(t) for each, under a protocol that asks fixed questions."""
    seat = trial.market.seats[0]
    type_params = np.arange(len(trial.types), dtype=float)[:, None]
    situation = seat.situation(type_params, seat.protocol.ask(np.empty((len(type_params), 0))))
    return situation.types, situation.report


def trial_shifts(trial: Trial, reports: Floats) -> tuple[Floats, Floats]:
    """Cut the shift into pieces on which the outcome is constant, for a prior on a product set.

    The nearest point to a cell's corner changes where the corner passes halfway between two.
    """
    support = trial.prior.support
    halfway = ((support[:, None] + support) / 2).reshape(-1, support.shape[1])
    return shift_pieces(np.vstack([halfway, reports]), trial.guarantee.delta)


def play(
    market: Market, support: Floats, types: Types, reports: Floats, chances: Floats, shift: Floats
) -> Play:
    """Compute truthful play exactly. Bidders have `types` with `chances`, and make `reports`."""
    assert market.robustifier is not None
    count, draws = len(reports), len(_RESAMPLING)
    said = np.repeat(np.vstack([reports, support]), draws, axis=0)
    uniforms = np.resize(_RESAMPLING, len(said))[:, None]
    base_bids = market.robustifier.to_bids(0, said, np.tile(shift, (len(said), 1)), uniforms)
    assert base_bids.admitted is not None
    rivals, places = np.unique(base_bids.bids[: count * draws], axis=0, return_inverse=True)
    odds = np.bincount(places.ravel(), np.repeat(chances / draws, draws))
    own = BaseBids(
        np.repeat(base_bids.bids, len(rivals), 0), np.repeat(base_bids.admitted, len(rivals))
    )
    pair = [own.bids, np.tile(rivals, (len(said), 1))]

    gains, regrets = [], []
    losses = np.zeros(count)
    revenue = 0.0
    truth = np.arange(count)
    for seat, bids in enumerate([pair, pair[::-1]]):
        outcome = market.mechanism(np.stack(bids, axis=1), stream(0, "unused"))
        allocation, payments = market.outcome_for(seat, own, outcome)
        utilities = market.valuation.cross_values(types, allocation) - payments
        utilities = utilities.reshape(count, -1, draws, len(rivals))
        interim = utilities.mean(axis=2) @ odds
        baseline = interim[truth, truth]
        gains.append(interim[:, count:] - baseline[:, None])
        regrets.append(np.maximum(interim.max(axis=1), 0.0) - baseline)
        losses = np.maximum(losses, -utilities[truth, truth].min(axis=(1, 2)))
        revenue += chances @ payments.reshape(-1, draws, len(rivals))[:count].mean(axis=1) @ odds
    return Play(np.array(gains), np.array(regrets), losses, float(revenue))


def shift_pieces(points: Floats, delta: float) -> tuple[Floats, Floats]:
    """Return the centre and probability of each box of shifts in which no point changes its cell.

    They give exact averages over the grid's shift ℓ. Shifts are in units of δ.
    """
    axes = []
    for coordinates in points.T:
        ends = np.unique(np.r_[0.0, coordinates / delta % 1, 1.0])
        pieces = [((a + b) / 2, b - a) for a, b in itertools.pairwise(ends) if b - a > _THINNEST]
        axes.append(pieces)
    boxes = list(itertools.product(*axes))
    chances = np.array([math.prod(width for _, width in box) for box in boxes])
    return np.array([[centre for centre, _ in box] for box in boxes]), chances / chances.sum()
