"""σ_min,p(A) of `gen_sigma`, the least ‖Ax‖_p over ‖x‖_p = 1, as a bracket.

The unit sphere is not convex, so this is not one convex program. Any x gives an upper bound, but
a guarantee divides by σ and needs a lower one.

- p = 2: the smallest singular value.
- p = 1: ‖x‖₁ is the largest s·x over sign patterns s, so one ℓ1 regression for each pattern.
- p = ∞: ‖x‖_∞ is the largest |x_j|, so one linear program for each coordinate.
- Otherwise 1/σ is the largest ‖x‖_p in the convex body ‖Ax‖_p ≤ 1. Tangent planes enclose that
  body in a polytope, over which the largest norm is at a vertex.
- Where k is too large for these, σ ≥ 1/‖L‖_p for every left inverse L of A.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.errors import RunError
from rlamech.core.numerics.linear import EPSILON, TIGHT_HIGHS, positive_integer, whitening
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.solve import lp_regression

MAX_PATTERN_RANK = 12
MAX_PATTERN_WORK = 2**26  # sign patterns × d × k²
MAX_COORDINATE_RANK = 32
MAX_POLYTOPE_RANK = 6
POLYTOPE_GAP = 1e-3  # the relative width at which the polytope is refined no further
SOLVER_MARGIN = 1e-8  # taken off a lower end that rests on an iterative solver


@dataclass(frozen=True)
class Bracket:
    """An interval that holds a number. Guarantees use `lower`."""

    lower: float
    upper: float


def sigma_min(A: ArrayLike, norm: float) -> Bracket:
    """Return a bracket on σ_min,p of A (d, k), for an integer p ≥ 1 or `math.inf`.

    The ends agree to about eight digits for p = 2; for p = 1 with k ≤ 12 and 2^k·d·k² ≤ 2^27;
    and for p = ∞ with k ≤ 32. Otherwise they usually agree to 0.1% for k ≤ 4, and to a few
    percent for k ≤ 6. Without full column rank, `lower` is 0.

    Args:
        A: the matrix.
        norm: p.

    Returns:
        Its `lower` and `upper` hold the least of ‖Ax‖ / ‖x‖ in that norm.

    Examples:
        >>> round(sigma_min([[1, 0], [0, 2], [1, 1]], 1).lower, 6)
        1.5
    """
    matrix = finite_array(A, "archetypes", 2)
    p = math.inf if norm == math.inf else positive_integer(norm, "norm")
    d, k = matrix.shape
    scale = float(np.abs(matrix).max())
    if scale == 0 or d < k:
        return Bracket(0.0, 0.0)
    matrix = matrix / scale

    _, singular, right = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    transform = whitening(matrix)
    upper = _stretch(matrix, right[-1], p)
    if transform.shape[1] < k:
        lower = 0.0
    elif p == 2 or k == 1:
        lower = float(singular[-1]) if p == 2 else upper
    else:
        if p == 1 and k <= MAX_PATTERN_RANK and 2 ** (k - 1) * d * k * k <= MAX_PATTERN_WORK:
            lower = upper = _by_sign_patterns(matrix)
        elif p == math.inf and k <= MAX_COORDINATE_RANK:
            lower, upper = _by_coordinates(matrix, transform)
        else:
            lower, upper = _by_bounds(matrix, transform, p)
        lower *= 1 - SOLVER_MARGIN
    rounding = 4 * k * EPSILON * _norm(np.abs(matrix).sum(axis=1), p)
    return Bracket(scale * max(min(lower, upper) - rounding, 0.0), scale * (upper + rounding))


def _norm(vector: Floats, p: float) -> float:
    """‖vector‖_p, safe from overflow for large p."""
    largest = float(np.abs(vector).max())
    return largest * float(np.linalg.norm(vector / largest, p)) if largest else 0.0


def _stretch(A: Floats, x: Floats, p: float) -> float:
    return _norm(A @ x, p) / _norm(x, p)


def _norm_and_gradient(vector: Floats, p: float) -> tuple[float, Floats]:
    """The gradient g has dual norm 1, so g·y ≤ ‖y‖_p for every y."""
    if p == 1:
        signs = np.sign(vector)
        return float(signs @ vector), signs
    sizes = np.abs(vector)
    largest = float(sizes.max())
    sizes /= largest
    powers = sizes ** (p - 1)
    total = float(powers @ sizes)
    powers /= total ** (1 - 1 / p)
    return largest * total ** (1 / p), np.copysign(powers, vector, out=powers)


def _by_sign_patterns(A: Floats) -> float:
    """The least ‖Ax‖₁ on each plane s·x = 1, with the shortest column's entry eliminated."""
    A = A[:, np.argsort(np.abs(A).sum(axis=0))]
    d, k = A.shape
    rows, weights = np.arange(d)[None], np.ones((1, d))
    least = math.inf
    for pattern in itertools.product((1.0, -1.0), repeat=k - 1):
        design = np.outer(A[:, 0], pattern) - A[:, 1:]
        # The solver's accuracy is relative to its target, so give it only what is hard to fit.
        rest = lp_regression(design, rows, weights, A[None, :, 0], 2)[0]
        rest += lp_regression(design, rows, weights, (A[:, 0] - design @ rest)[None], 1)[0]
        least = min(least, _stretch(A, np.r_[1 - rest @ pattern, rest], 1))
    return least


