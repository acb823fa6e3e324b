"""A few types that stand in for many, so that a linear program can run on an empirical prior.

Weighted k-means: each type moves to the mean of its cluster. That keeps the prior's mean, and
stays within its convex hull. SciPy's k-means takes no weights, so only its assignment step is used.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.vq import vq

from rlamech.core.arrays import Floats
from rlamech.core.limits import require_within
from rlamech.core.numerics.linear import distinct_support, positive_integer
from rlamech.core.prior import Prior
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.distributions.finite import FinitePrior

_SAMPLE = 2**14  # draws that stand for a continuous prior
_MAX_REDUCTION = 2_000_000_000
RESTARTS = 8
MAX_STEPS = 100


def reduced(prior: Prior, types: int | None) -> Prior:
    """Summarise a prior by so many types, or keep it if `types` is None."""
    if types is None:
        return prior
    points = len(prior.finite.support) if prior.finite else _SAMPLE
    work = points * len(prior.box.low) * min(types, points)
    require_within(work, _MAX_REDUCTION, "prior.reduce: points times coordinates times types")
    return FinitePrior(*reduce_types(*stand_ins(prior), types, stream(0, "reduce")))


def stand_ins(prior: Prior) -> tuple[Floats, Floats]:
    """Return points and weights that represent a prior."""
    if prior.finite:
        return prior.finite.support, prior.finite.probabilities
    uniforms = spread_uniforms(stream(0, "stand-ins"), _SAMPLE, prior.uniform_count)
    return prior.sample(uniforms), np.full(_SAMPLE, 1 / _SAMPLE)


def reduce_types(
    points: ArrayLike, weights: ArrayLike, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return at most `count` distinct types, sorted, and their positive probabilities.

    `points` is (types, k). A prior that has no more than `count` distinct types is kept.
    """
    count = positive_integer(count, "the number of types to keep")
    support, mass = distinct_support(points, weights)
    if len(support) <= count:
        return support, mass
    middle = mass @ support
    centred = support - middle  # distances come from inner products, which an offset would swamp
    runs = (
        _lloyd(centred, mass, _initial_centres(centred, mass, count, rng)) for _ in range(RESTARTS)
    )
    _, centres, shares = min(runs, key=lambda run: run[0])
    inside = np.clip(centres + middle, support.min(axis=0), support.max(axis=0))
    return distinct_support(inside, shares)


def _initial_centres(points: Floats, mass: Floats, count: int, rng: np.random.Generator) -> Floats:
    """k-means++: draw each centre by weight times squared distance from the earlier ones."""
    centres: list[Floats] = []
    nearest, chances = np.full(len(points), np.inf), mass
    while len(centres) < count and chances.any():
        centres.append(points[rng.choice(len(points), p=chances / chances.sum())])
        nearest = np.minimum(nearest, ((points - centres[-1]) ** 2).sum(axis=1))
        chances = mass * nearest
    return np.array(centres)


def _lloyd(points: Floats, mass: Floats, centres: Floats) -> tuple[float, Floats, Floats]:
    """Run Lloyd's algorithm. Return the mean squared error, and the centres and their weights."""
    for _ in range(MAX_STEPS):
        labels = np.unique(vq(points, centres, check_finite=False)[0], return_inverse=True)[1]
        shares = np.bincount(labels, mass).astype(np.float64)
        sums = np.column_stack([np.bincount(labels, mass * column) for column in points.T])
        previous, centres = centres, sums / shares[:, None]
        if np.array_equal(previous, centres):
            break
    return float(mass @ ((points - centres[labels]) ** 2).sum(axis=1)), centres, shares
