"""Least absolute deviations for one small sample, by the simplex method of Barrodale and Roberts.

Some optimal fit passes through `rank` of the points. From such a fit, release the point whose
release lowers the loss fastest, and move along that edge to its lowest point, a weighted median.

Exact fits, ties and repeated rows make vertices degenerate, where the method could stall. So
the targets are jittered by about 1e-12 of their size while the points are chosen, and the final
fit passes through the chosen points' true targets.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.elicitation.regression.factor import dot

JITTER = 1e-12
FLAT_SLOPE = 1e-10
SMALLEST_PIVOT = 1e-10  # as a share of the largest candidate


@compiled(error_model="numpy")
def fit_least_absolute(basis: Floats, target: Floats, coefficients: Floats) -> bool:
    """Minimise ‖coefficients @ basis − target‖₁ for orthonormal rows; say if it converged."""
    rank, s = basis.shape
    tableau = basis.copy()  # row j: the change of fit that moves only the j-th chosen point
    residual = _jittered(target)
    chosen = np.empty(rank, np.int64)
    signs, ratios, points = np.empty(s), np.empty(s), np.empty(s, np.int64)

    converged = False
    for step in range(1000 + 200 * rank):
        edge = step  # the first steps choose one point each
        if step >= rank:
            for i in range(s):
                # The jitter can round away, and a point with no sign would make the method cycle.
                if residual[i] == 0 and not (chosen == i).any():
                    residual[i] = 1e-6 * JITTER * (1 + i / s)
                signs[i] = np.sign(residual[i])
            edge, steepest = -1, 1 + FLAT_SLOPE
            for j in range(rank):
                slope = abs(dot(signs, tableau[j]))
                if slope > steepest:
                    edge, steepest = j, slope
            if edge < 0:
                converged = True
                break
        point = _lowest_point(tableau[edge], residual, ratios, points)
        if step >= rank and point == chosen[edge]:  # even the steepest edge is flat
            converged = True
            break
        chosen[edge] = point
        _pivot(tableau, residual, edge, point)

    for i in range(s):
        residual[i] = 0.0
        for j in range(rank):
            residual[i] += target[chosen[j]] * tableau[j, i]
    for j in range(rank):
        coefficients[j] = dot(basis[j], residual)
    return converged


@compiled(error_model="numpy")
def _jittered(target: Floats) -> Floats:
    """`target` plus a fixed pseudo-random jitter, whose size one wild answer cannot inflate."""
    logs, count = 0.0, 0
    for value in target:
        if abs(value) > 0:
            logs += np.log(abs(value))
            count += 1
    typical = np.exp(logs / max(count, 1))
    result = np.empty(len(target))
    state = 1
    for i in range(len(target)):
        state = state * 48271 % 2147483647
        result[i] = target[i] + JITTER * (abs(target[i]) + typical) * (state / 2147483647 - 0.5)
    return result


@compiled(error_model="numpy")
def _lowest_point(edge: Floats, residual: Floats, ratios: Floats, points: Ints) -> int:
    """The point fitted exactly where Σ|residual − t·edge| is least: a weighted quickselect."""
    largest = 0.0
    for value in edge:
        largest = max(largest, abs(value))
    count, wanted = 0, 0.0
    for i in range(len(edge)):
        if abs(edge[i]) > SMALLEST_PIVOT * largest:
            ratios[count], points[count] = residual[i] / edge[i], i
            wanted += abs(edge[i]) / 2
            count += 1

    low, high = 0, count
    while True:
        middle = (low + high) // 2
        split, point = ratios[middle], points[middle]
        # Partition into [low, less) below the split, [less, more) at it, [more, high) above.
        less, i, more, below, equal = low, low, high, 0.0, 0.0
        while i < more:
            ratio, index = ratios[i], points[i]
            if ratio < split:
                below += abs(edge[index])
                ratios[i], points[i] = ratios[less], points[less]
                ratios[less], points[less] = ratio, index
                less += 1
                i += 1
            elif ratio > split:
                more -= 1
                ratios[i], points[i] = ratios[more], points[more]
                ratios[more], points[more] = ratio, index
            else:
                equal += abs(edge[index])
                i += 1
        if below >= wanted and less > low:
            high = less
        elif below + equal < wanted and more < high:
            wanted -= below + equal
            low = more
        else:
            return point


@compiled(error_model="numpy")
def _pivot(tableau: Floats, residual: Floats, edge: int, point: int) -> None:
    """Move along `edge` until `point` is fitted, and keep it fitted along every other edge."""
    rank, s = tableau.shape
    pivot, gap = tableau[edge, point], residual[point]
    for i in range(s):
        tableau[edge, i] /= pivot
        residual[i] -= gap * tableau[edge, i]
    for j in range(rank):
        if j != edge:
            factor = tableau[j, point]
            for i in range(s):
                tableau[j, i] -= factor * tableau[edge, i]
