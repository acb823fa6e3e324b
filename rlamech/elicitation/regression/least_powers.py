"""ℓp regression for one small sample and p ≥ 3, by Newton's method from the least-squares fit.

Residuals are rescaled at every step so that the largest is 1, which keeps p-th powers in range.
"""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.compiled import compiled
from rlamech.elicitation.regression.factor import dot, solve_positive

RIDGE = 1e-13  # the Hessian is singular along directions in which the fit is exact


@compiled(error_model="numpy")
def fit_least_powers(basis: Floats, target: Floats, p: int, coefficients: Floats) -> bool:
    """Improve `coefficients` until ‖coefficients @ basis − target‖_p is least; say if it is."""
    rank, s = basis.shape
    residual, curvature, scaled, change = np.empty(s), np.empty(s), np.empty(s), np.empty(s)
    hessian, step = np.empty((rank, rank + 1)), np.empty(rank)
    rounding = 1e-15 * np.sqrt(dot(target, target))

    for _ in range(200 + 20 * p):
        size = 0.0
        for i in range(s):
            residual[i] = target[i]
            for j in range(rank):
                residual[i] -= coefficients[j] * basis[j, i]
            size = max(size, abs(residual[i]))
        if size <= rounding:
            return True
        for i in range(s):
            residual[i] /= size
            curvature[i] = abs(residual[i]) ** (p - 2)
        for j in range(rank):
            for i in range(s):
                scaled[i] = curvature[i] * basis[j, i]
            step[j] = dot(scaled, residual) / (p - 1)
            for m in range(j + 1):
                hessian[j, m] = dot(scaled, basis[m])
        trace = 1e-100
        for j in range(rank):
            trace += hessian[j, j]
        for j in range(rank):
            hessian[j, j] += RIDGE * trace
        solve_positive(hessian, step, rank)
        for i in range(s):
            change[i] = 0.0
            for j in range(rank):
                change[i] += step[j] * basis[j, i]

        length, gain = _line_search(residual, change, p)
        for j in range(rank):
            coefficients[j] += size * length * step[j]
        if gain <= 1e-14 or gain * size <= rounding * 1e-3:
            return True
        if length * size * np.sqrt(dot(step, step)) <= rounding:
            return True
    return False


@compiled(error_model="numpy")
def _line_search(residual: Floats, change: Floats, p: int) -> tuple[float, float]:
    """A power of two within a factor 2 of the best step, and the share of the loss it saves."""
    start, length = _loss(residual, change, 0.0, p), 1.0
    best = _loss(residual, change, length, p)
    for factor in (2.0, 0.5):
        for _ in range(200):
            trial = _loss(residual, change, length * factor, p)
            overflowed = factor < 1 and not best < np.inf
            if not (trial < best - 1e-15 * start or overflowed):
                break
            best, length = trial, length * factor
    if best <= start * (1 + 1e-14):
        return length, 1 - best / start
    return 0.0, 0.0


@compiled(error_model="numpy")
def _loss(residual: Floats, change: Floats, length: float, p: int) -> float:
    total = 0.0
    for i in range(len(residual)):
        total += abs(residual[i] - length * change[i]) ** p
    return total
