"""What the regression modules share: input checks, tolerances and well-conditioned coordinates."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rlamech.core.arrays import Floats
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
