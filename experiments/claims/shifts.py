"""Exact averages over the grid's shift ℓ, of anything that changes only at known places."""

import itertools
import math

import numpy as np

from rlamech.core.arrays import Floats

_THINNEST = 1e-9  # of a cell; thinner pieces are rounding errors


def shift_pieces(points: Floats, delta: float) -> tuple[Floats, Floats]:
    """The boxes of shifts within which no point changes its cell: centres and probabilities.

    Shifts are in units of δ, as `Market.admit` takes them.
    """
    axes = []
    for coordinates in points.T:
        ends = np.unique(np.r_[0.0, coordinates / delta % 1, 1.0])
        axes.append(
            [((a + b) / 2, b - a) for a, b in itertools.pairwise(ends) if b - a > _THINNEST]
        )
    boxes = list(itertools.product(*axes))
    chances = np.array([math.prod(width for _, width in box) for box in boxes])
    return np.array([[centre for centre, _ in box] for box in boxes]), chances / chances.sum()
