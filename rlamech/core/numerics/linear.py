"""What numerical modules share: input checks, tolerances and well-conditioned coordinates."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.errors import InputError

EPSILON = float(np.finfo(np.float64).eps)
# The tightest tolerances that HiGHS accepts. Its defaults are 1e-7.
TIGHT_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def positive_integer(value: float, name: str) -> int:
    """`value` as an int, or an error unless it is a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 <= value < np.inf:
        raise InputError(f"{name} must be an integer of at least 1, not {value!r}")
    if value != int(value):
        raise InputError(f"{name} must be an integer, not {value!r}")
    return int(value)


def kernel_input(values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A contiguous, read-only view, so that Numba compiles a kernel for one signature only."""
    view = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def whitening(A: Floats) -> Floats:
    """A (k, rank) matrix W for which A @ W has orthonormal columns.

    Unlike the Q of a QR factorisation, A @ W keeps rows of zeros exactly zero. Columns are
    scaled first, so that the rank does not depend on an archetype's unit.
    """
    scale = np.maximum(A.max(axis=0), -A.min(axis=0))
    scale[scale == 0] = 1.0
    _, singular, right = np.linalg.svd(np.linalg.qr(A / scale, mode="r"), full_matrices=False)
    keep = singular > singular[0] * EPSILON * 8 * max(np.sqrt(len(A)), A.shape[1])
    return right[keep].T / singular[keep] / scale[:, None]


def as_probabilities(weights: ArrayLike, count: int, name: str = "weights") -> Floats:
    """`count` non-negative weights, rescaled to sum to 1."""
    mass = finite_array(weights, name, 1)
    if len(mass) != count:
        raise InputError(f"{name} must have one entry for each of {count} points, not {len(mass)}")
    if mass.min() < 0 or mass.max() == 0:
        raise InputError(f"{name} must be non-negative, and not all zero")
    mass = mass / mass.max()
    return mass / mass.sum()


def distinct_support(points: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats]:
    """The distinct points (n, k) that carry weight, in sorted order, and their probabilities."""
    table = finite_array(points, "points", 2)
    mass = as_probabilities(weights, len(table))
    support, index = np.unique(table[mass > 0], axis=0, return_inverse=True)
    return support, np.bincount(index.ravel(), mass[mass > 0]).astype(np.float64)
