"""Exact distances between finite distributions.

By Strassen's theorem (`prokhorovCharacterization`), the Prokhorov distance is at most ε exactly
when all but ε of the mass can be matched within distance ε. The unmatched mass is a maximum-flow
problem, and changes only where ε passes the distance between two points. So a binary search over
those distances finds where the two cross.

Points are (count, k) tables, and may repeat. Weights are rescaled to sum to 1.
"""

import math
from bisect import bisect_left
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist

from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError, RunError
from rlamech.core.limits import require_within
from rlamech.core.numerics.linear import TIGHT_HIGHS, distinct_support, positive_integer

MAX_PAIRS = 1_000_000


def total_variation(
    points_p: ArrayLike, weights_p: ArrayLike, points_q: ArrayLike, weights_q: ArrayLike
) -> float:
    """Return the largest difference in the probability of an event. Only equal points match.

    Args:
        points_p: the support of one distribution, with a row for each point.
        weights_p: their probabilities.
        points_q: the support of the other.
        weights_q: its probabilities.

    Examples:
        >>> total_variation([[0], [1]], [0.5, 0.5], [[1], [2]], [0.25, 0.75])
        0.75
    """
    left, p, right, q = _supports(points_p, weights_p, points_q, weights_q)
    _, index = np.unique(np.vstack([left, right]), axis=0, return_inverse=True)
    return min(1.0, float(np.abs(np.bincount(index.ravel(), np.r_[p, -q])).sum() / 2))


def prokhorov_distance(
    points_p: ArrayLike,
    weights_p: ArrayLike,
    points_q: ArrayLike,
    weights_q: ArrayLike,
    norm: float,
) -> float:
    """Return the Prokhorov distance under the ℓp metric, for an integer p ≥ 1 or `math.inf`.

    Masses are resolved to about 1e-10.

    Args:
        points_p: the support of one distribution, with a row for each point.
        weights_p: their probabilities.
        points_q: the support of the other.
        weights_q: its probabilities.
        norm: p.

    Examples:
        >>> prokhorov_distance([[0.0]], [1], [[0.25]], [1], 2)
        0.25
    """
    order = math.inf if norm == math.inf else positive_integer(norm, "norm")
    left, p, right, q = _supports(points_p, weights_p, points_q, weights_q)
    require_within(len(left) * len(right), MAX_PAIRS, "pairs of points")
    distances = _distances(left, right, order)
    radii = np.unique(np.r_[0.0, distances[distances < 1], 1.0])

    @cache
    def unmatched(step: int) -> float:
        return _unmatched_mass(distances <= radii[step], p, q)

    first = bisect_left(range(len(radii) - 1), True, key=lambda i: unmatched(i) <= radii[i])
    return min(float(radii[first]), unmatched(first - 1)) if first else 0.0


def _supports(
    points_p: ArrayLike, weights_p: ArrayLike, points_q: ArrayLike, weights_q: ArrayLike
) -> tuple[Floats, Floats, Floats, Floats]:
    left, p = distinct_support(points_p, weights_p)
    right, q = distinct_support(points_q, weights_q)
    if left.shape[1] != right.shape[1]:
        raise InputError(f"points have {left.shape[1]} and {right.shape[1]} coordinates")
    return left, p, right, q


def _distances(left: Floats, right: Floats, order: float) -> Floats:
    if order <= 2:
        return cdist(left, right, "minkowski", p=order)
    largest = cdist(left, right, "chebyshev")
    if order == math.inf:
        return largest
    unit = np.where(largest > 0, largest, 1.0)  # high powers of small gaps would underflow
    total = np.zeros_like(unit)
    for x, y in zip(left.T, right.T, strict=True):
        total += (np.abs(x[:, None] - y) / unit) ** order
    return largest * total ** (1 / order)


def _unmatched_mass(allowed: Bools, p: Floats, q: Floats) -> float:
    """Return the mass that no coupling can place on the allowed pairs."""
    sources, sinks = np.nonzero(allowed)
    edges = np.arange(len(sources))
    if not len(edges):
        return 1.0
    incidence = coo_array(
        (np.ones(2 * len(edges)), (np.r_[sources, len(p) + sinks], np.r_[edges, edges])),
        shape=(len(p) + len(q), len(edges)),
    )
    flow = linprog(-np.ones(len(edges)), incidence, np.r_[p, q], options=TIGHT_HIGHS)
    if not flow.success:
        raise RunError(f"the flow problem of the Prokhorov distance failed: {flow.message}")
    return max(0.0, 1 + flow.fun)
