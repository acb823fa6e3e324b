"""Questions chosen from the seller's data, and recovery by the posterior mean.

Treat (z, t) as jointly Gaussian. Each next question is the one that most lowers the expected
‖A(z − ẑ)‖², given those already chosen; no question repeats. The posterior mean is then linear
in the answers. It is not exact even when t = Az, so the paper's ζ does not hold for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.elicitation.fixed import LinearProtocol

_NOISE_FLOOR = 1e-9  # of an entry's variance; keeps exact models solvable past k questions


@dataclass(frozen=True, eq=False)
class Moments:
    """Cov(t) = `entry_factors`ᵀ `entry_factors` + diag(`noise`), never formed in full."""

    latent_mean: Floats  # (k,)
    entry_mean: Floats  # (d,)
    latent_factors: Floats  # (f, k)
    entry_factors: Floats  # (f, d)
    noise: Floats  # (d,)

    @classmethod
    def of_model(
        cls, archetypes: Floats, latent: Floats, noise: Floats | float, weights: Floats
    ) -> "Moments":
        """t = Az plus independent errors of variance `noise`, with z like the rows of `latent`."""
        mean = weights @ latent
        factors = np.asarray(np.linalg.qr((latent - mean) * np.sqrt(weights)[:, None], mode="r"))
        noises = np.broadcast_to(noise, len(archetypes))
        return cls(mean, archetypes @ mean, factors, factors @ archetypes.T, noises)

    @classmethod
    def of_fit(cls, archetypes: Floats, latent: Floats, types: Floats) -> "Moments":
        """Use the model that was fitted to these users, with the errors that it left."""
        noise = (types - latent @ archetypes.T).var(axis=0)
        model = cls.of_model(archetypes, latent, noise, np.full(len(types), 1 / len(types)))
        return replace(model, entry_mean=types.mean(axis=0))

    @classmethod
    def of_users(cls, archetypes: Floats, latent: Floats, types: Floats) -> "Moments":
        """Use the users' own covariance, shrunk further towards the model's if they are few."""
        users, entries = types.shape
        model = cls.of_fit(archetypes, latent, types)
        trust = users / (users + entries)
        own, shrunk = np.sqrt(trust / users), np.sqrt(1 - trust)
        return cls(
            model.latent_mean,
            model.entry_mean,
            np.vstack([own * (latent - model.latent_mean), shrunk * model.latent_factors]),
            np.vstack([own * (types - model.entry_mean), shrunk * model.entry_factors]),
            (1 - trust) * model.noise,
        )

    def variances(self) -> Floats:
        return np.einsum("fd,fd->d", self.entry_factors, self.entry_factors) + self.noise


def choose_rows(
    archetypes: Floats, moments: Moments, queries: int, first: Sequence[int] = ()
) -> Ints:
    """Greedy variance reduction, as a pivoted Cholesky factorisation of Cov(t).

    The rows `first` have been chosen already, and count among the `queries`.
    """
    variances = moments.variances()
    floor = _NOISE_FLOOR * max(variances.max(), np.finfo(float).tiny)
    # Covariance of each entry with Az, in coordinates where ‖Az‖ is the Euclidean norm.
    triangle = np.linalg.qr(archetypes, mode="r")
    relevance = triangle @ moments.latent_factors.T @ moments.entry_factors
    explained = np.empty((queries, len(archetypes)))
    rows: list[int] = []
    for step in range(queries):
        reductions = (relevance**2).sum(axis=0) / (np.maximum(variances, 0) + floor)
        reductions[rows] = -1
        row = first[step] if step < len(first) else int(reductions.argmax())
        covariances = moments.entry_factors[:, row] @ moments.entry_factors
        covariances -= explained[:step, row] @ explained[:step]
        deviation = np.sqrt(max(variances[row], 0) + floor)
        explained[step] = covariances / deviation
        relevance -= np.outer(relevance[:, row] / deviation, explained[step])
        variances = variances - explained[step] ** 2
        rows.append(row)
    return np.array(rows, dtype=np.int64)


def posterior_protocol(archetypes: Floats, moments: Moments, rows: Ints) -> LinearProtocol:
    asked = moments.entry_factors[:, rows]
    covariance = asked.T @ asked + np.diag(moments.noise[rows])
    slopes = moments.latent_factors.T @ asked @ np.linalg.pinv(covariance, _NOISE_FLOOR)
    intercept = moments.latent_mean - slopes @ moments.entry_mean[rows]
    return LinearProtocol(archetypes, rows, slopes, intercept)
