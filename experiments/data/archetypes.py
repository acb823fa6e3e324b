"""From a subspace to non-negative archetypes A, and from types to latent types z in [0, 1]^k.

Many non-negative factorisations fit equally well. The one sought has its archetypes as far
apart as the signs allow, since the protocol's error grows with 1/σ_min(A).
"""

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog, lsq_linear, nnls

from rlamech.core.arrays import Floats

_MOST_USERS = 2_000  # that choose the basis; the subspace comes from all of them
_ITERATIONS = 300
_WIDENING_CELLS = 20_000_000  # items × k², past which the linear programmes take too long


def fit_archetypes(basis: Floats, types: Floats) -> Floats:
    """Find archetypes near the span of `basis`, scaled so that the largest z of `types` is 1."""
    archetypes, latent = _factorise(basis, types[:_MOST_USERS] @ basis)
    candidates = [archetypes]
    if archetypes.size * basis.shape[1] <= _WIDENING_CELLS:
        candidates.append(_widened(archetypes, latent))
    scaled = [each * _non_negative_fit(each, types).max(axis=0) for each in candidates]
    return min(scaled, key=np.linalg.cond)


def latent_types(archetypes: Floats, types: Floats) -> Floats:
    """Return, for each type t, the z in [0, 1]^k that minimises ‖t − Az‖₂."""
    latent = _non_negative_fit(archetypes, types)
    basis, triangle = np.linalg.qr(archetypes)
    for user in np.flatnonzero(latent.max(axis=1) > 1 + 1e-9):
        latent[user] = lsq_linear(triangle, types[user] @ basis, (0, 1), method="bvls").x
    return latent.clip(0, 1)


def _non_negative_fit(archetypes: Floats, types: Floats) -> Floats:
    basis, triangle = np.linalg.qr(archetypes)
    steps = 50 * len(triangle)
    return np.array([nnls(triangle, target, maxiter=steps)[0] for target in types @ basis])


def _factorise(basis: Floats, coordinates: Floats) -> tuple[Floats, Floats]:
    """Non-negative A and Z with Z Aᵀ ≈ coordinates · basisᵀ, a product that is never formed.

    It starts from the k most distinct items, one for each archetype, and goes on by
    hierarchical alternating least squares.
    """
    rank = basis.shape[1]
    anchors = qr(basis.T, mode="r", pivoting=True)[1][:rank]
    archetypes = np.linalg.solve(basis[anchors].T, basis.T).clip(min=0).T
    latent = (basis[anchors] @ coordinates.T).clip(min=0).T
    for _ in range(_ITERATIONS):
        _descend(latent, coordinates @ (basis.T @ archetypes), archetypes.T @ archetypes)
        _descend(archetypes, basis @ (coordinates.T @ latent), latent.T @ latent)
    return archetypes, latent


def _descend(factor: Floats, target: Floats, gram: Floats) -> None:
    """Improve each column of `factor` in turn. A column that would vanish is left as it is."""
    for j in np.flatnonzero(np.diag(gram) > 0):
        column = np.maximum(factor[:, j] + (target[:, j] - factor @ gram[:, j]) / gram[j, j], 0)
        if column.any():
            factor[:, j] = column


def _widened(archetypes: Floats, latent: Floats) -> Floats:
    """Take out of each archetype as much of the others as keeps A and Z non-negative.

    With a_j ← a_j − Σ c_i a_i and z_i ← z_i + c_i z_j, the product Z Aᵀ does not change.
    """
    archetypes, latent = archetypes.copy(), latent.copy()
    rank = archetypes.shape[1]
    for j in [*range(rank), *range(rank)]:
        others = np.arange(rank) != j
        users = latent[:, j] > 1e-9
        if not (others.any() and users.any()):
            continue
        least = -(latent[users][:, others] / latent[users, j, None]).min(axis=0)
        rest = archetypes[:, others]
        best = linprog(-rest.sum(axis=0), rest, archetypes[:, j], bounds=[(c, None) for c in least])
        if best.success:
            archetypes[:, j] = np.maximum(archetypes[:, j] - rest @ best.x, 0)
            latent[:, others] = np.maximum(latent[:, others] + np.outer(latent[:, j], best.x), 0)
    return archetypes
