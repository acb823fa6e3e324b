"""A low-rank predictor of ratings, fitted on the observed cells alone.

This is probabilistic PCA by expectation-maximisation: a rating is a·z plus Gaussian noise, and
users' z are Gaussian with a learned mean and covariance. A user with few ratings is thereby
drawn toward the average user, and a rarely rated item is drawn toward the average item.
Signs are free here; `archetypes` finds a non-negative basis afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rlamech.core.arrays import Floats
from rlamech.experiments.data.ratings import per_item, per_user, with_values

_ITERATIONS = 20
_ITEM_SHRINKAGE = 150.0  # at most this many imagined users rate each item as the average item
USER_SHRINKAGE = 5  # imagined ratings of typical noise, in a user's noise level
_LEAST_NOISE = 1e-10
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Factors:
    basis: Floats  # (items, k), orthonormal
    mean: Floats  # (k,), of users' z
    covariance: Floats  # (k, k)
    noise: float  # variance

    def infer(self, ratings: csr_array) -> tuple[Floats, Floats]:
        """Return each user's expected z, and the variance of her ratings around the model."""
        batches = [(z, errors) for _, _, z, _, errors in _posteriors(self, ratings)]
        latent, errors = map(np.concatenate, zip(*batches, strict=True))
        noise = (errors + USER_SHRINKAGE * self.noise) / (per_user(ratings) + USER_SHRINKAGE)
        return latent, noise


def fit_factors(ratings: csr_array, rank: int, rng: np.random.Generator) -> Factors:
    basis, latent = leading_directions(ratings, rank, rng)
    covariance = np.atleast_2d(np.cov(latent.T, bias=True))
    noise = max(float(ratings.data.var()) / 4, _LEAST_NOISE)
    factors = Factors(basis, latent.mean(axis=0), covariance + noise * np.eye(rank), noise)
    counts = per_item(ratings)
    for _ in range(_ITERATIONS):
        factors = _improved(factors, ratings, counts)
    return factors


def leading_directions(
    ratings: csr_array, rank: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Take a randomised SVD of the ratings with item means in the gaps, which is never formed.

    Returns an orthonormal basis (items, k) and the users' coordinates in it.
    """
    means = ratings.sum(axis=0) / np.maximum(per_item(ratings), 1)
    centred = with_values(ratings, ratings.data - means[ratings.indices])
    basis = rng.standard_normal((ratings.shape[1], min(rank + 8, *ratings.shape)))
    for _ in range(4):
        left = np.linalg.qr(centred @ basis + means @ basis)[0]
        basis = np.linalg.qr(centred.T @ left + np.outer(means, left.sum(axis=0)))[0]
    latent = centred @ basis + means @ basis
    rotation = np.linalg.svd(latent, full_matrices=False)[2][:rank].T
    return basis @ rotation, latent @ rotation


def _improved(factors: Factors, ratings: csr_array, counts: np.ndarray) -> Factors:
    """Take one step of expectation-maximisation."""
    users, items = ratings.shape
    rank = len(factors.mean)
    gram, target = np.zeros((items, rank * (rank + 1) // 2)), np.zeros((items, rank))
    mean, moment, error = np.zeros(rank), np.zeros((rank, rank)), 0.0
    for batch, rated, latent, moments, errors in _posteriors(factors, ratings):
        gram += rated.T @ _packed(moments)
        target += batch.T @ latent
        mean += latent.sum(axis=0) / users
        moment += moments.sum(axis=0) / users
        error += errors.sum()
    noise = max(error / ratings.nnz, _LEAST_NOISE)

    average_item = np.average(factors.basis, axis=0, weights=counts)
    pull = _item_pull(factors.basis - average_item, moment, noise)
    ridge = (1 - counts / users)[:, None, None] * pull + 1e-9 * moment  # none where all rated
    right_side = target + ridge @ average_item
    loadings = np.linalg.solve(_unpacked(gram, rank) + ridge, right_side[..., None])[..., 0]

    basis, change = np.linalg.qr(loadings)
    covariance = change @ (moment - np.outer(mean, mean)) @ change.T
    floor = (0.01 * noise + _LEAST_NOISE) * np.eye(rank)  # keeps weak directions alive
    return Factors(basis, change @ mean, covariance + floor, noise)


def _item_pull(offsets: Floats, moment: Floats, noise: float) -> Floats:
    """Return the ridge toward the average item: strong where items differ little."""
    root = np.linalg.cholesky(moment)
    spreads, directions = np.linalg.eigh(root.T @ offsets.T @ offsets @ root / len(offsets))
    imagined_users = noise / np.maximum(spreads, noise / _ITEM_SHRINKAGE)
    axes = root @ directions
    return axes * imagined_users @ axes.T


def _posteriors(
    factors: Factors, ratings: csr_array
) -> Iterator[tuple[csr_array, csr_array, Floats, Floats, Floats]]:
    """Yield, for batches of users: ratings, their 0/1 pattern, E[z], E[zzᵀ], E[squared error]."""
    basis, rank = factors.basis, len(factors.mean)
    outer = _packed(basis[:, :, None] * basis[:, None, :])
    prior = factors.noise * np.linalg.inv(factors.covariance)
    users = ratings.shape[0]
    step = max(1, _BATCH_CELLS // max(rank**2, ratings.nnz // users))
    for start in range(0, users, step):
        batch = _user_range(ratings, start, min(start + step, users))
        rated = with_values(batch, np.ones(batch.nnz))
        gram, target = _unpacked(rated @ outer, rank), batch @ basis
        inverse = np.linalg.inv(gram + prior)
        latent = np.einsum("uij,uj->ui", inverse, target + prior @ factors.mean)
        moments = factors.noise * inverse + latent[:, :, None] * latent[:, None, :]
        errors = with_values(batch, batch.data**2) @ np.ones(batch.shape[1])
        errors += np.einsum("uij,uij->u", gram, moments) - 2 * np.sum(target * latent, axis=1)
        yield batch, rated, latent, moments, np.maximum(errors, 0)


def _user_range(ratings: csr_array, start: int, stop: int) -> csr_array:
    """`ratings[start:stop]`, several times faster."""
    bounds = ratings.indptr[start : stop + 1]
    cells = slice(bounds[0], bounds[-1])
    parts = ratings.data[cells], ratings.indices[cells], bounds - bounds[0]
    return csr_array(parts, (stop - start, ratings.shape[1]))


def _packed(symmetric: Floats) -> Floats:
    """Return the upper triangles of (n, k, k) matrices, which halves the work of summing them."""
    rows, columns = np.triu_indices(symmetric.shape[1])
    return np.ascontiguousarray(symmetric[:, rows, columns])


def _unpacked(triangles: Floats, rank: int) -> Floats:
    rows, columns = np.triu_indices(rank)
    place = np.empty((rank, rank), int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return np.take(triangles, place, axis=1)
