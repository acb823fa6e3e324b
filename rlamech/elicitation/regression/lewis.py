"""Lewis weights: how much each row of A matters to ‖Ax‖_p.

They are the unique w with w = leverage(diag(w)^(1/2 − 1/p) · A). For p = 2 they are the leverage
scores. Sampling rows in proportion to them preserves ‖Ax‖_p for every x (Cohen and Peng,
"ℓp row sampling by Lewis weights").

Cohen and Peng's iteration contracts only for p < 4. For p > 2 we iterate the defining equation
itself, which is their step damped by 2/p. It runs on logarithms, because a weight scales as the
p-th power of its row.
"""

import numpy as np
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.errors import InputError, RunError
from rlamech.core.numerics.linear import positive_integer, whitening

TOLERANCE = 1e-10  # on the relative fixed-point residual of every row


def lewis_weights(A: ArrayLike, norm: int) -> Floats:
    """Return the ℓp Lewis weights of the rows of A (d, k), as a (d,) array that sums to the rank.

    A row of zeros gets exactly 0.

    Args:
        A: the matrix.
        norm: an integer p ≥ 1. For p = 2 the weights are leverage scores.

    Examples:
        >>> lewis_weights([[1.0], [3.0], [0.0]], 1).round(6).tolist()
        [0.25, 0.75, 0.0]
    """
    matrix = finite_array(A, "archetypes", 2)
    p = positive_integer(norm, "norm")
    if not matrix.any():
        raise InputError("archetypes are all zero, so no query can reveal anything")

    directions = whitening(matrix).T @ matrix.T  # (rank, d): long rows suit BLAS
    sizes = np.abs(directions).max(axis=0)
    used = sizes > 0
    if not used.all():
        directions, sizes = directions.compress(used, axis=1), sizes[used]
    directions /= sizes
    log_squares = 2 * np.log(sizes)

    log_weights = log_squares + np.log(np.einsum("ij,ij->j", directions, directions))
    step = p / 2 if p < 2 else 1.0
    for _ in range(200 + 100 * p):
        log_scales = log_squares + (1 - 2 / p) * log_weights
        residual = _log_leverage(directions, log_scales) - log_weights
        if np.abs(residual).max() <= TOLERANCE:
            weights = np.zeros(len(matrix))
            weights[used] = np.exp(log_weights + residual)
            return weights
        log_weights += step * residual
    raise RunError(f"the Lewis weights for p = {p} did not converge; try a smaller norm")


def _log_leverage(directions: Floats, log_scales: Floats) -> Floats:
    """Log leverage scores of the columns of `directions`, each times exp(log_scale / 2)."""
    gram = (directions * np.exp(log_scales)) @ directions.T
    whitened = np.linalg.inv(np.linalg.cholesky(gram)) @ directions
    return log_scales + np.log(np.einsum("ij,ij->j", whitened, whitened))