def _by_coordinates(A: Floats, transform: Floats) -> tuple[float, float]:
    """The largest x_j with ‖Ax‖_∞ ≤ 1, adding the rows of A only as they are violated."""
    basis = A @ transform
    basis /= (unit := np.abs(basis).max())
    k = A.shape[1]
    active = _spanning_rows(basis)
    lower = upper = math.inf
    for coordinate in transform / unit:
        length = float(np.linalg.norm(coordinate))
        while True:
            solution = scipy.optimize.linprog(
                -coordinate / length,
                A_ub=np.vstack([basis[active], -basis[active]]),
                b_ub=np.ones(2 * len(active)),
                bounds=(None, None),
                options=TIGHT_HIGHS,
            )
            if not solution.success:
                raise RunError(f"the linear program for σ_min failed: {solution.message}")
            excess = np.abs(basis @ solution.x) - 1
            excess[active] = 0
            worst = np.argpartition(excess, -min(4 * k, len(A)))[-4 * k :]
            if excess[worst].max() <= 1e-10:
                break
            active = np.r_[active, worst[excess[worst] > 1e-10]]
        lower = min(lower, -1 / (solution.fun * length))
        upper = min(upper, _stretch(A, transform @ solution.x, math.inf))
    return lower, upper


def _spanning_rows(basis: Floats) -> Ints:
    """k independent rows, each the farthest from the span of the earlier ones."""
    rest, rows = basis.copy(), []
    for _ in range(basis.shape[1]):
        rows.append(np.einsum("ij,ij->i", rest, rest).argmax())
        direction = rest[rows[-1]] / np.linalg.norm(rest[rows[-1]])
        rest -= np.outer(rest @ direction, direction)
    return np.array(rows)


def _by_bounds(A: Floats, transform: Floats, p: float) -> tuple[float, float]:
    basis = np.asfortranarray(A @ transform)
    lower, upper = _by_left_inverse(basis, transform, np.ones(len(A)), p), math.inf
    if A.shape[1] <= MAX_POLYTOPE_RANK:
        lower, upper = _by_polytope(basis, transform, p, lower)
        if lower >= upper * (1 - POLYTOPE_GAP):
            return lower, upper
    if p < math.inf:
        weights = lewis_weights(basis, int(p))
        scales = np.where(weights > 0, weights, 1.0) ** (0.5 - 1 / p)
        lower = max(lower, _by_left_inverse(basis, transform, scales, p))
    return lower, min(upper, _by_local_search(basis, transform, p))


