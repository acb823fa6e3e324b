"""Compiled factorisations of one small matrix, where a LAPACK call would cost more than its work.

Matrices with one column for each query are stored transposed, (k, s), so that the long loops
run over adjacent memory.
"""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.compiled import compiled
from rlamech.core.numerics.linear import EPSILON

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
VECTORISE = {"reassoc", "contract"}


@compiled(fastmath=VECTORISE)
def dot(left: Floats, right: Floats) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled(error_model="numpy")
def solve_positive(matrix: Floats, vector: Floats, size: int) -> float:
    """Overwrite `vector` with matrix⁻¹ · vector, using the lower triangle of the leading block.

    `matrix` needs one spare column, and is destroyed. Returns Σ_j G_jj (G⁻¹)_jj, which is within
    a factor `size` of the condition number of the block G scaled to a unit diagonal; or infinity
    if G is not positive definite.
    """
    # Row by row, the strict lower triangle becomes L of G = L D Lᵀ and the diagonal 1/D. The
    # upper triangle holds L⁻¹ transposed. Column `size` of the work space keeps diag(G).
    for i in range(size):
        pivot = matrix[i, size] = matrix[i, i]
        for j in range(i):
            for m in range(j):
                matrix[i, j] -= matrix[i, m] * matrix[j, m]
        for j in range(i):
            entry = matrix[i, j] * matrix[j, j]
            pivot -= entry * matrix[i, j]
            matrix[i, j] = entry
            vector[i] -= entry * vector[j]
        if not 1e-200 < pivot < 1e200:
            return np.inf
        matrix[i, i] = 1.0 / pivot
    condition = 0.0
    for i in range(size):
        spread = matrix[i, size]
        for j in range(i):
            entry = -matrix[i, j]
            for m in range(j + 1, i):
                entry -= matrix[i, m] * matrix[j, m]
            matrix[j, i] = entry
            spread += entry * entry * matrix[j, size]
        condition += spread * matrix[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] *= matrix[i, i]
        for j in range(i + 1, size):
            vector[i] -= matrix[j, i] * vector[j]
    return condition


@compiled(error_model="numpy")
def orthonormalise(columns: Floats, back: Floats) -> int:
    """Turn the first `rank` rows of `columns` (k, s) into an orthonormal basis; return the rank.

    On return, basis vector j is the combination `back[j]` of the original rows, and is the
    shortest such combination. This is a one-sided Jacobi SVD (Hestenes). Entries must be near 1
    at most, so that their squares are safe.
    """
    k, s = columns.shape
    total = 0.0
    for i in range(k):
        total += dot(columns[i], columns[i])
        for j in range(k):
            back[i, j] = 1.0 if i == j else 0.0
    negligible = total * EPSILON**2 * 16 * max(s, k * k)

    for _ in range(60):
        rotated = False
        for i in range(k):
            for j in range(i):
                first, second = dot(columns[i], columns[i]), dot(columns[j], columns[j])
                cross = dot(columns[i], columns[j])
                if min(first, second) <= total * EPSILON**2:
                    continue
                if cross * cross <= EPSILON**2 * (16 + s) * first * second:
                    continue
                rotated = True
                ratio = (second - first) / (2 * cross)
                tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1 + ratio * ratio))
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                _rotate(columns[i], columns[j], cosine, cosine * tangent)
                _rotate(back[i], back[j], cosine, cosine * tangent)
        if not rotated:
            break

    rank = 0
    for i in range(k):
        square = dot(columns[i], columns[i])
        if square > negligible:
            shrink = 1 / np.sqrt(square)
            for m in range(s):
                columns[rank, m] = columns[i, m] * shrink
            for m in range(k):
                back[rank, m] = back[i, m] * shrink
            rank += 1
    return rank


@compiled()
def _rotate(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    for i in range(len(first)):
        x, y = first[i], second[i]
        first[i] = cosine * x - sine * y
        second[i] = sine * x + cosine * y
