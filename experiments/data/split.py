"""Holding users out, filtering and scaling. Every choice rests on training users alone."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rlamech.core.arrays import Ints
from rlamech.core.errors import InputError
from rlamech.experiments.data.ratings import per_item, per_user

ITEM_RATINGS, USER_RATINGS = 20, 10  # the default filters, where the data is large enough


@dataclass(frozen=True, eq=False)
class Split:
    """Values lie in [0, 1], but for held-out bids above all others. Users are in random order, so
    any first few are a fair sample."""

    training: csr_array
    holdout: csr_array
    items: Ints  # the columns kept
    min_user_ratings: int
    min_item_ratings: int
    scale: tuple[float, float]  # the ratings that became 0 and 1
    clipped: int  # held-out ratings that lay outside the scale


def split_users(
    ratings: csr_array,
    holdout_share: float,
    min_user_ratings: int | None,
    min_item_ratings: int | None,
    scale: tuple[float, float] | None,
    rng: np.random.Generator,
    is_money: bool = False,
) -> Split:
    """Hold users out, filter and scale. Money is scaled from 0, so that a factor turns it back."""
    order = rng.permutation(ratings.shape[0])
    held = int(np.clip(round(holdout_share * len(order)), 1, len(order) - 1))
    training = ratings[order[held:]]
    if min_item_ratings is None:
        min_item_ratings = _default_filter(per_item(training), ITEM_RATINGS)
    items = np.flatnonzero(per_item(training) >= min_item_ratings)
    training = training[:, items]
    if min_user_ratings is None:
        min_user_ratings = _default_filter(per_user(training), USER_RATINGS)
    while True:  # dropping users can make an item rare, and the other way round
        if (is_sparse := per_user(training) < min_user_ratings).any():
            training = training[~is_sparse]
        if (is_common := per_item(training) >= min_item_ratings).all():
            break
        training, items = training[:, is_common], items[is_common]
    holdout = ratings[order[:held]][:, items]
    holdout = holdout[per_user(holdout) >= min_user_ratings]
    for part, kind in ((training, "training"), (holdout, "held-out")):
        if part.nnz == 0:
            raise InputError(
                f"no {kind} user has {min_user_ratings} or more ratings among the items that "
                f"{min_item_ratings} or more training users rated. Lower the minimum ratings."
            )

    low, high = scale or _observed_scale(training)
    if is_money:
        if (least := ratings.data.min()) < 0:
            raise InputError(f"bids must not be negative, but one is {least:g}")
        low, high = 0.0, float(training.data.max())
    top = np.inf if is_money else high
    clipped = np.count_nonzero((holdout.data < low) | (holdout.data > top))
    for part in (training, holdout):
        part.data = (np.clip(part.data, low, top) - low) / (high - low)
    return Split(
        training, holdout, items, min_user_ratings, min_item_ratings, (low, high), int(clipped)
    )


def _default_filter(counts: Ints, usual: int) -> int:
    """Return the usual minimum, or half of the upper-decile count where that is less."""
    decile = np.quantile(counts[counts > 0], 0.9) if counts.any() else 0
    return int(np.clip(decile // 2, 1, usual))


def _observed_scale(training: csr_array) -> tuple[float, float]:
    low, high = float(training.data.min()), float(training.data.max())
    if low == high:
        raise InputError(f"every training rating is {low:g}, so there is nothing to fit")
    if not np.isfinite(high - low):
        raise InputError(f"the ratings run from {low:g} to {high:g}, which is too wide to scale")
    is_scaled = low >= 0 and 0.5 <= high <= 1
    return (0.0, 1.0) if is_scaled else (low, high)
