"""Many small, weighted ℓp regressions at once: the step from answers to a latent type.

Each sample is solved on its own in compiled code, so its result does not depend on the batch,
and its cost does not depend on the number of rows of A.

For p = 2 the normal equations are tried first. They square the condition number, so they are
trusted only where that still leaves about eleven digits. Every other sample, and every other p,
is solved in an orthonormal basis from an SVD of the sample, which also settles its rank.
"""

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError, RunError
from rlamech.core.numerics.linear import kernel_input, positive_integer
from rlamech.elicitation.regression.factor import VECTORISE, dot, orthonormalise, solve_positive
from rlamech.elicitation.regression.least_absolute import fit_least_absolute
from rlamech.elicitation.regression.least_powers import fit_least_powers

TRUSTED_CONDITION = 1e5  # of the normal equations

_SOLVED, _NOT_FINITE, _STALLED = range(3)


def lp_regression(A: Floats, rows: Ints, weights: Floats, answers: Floats, norm: int) -> Floats:
    """Return, for each batch entry, the z that minimises ‖weights · (A[rows] z − answers)‖_p.

    A is (d, k); `rows`, `weights` and `answers` are (batch, s); the result is (batch, k).
    Weights may be 0, and rows may repeat. Where a sample lacks full rank, z lies in its row
    space: of all z with the same fitted values, it is the shortest.
    """
    p = positive_integer(norm, "norm")
    if np.asarray(rows).dtype.kind not in "iu":
        raise InputError("rows must be integers")
    A, rows = kernel_input(A), kernel_input(rows, np.int64)
    weights, answers = kernel_input(weights), kernel_input(answers)
    if A.ndim != 2 or rows.ndim != 2 or not rows.shape == weights.shape == answers.shape:
        raise InputError(
            "expected A as (d, k), and rows, weights and answers as (batch, s), but got "
            f"{A.shape}, {rows.shape}, {weights.shape} and {answers.shape}"
        )
    if rows.size and rows.view(np.uint64).max() >= len(A):  # negative rows wrap to large ones
        raise InputError(f"rows must lie between 0 and {len(A) - 1}")

    result = np.zeros((len(rows), A.shape[1]))
    pending = np.ones(len(rows), dtype=np.bool_)
    if p == 2:
        _solve_normal_equations(A, rows, weights, answers, result, pending)
    if pending.any():
        status = _solve_in_basis(A, rows, weights, answers, p, result, pending)
        if status == _NOT_FINITE:
            raise InputError("archetypes, weights and answers must be finite")
        if status == _STALLED:
            raise RunError(f"a regression with p = {p} did not converge")
    return result


@compiled(fastmath=VECTORISE, error_model="numpy")
def _solve_normal_equations(
    A: Floats, rows: Ints, weights: Floats, answers: Floats, result: Floats, pending: Bools
) -> None:
    """Solve the well-conditioned samples, and clear `pending` for them."""
    k, s = A.shape[1], rows.shape[1]
    sample, gram, moment = np.empty((k + 1, s)), np.empty((k, k + 1)), np.empty(k)
    for entry in range(len(rows)):
        for i in range(s):
            row, weight = np.uint64(rows[entry, i]), weights[entry, i]
            for j in range(k):
                sample[j, i] = weight * A[row, j]
            sample[k, i] = weight * answers[entry, i]
        for j in range(k):
            for m in range(j + 1):
                total = 0.0
                for i in range(s):
                    total += sample[j, i] * sample[m, i]
                gram[j, m] = total
            total = 0.0
            for i in range(s):
                total += sample[j, i] * sample[k, i]
            moment[j] = total
        if solve_positive(gram, moment, k) < TRUSTED_CONDITION:
            pending[entry] = False
            for j in range(k):
                result[entry, j] = moment[j]
                if not np.isfinite(moment[j]):
                    pending[entry] = True


@compiled(error_model="numpy")
def _solve_in_basis(
    A: Floats, rows: Ints, weights: Floats, answers: Floats, p: int, result: Floats, pending: Bools
) -> int:
    """Solve the pending samples, whatever their condition and rank. Returns a status."""
    k, s = A.shape[1], rows.shape[1]
    columns, target = np.empty((k, s)), np.empty(s)
    back, coefficients = np.empty((k, k)), np.empty(k)
    for entry in range(len(rows)):
        if not pending[entry]:
            continue
        for i in range(s):
            for j in range(k):
                columns[j, i] = weights[entry, i] * A[rows[entry, i], j]
            target[i] = weights[entry, i] * answers[entry, i]
        column_scale, target_scale = _normalise(columns.reshape(-1)), _normalise(target)
        if not (column_scale < np.inf and target_scale < np.inf):
            return _NOT_FINITE

        rank = orthonormalise(columns, back) if target_scale > 0 else 0
        for j in range(rank):
            coefficients[j] = dot(columns[j], target)
        if rank and p == 1 and not fit_least_absolute(columns[:rank], target, coefficients):
            return _STALLED
        if rank and p > 2 and not fit_least_powers(columns[:rank], target, p, coefficients):
            return _STALLED
        for m in range(k):
            result[entry, m] = 0.0
            for j in range(rank):
                result[entry, m] += coefficients[j] * back[j, m] * (target_scale / column_scale)
    return _SOLVED


@compiled(error_model="numpy")
def _normalise(values: Floats) -> float:
    """Divide by the largest magnitude, and return it; infinity if a value is not finite."""
    largest = 0.0
    for value in values:
        if not np.isfinite(value):
            return np.inf
        largest = max(largest, abs(value))
    if largest > 0:
        for i in range(len(values)):
            values[i] /= largest
    return largest
