"""Boosting (Lemma `musco_3`): from several estimates, most of them good, pick a good one.

Keep the candidate whose median distance ‖A(z_i − z_j)‖_p to the others is least. It asks no
further query. Suppose that more than half of the candidates lie within ρ of some z. Each of them
has a median distance of at most 2ρ, so the winner does too; its ball of that radius holds a
majority, and so a good candidate. The winner is therefore within 3ρ of z.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.core.numerics.linear import kernel_input
from rlamech.elicitation.regression.factor import VECTORISE
from rlamech.elicitation.regression.lewis import lewis_weights


class Booster:
    """Chooses the most central candidate, at a cost that does not grow with the rows of A.

    Distances are exact for p = 2, and when A has at most max(512, 32k) non-zero rows. Otherwise
    they are measured on about that many rescaled rows, drawn once by Lewis weight. If that sketch
    distorts norms by a factor between 1 − e and 1 + e, the 3ρ above becomes
    (1 + 2(1 + e)/(1 − e))·ρ: 3.7ρ for e = 0.15. The distortion grows with k and p, and is not
    certified.

    Pass `weights`, the Lewis weights of A for this norm, to save computing them again.
    """

    def __init__(self, A: Floats, norm: int, weights: Floats | None = None) -> None:
        self.norm = norm
        sketch_rows = max(512, 32 * A.shape[1])
        used = A.any(axis=1)
        if norm == 2:
            self.sketch: Floats = np.asarray(np.linalg.qr(A, mode="r"))
        elif used.sum() <= sketch_rows:
            self.sketch = A[used]
        else:
            weights = lewis_weights(A, norm) if weights is None else weights
            self.sketch = _embed(A, weights, norm, sketch_rows)

    def choose(self, candidates: Floats) -> Floats:
        """Return the most central candidate, (batch, r, k) -> (batch, k). The first wins a tie."""
        if candidates.shape[1] <= 2:
            return candidates[:, 0].copy()
        best = _most_central(kernel_input(self.sketch.T), kernel_input(candidates), self.norm)
        return candidates[np.arange(len(candidates)), best]


def _embed(A: Floats, weights: Floats, p: int, size: int) -> Floats:
    """Systematic sampling in a random order, so that every heavy row is kept, and only once."""
    rng = np.random.default_rng(0)
    order = rng.permutation(len(A))
    chances = np.minimum(weights[order] * (size / weights.sum()), 1.0)
    kept = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0.0) > 0
    return A[order[kept]] * chances[kept, None] ** (-1 / p)


@compiled(fastmath=VECTORISE, error_model="numpy")
def _most_central(columns: Floats, candidates: Floats, p: int) -> Ints:
    batch, count, k = candidates.shape
    size = columns.shape[1]
    best = np.zeros(batch, np.int64)
    images, distances = np.empty((count, size)), np.zeros((count, count))
    gaps, powers = np.empty(size), np.empty(size)
    for entry in range(batch):
        for a in range(count):
            for i in range(size):
                images[a, i] = 0.0
            for j in range(k):
                offset = candidates[entry, a, j]
                for i in range(size):
                    images[a, i] += offset * columns[j, i]
            for b in range(a):
                total = 0.0
                if p == 1:
                    for i in range(size):
                        total += abs(images[a, i] - images[b, i])
                elif p == 2:
                    for i in range(size):
                        total += (images[a, i] - images[b, i]) ** 2
                else:
                    for i in range(size):
                        gaps[i] = abs(images[a, i] - images[b, i])
                    total = _high_norm(gaps, powers, p)
                distances[a, b] = distances[b, a] = total

        # A median is the least radius whose ball holds a majority, its own centre included.
        least = np.inf
        for a in range(count):
            for b in range(count):
                if distances[a, b] < least:
                    inside = 0
                    for c in range(count):
                        inside += distances[a, c] <= distances[a, b]
                    if 2 * inside > count:
                        best[entry], least = a, distances[a, b]
    return best


@compiled(fastmath=VECTORISE, error_model="numpy")
def _high_norm(gaps: Floats, powers: Floats, p: int) -> float:
    """‖gaps‖_p of non-negative gaps, scaled so that their powers stay in range."""
    largest = 0.0
    for gap in gaps:
        largest = max(largest, gap)
    if largest < 1e-300:
        return 0.0
    for i in range(len(gaps)):
        powers[i] = gaps[i] = gaps[i] / largest
    for _ in range(p - 1):
        for i in range(len(gaps)):
            powers[i] *= gaps[i]
    total = 0.0
    for i in range(len(gaps)):
        total += powers[i]
    return largest * total ** (1 / p)
