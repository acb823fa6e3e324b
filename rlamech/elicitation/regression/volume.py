"""Leveraged volume sampling: queries for p = 2 that always have full rank, and no bias.

A sequence of s rows is drawn with probability proportional to the product of their leverage
scores times the determinant of the rescaled sample's Gram matrix. The weighted least-squares
estimate then has the full regression as its mean (Dereziński, Warmuth and Hsu, "Leveraged volume
sampling for linear regression"). Up to order, that is k rows drawn in proportion to their squared
volume, a projection DPP, and s − k independent draws by leverage.

The DPP draws each row in proportion to its squared distance from the span of the earlier ones.
The total of those distances over a prefix of the rows is linear in the prefix's Gram matrix, so
stored Gram matrices allow a binary search.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.core.numerics.alias import AliasTable
from rlamech.core.numerics.linear import kernel_input, whitening
from rlamech.elicitation.regression.factor import dot

IN_SPAN = 1e-12  # a row with a smaller share of its square outside the span adds no rank


class VolumeSampler:
    """Draws rows of A (d, k). In a sample of s ≥ k rows, the first k span its row space.

    A sample takes s uniform numbers, and costs O(k³ log d + k⁴ + s).
    """

    def __init__(self, A: Floats) -> None:
        transform = whitening(A)
        rank = transform.shape[1]
        block = max(16, rank)  # so the Gram matrices take no more room than A
        self._basis = np.zeros((-(-len(A) // block) * block, rank))
        np.matmul(A, transform, out=self._basis[: len(A)])
        blocks = self._basis.reshape(-1, block, rank)
        grams = (blocks.transpose(0, 2, 1) @ blocks).reshape(len(blocks), -1)
        self._prefix_grams = np.cumsum(grams, axis=0)
        self._by_leverage = AliasTable(np.einsum("ij,ij->i", self._basis, self._basis))

    def draw(self, u: Floats) -> Ints:
        """Turn uniform numbers into rows, both (samples, s)."""
        rows = self._by_leverage.draw(u)
        _draw_spanning(
            kernel_input(self._basis), kernel_input(self._prefix_grams), kernel_input(u), rows
        )
        return rows


@compiled(error_model="numpy")
def _draw_spanning(basis: Floats, prefix_grams: Floats, u: Floats, rows: Ints) -> None:
    """Overwrite the first k rows of each entry with a draw from the projection DPP."""
    d, k = basis.shape
    block = d // len(prefix_grams)
    projector, outside = np.empty((k, k)), np.empty(k)  # onto the complement of the span so far
    flat = projector.reshape(-1)
    for entry in range(len(u)):
        for i in range(k):
            for j in range(k):
                projector[i, j] = 1.0 if i == j else 0.0
        for step in range(k):
            wanted = u[entry, step] * dot(flat, prefix_grams[-1])
            low, high, passed = 0, len(prefix_grams) - 1, 0.0
            while low < high:
                middle = (low + high) // 2
                mass = dot(flat, prefix_grams[middle])
                if mass > wanted:
                    high = middle
                else:
                    low, passed = middle + 1, mass

            # The scan ends within the block, unless rounding carries it to the next useful row.
            row = low * block
            while True:
                for i in range(k):
                    outside[i] = dot(projector[i], basis[row])
                mass = dot(outside, outside)
                passed += mass
                if passed > wanted and mass > IN_SPAN * dot(basis[row], basis[row]):
                    break
                row = (row + 1) % d
            rows[entry, step] = row
            for i in range(k):
                for j in range(k):
                    projector[i, j] -= outside[i] * outside[j] / mass
