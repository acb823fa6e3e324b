"""Filling in what a user did not rate, without flattering the model.

A prediction alone lies exactly on the archetypes, so it would hide the model's error. Each gap
gets its prediction plus the residual of a training rating that was hidden from a second fit.
That donor is chosen to be alike in three ways: its user is about as noisy, its item about as
rare, and its prediction about the same. The last keeps the sum inside [0, 1], where a residual
drawn blindly would often be clipped, and so shrink.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.experiments.data.factors import USER_SHRINKAGE, Factors, fit_factors
from rlamech.experiments.data.ratings import per_item, per_user, user_of_each

_FOLDS = 10
_ENOUGH_DONORS, _MOST_DONORS = 20_000, 500_000
_GROUP_DONORS = 200  # the size of a group of similar donors, at least
_NEIGHBOURS = 15  # a donor is drawn from this many on each side of the prediction
_BATCH_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Donors:
    """Cross-validated residuals, sorted by the prediction that they belong to."""

    predictions: Floats
    residuals: Floats
    user_noise: Floats
    items: Ints
    item_counts: Ints  # training ratings of every item


def cross_validate(training: csr_array, rank: int, rng: np.random.Generator) -> Donors:
    """Hide a tenth of the ratings and refit, until there are enough residuals."""
    folds = rng.integers(_FOLDS, size=training.nnz, dtype=np.int8)
    folds[0] = 0  # the fit of every other fold then has something to stand on
    users, found = user_of_each(training), []
    for fold in range(1, _FOLDS):
        shown = _only(training, folds != fold)
        factors = fit_factors(shown, rank, rng)
        latent, noise = factors.infer(shown)
        cells = rng.permutation(np.flatnonzero(folds == fold))[:_MOST_DONORS]
        who, items = users[cells], training.indices[cells]
        predictions = np.einsum("ck,ck->c", latent[who], factors.basis[items]).clip(0, 1)
        found.append((predictions, training.data[cells] - predictions, noise[who], items))
        if sum(len(part[0]) for part in found) >= _ENOUGH_DONORS / rank**0.5:
            break
    predictions, residuals, noise, items = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(predictions, kind="stable")
    return Donors(
        predictions[order], residuals[order], noise[order], items[order], per_item(training)
    )


def filled(
    ratings: csr_array, factors: Factors, donors: Donors, rng: np.random.Generator
) -> Floats:
    """Return a full (users, items) table that agrees with `ratings` wherever they are known."""
    latent, noise = factors.infer(ratings)
    groups = len(donors.residuals) // _GROUP_DONORS
    item_levels = int(np.clip(groups // 10, 1, 4))
    user_levels = int(np.clip(groups // item_levels // 2, 1, 10))
    user_level = _level(noise, donors.user_noise, user_levels)
    item_level = _level(donors.item_counts, donors.item_counts[donors.items], item_levels)
    donor_level = _level(donors.user_noise, donors.user_noise, user_levels)

    # A noise level is itself uncertain. Drawing it keeps the spread between users, and with it
    # the worst user's error.
    freedom = per_user(ratings) + USER_SHRINKAGE
    noise = noise * freedom / rng.chisquare(freedom)

    table = (latent @ factors.basis.T).clip(0, 1)
    for a, b in np.ndindex(user_levels, item_levels):
        alike = np.flatnonzero((donor_level == a) & (item_level[donors.items] == b))
        if len(alike) < 2 * _NEIGHBOURS:
            alike = np.arange(len(donors.residuals))
        users, items = np.flatnonzero(user_level == a), np.flatnonzero(item_level == b)
        for batch in np.array_split(users, 1 + len(users) * len(items) // _BATCH_CELLS):
            cells = np.ix_(batch, items)
            table[cells] = _with_residuals(table[cells], noise[batch], donors, alike, rng)
    table[user_of_each(ratings), ratings.indices] = ratings.data
    return table


def _with_residuals(
    predictions: Floats, noise: Floats, donors: Donors, alike: Ints, rng: np.random.Generator
) -> Floats:
    window = min(2 * _NEIGHBOURS, len(alike))
    nearest = np.searchsorted(donors.predictions[alike], predictions)
    first = np.clip(nearest - _NEIGHBOURS, 0, len(alike) - window)
    chosen = first + rng.integers(window, size=predictions.shape)
    standardised = donors.residuals[alike] / np.sqrt(donors.user_noise[alike])
    return (predictions + np.sqrt(noise)[:, None] * standardised[chosen]).clip(0, 1)


def _level(values: np.ndarray, reference: np.ndarray, levels: int) -> Ints:
    """Return which of `levels` equally common bands of `reference` each value falls in."""
    return np.searchsorted(np.quantile(reference, np.arange(1, levels) / levels), values)


def _only(ratings: csr_array, keep: Bools) -> csr_array:
    kept_before = np.zeros(len(keep) + 1, ratings.indptr.dtype)
    np.cumsum(keep, out=kept_before[1:])
    parts = ratings.data[keep], ratings.indices[keep], kept_before[ratings.indptr]
    return csr_array(parts, ratings.shape)