def _by_left_inverse(basis: Floats, transform: Floats, scales: Floats, p: float) -> float:
    """1/‖L‖_p, bounded from above two ways, for the left inverse that weights rows by `scales`."""
    weighted = basis.T * scales * scales
    inverse = np.abs(transform @ np.linalg.solve(weighted @ basis, weighted))
    riesz_thorin = inverse.sum(axis=0).max() ** (1 / p) * inverse.sum(axis=1).max() ** (1 - 1 / p)
    dual = math.inf if p == 1 else 1 / (1 - 1 / p)
    holder = _norm(np.array([_norm(row, dual) for row in inverse]), p)
    bound = 1 / min(float(riesz_thorin), holder)
    if 2 < p < math.inf:
        # ‖x‖_p ≤ ‖x‖₂, and by Hölder ‖scales · Ax‖₂ ≤ ‖scales‖_r ‖Ax‖_p with 1/r = 1/2 − 1/p.
        factor = np.linalg.cholesky(weighted @ basis)
        gain = float(np.linalg.norm(np.linalg.solve(factor, transform.T), 2))
        bound = max(bound, 1 / (gain * _norm(scales, 1 / (0.5 - 1 / p))))
    return bound


def _by_polytope(basis: Floats, transform: Floats, p: float, lower: float) -> tuple[float, float]:
    """Cut off the longest vertices in turn. The lower end is sound after every round."""
    d, k = basis.shape
    # Each coordinate is an inner product with a column, so Hölder gives a first, bounded box.
    dual = math.inf if p == 1 else 1 / (1 - 1 / p)
    planes = list(np.diag([1 / _norm(column, dual) for column in basis.T]))
    upper = math.inf
    cuts = 4 if d > 2**16 else 16
    for _ in range(60 if k <= 4 else 20):
        try:  # The polytope's vertices are the facets of its polar, the hull of the planes.
            facets = scipy.spatial.ConvexHull(np.vstack([planes, np.negative(planes)])).equations
        except scipy.spatial.QhullError:
            break
        vertices = facets[:, :-1] / -facets[:, -1:]
        points = np.abs(vertices @ transform.T)
        largest = points.max(axis=1)
        lengths = largest * np.linalg.norm(points / largest[:, None], p, axis=1)
        lower = max(lower, 1 / float(lengths.max()))
        for _ in range(cuts):
            longest = lengths.argmax()
            if lengths[longest] * upper * (1 - POLYTOPE_GAP) <= 1:
                break
            size, gradient = _norm_and_gradient(basis @ vertices[longest], p)
            upper = min(upper, size / float(lengths[longest]))
            planes.append(gradient @ basis)
            lengths[np.abs(vertices @ planes[-1]) > 1 + 1e-12] = 1e-300
            lengths[longest] = 1e-300
        if lower >= upper * (1 - POLYTOPE_GAP):
            break
    return lower, upper


def _by_local_search(basis: Floats, transform: Floats, p: float) -> float:
    """An upper bound, by descent from the directions that A stretches least in ℓ2."""
    smooth = min(p, 64)

    def log_stretch(y: Floats) -> tuple[float, Floats]:
        top, top_gradient = _norm_and_gradient(basis @ y, smooth)
        bottom, bottom_gradient = _norm_and_gradient(transform @ y, smooth)
        gradient = top_gradient @ basis / top - bottom_gradient @ transform / bottom
        return math.log(top / bottom), gradient

    starts = np.linalg.svd(transform)[2][: 1 if len(basis) > 2**16 else 4]
    ends = [
        scipy.optimize.minimize(
            log_stretch, y, jac=True, method="L-BFGS-B", options={"maxfun": 100}
        ).x
        for y in starts
    ]
    return min(_norm(basis @ y, p) / _norm(transform @ y, p) for y in [*starts, *ends])
