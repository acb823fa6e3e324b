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
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.numerics.alias import AliasTable
from rlamech.core.numerics.linear import kernel_input, positive_integer, whitening
from rlamech.elicitation.regression.factor import dot

IN_SPAN = 1e-12  # a row with a smaller share of its square outside the span adds no rank


class VolumeSampler:
    """Draws `queries` rows of A (d, k), of which the first `rank` span its row space.

    One draw consumes `uniforms` numbers, and costs O(k³ log d + k⁴ + queries).
    """

    def __init__(self, A: ArrayLike, queries: int) -> None:
        matrix = finite_array(A, "archetypes", 2)
        if not matrix.any():
            raise InputError("archetypes are all zero, so no query can reveal anything")
        transform = whitening(matrix)
        self.rank: int = transform.shape[1]
        self.queries = self.uniform_count = positive_integer(queries, "queries")
        if self.queries < self.rank:
            raise InputError(f"volume sampling needs at least {self.rank} queries, not {queries}")

        block = max(16, self.rank)  # so the Gram matrices take no more room than A
        self._basis = np.zeros((-(-len(matrix) // block) * block, self.rank))
        np.matmul(matrix, transform, out=self._basis[: len(matrix)])
        blocks = self._basis.reshape(-1, block, self.rank)
        grams = (blocks.transpose(0, 2, 1) @ blocks).reshape(len(blocks), -1)
        self._prefix_grams = np.cumsum(grams, axis=0)
        self._leverage = np.einsum("ij,ij->i", self._basis, self._basis)
        self._by_leverage = AliasTable(self._leverage)

    def draw(self, u: Floats) -> tuple[Ints, Floats]:
        """Rows and their regression weights, both (batch, queries), from u (batch, uniforms)."""
        if u.ndim != 2 or u.shape[1] != self.uniform_count:
            raise InputError(
                f"expected (batch, {self.uniform_count}) uniform numbers, not {u.shape}"
            )
        rows = self._by_leverage.draw(u)
        _draw_spanning(
            kernel_input(self._basis), kernel_input(self._prefix_grams), kernel_input(u), rows
        )
        return rows, np.sqrt(self.rank / (self.queries * self._leverage[rows]))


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
