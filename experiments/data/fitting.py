"""The whole fit: read, hold out, filter, scale, factorise, fill."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from rlamech.core import limits
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.experiments.data.archetypes import fit_archetypes, latent_types
from rlamech.experiments.data.factors import fit_factors, leading_directions
from rlamech.experiments.data.filling import cross_validate, filled
from rlamech.experiments.data.ratings import Ratings, RatingsOptions, from_array
from rlamech.experiments.data.result import FitResult, model_error
from rlamech.experiments.data.split import Split, split_users
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.io.model import Model
from rlamech.io.tables import is_frame
from rlamech.io.tables.options import UnclearTable

STORED_CELLS = 20_000_000  # of training types, and again of held-out types
STORED_USERS = (100, 50_000)  # the bounds on how many users that makes
_DEPENDENT = 1e-6  # a singular value this far below the largest counts as zero


def fit(
    data: str | Path | ArrayLike | Any,
    rank: int,
    *,
    seed: int = 0,
    holdout: float = 0.32,
    min_user_ratings: int | None = None,
    min_item_ratings: int | None = None,
    scale: tuple[float, float] | None = None,
    options: RatingsOptions | None = None,
    progress: Progress | bool = no_progress,
) -> FitResult:
    """Fit non-negative archetypes to ratings or bids, and hold some users out to test on.

    Args:
        data: a file, a pandas or Polars frame, or a users × items array or sparse matrix. In an
            array, NaN means "not rated". In a sparse matrix, a cell that is not stored does.
        rank: the number of archetypes.
        seed: it settles the split of the users, and the values that are filled in.
        holdout: the share of users who are kept out of the fit, to serve as true types.
        min_user_ratings: users with fewer ratings are dropped. By default it is up to 10.
        min_item_ratings: items with fewer ratings are dropped. By default it is up to 20.
        scale: the ratings that become 0 and 1. By default they are the least and the greatest
            among training users, and bids stay in their own money.
        options: how to read a file or a frame.
        progress: as for `audit`.

    Returns:
        Its `model` goes in a `Scenario`, or in a file by `model.save`. `to_dict()` says what was
            read, and how well the model fits.

    Examples:
        >>> import numpy as np
        >>> stars = np.random.default_rng(0).integers(1, 6, size=(200, 30))
        >>> fit(stars, rank=3).model.archetypes.shape
        (30, 3)
    """
    progress = as_progress(progress)
    _check_settings(rank, seed, holdout, (min_user_ratings, min_item_ratings), scale)
    progress("Reading", 0.0)
    ratings = _load(data, options or RatingsOptions())
    _check_ratings(ratings, rank, scale)
    # One stream for each step, so that held-out users cannot shift the draws of the others.
    splitting, checking, factoring, validating, *filling = np.random.default_rng(seed).spawn(6)
    is_money = ratings.are_bids and scale is None
    split = split_users(
        ratings.matrix, holdout, min_user_ratings, min_item_ratings, scale, splitting, is_money
    )
    _check_rank(split, rank, checking)

    progress("Fitting", 0.3)
    factors = fit_factors(split.training, rank, factoring)
    stored = int(np.clip(STORED_CELLS // len(split.items), *STORED_USERS))
    parts = [split.training[: max(stored, rank)], split.holdout[:stored]]
    if all(part.nnz == math.prod(part.shape) for part in parts):
        donors, types = None, [part.toarray() for part in parts]
    else:
        progress("Filling in missing ratings", 0.55)
        donors = cross_validate(split.training, rank, validating)
        types = [filled(x, factors, donors, rng) for x, rng in zip(parts, filling, strict=True)]
    progress("Choosing archetypes", 0.85)
    archetypes = fit_archetypes(factors.basis, types[0])
    latent = [latent_types(archetypes, part) for part in types]
    unit = split.scale[1] if is_money else 1.0
    for array in (archetypes, *types):
        array *= unit
    singular = np.linalg.svd(archetypes, compute_uv=False)
    _require_independent(singular)

    item_ids = tuple(ratings.item_ids[item] for item in split.items)
    summary = {
        "seed": int(seed),
        "users": ratings.matrix.shape[0],
        "items": ratings.matrix.shape[1],
        "ratings": ratings.matrix.nnz,
        "repeats": ratings.repeats,
        "understood": list(ratings.understood),
        "rank": int(rank),
        "filter": {
            "min_user_ratings": split.min_user_ratings,
            "min_item_ratings": split.min_item_ratings,
            "users": split.training.shape[0] + split.holdout.shape[0],
            "items": len(item_ids),
            "ratings": split.training.nnz + split.holdout.nnz,
        },
        "scale": {"low": split.scale[0], "high": split.scale[1], "clipped": split.clipped},
        "in_own_units": is_money,
        "training": _describe(split.training, parts[0]),
        "holdout": _describe(split.holdout, parts[1]),
        "model_error": {
            "training": model_error(archetypes, latent[0], types[0]),
            "holdout": model_error(archetypes, latent[1], types[1]),
        },
        "prediction_rmse": donors and unit * float(np.sqrt(np.mean(donors.residuals**2))),
        "sigma_min": float(singular[-1]),
        "condition_number": float(singular[0] / singular[-1]),
    }
    return FitResult(Model(archetypes, latent[0], types[1], types[0], item_ids), summary)


def _load(data: Any, options: RatingsOptions) -> Ratings:
    if not (isinstance(data, str | Path) or is_frame(data)):
        return from_array(data, options)
    from rlamech.experiments.data.reading import read_ratings  # Arrow is slow to import

    try:
        return read_ratings(data, options)
    except UnclearTable as error:
        raise error.advising("In RatingsOptions, set", lambda fix: f"{fix[0]}={fix[1]!r}") from None


def _describe(everyone: csr_array, stored: csr_array) -> dict[str, float]:
    return {
        "users": everyone.shape[0],
        "stored": stored.shape[0],
        "filled_share": 1 - stored.nnz / math.prod(stored.shape),
    }


def _check_settings(
    rank: int,
    seed: int,
    holdout: float,
    filters: tuple[int | None, ...],
    scale: tuple[float, float] | None,
) -> None:
    if not isinstance(rank, int | np.integer) or rank < 1:
        raise InputError(f"the rank must be a whole number of 1 or more, not {rank!r}")
    require_within(rank, limits.MAX_RANK, "rank")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if not 0 < holdout < 1:
        raise InputError(f"the held-out share must lie between 0 and 1, not {holdout}")
    if any(least is not None and least < 1 for least in filters):
        raise InputError("a minimum number of ratings must be 1 or more")
    if scale is not None and not 0 < scale[1] - scale[0] < math.inf:
        raise InputError(f"the scale must run from a lower to a higher number, not {scale}")


def _check_ratings(ratings: Ratings, rank: int, scale: tuple[float, float] | None) -> None:
    users, items = ratings.matrix.shape
    values = ratings.matrix.data
    if rank > items:
        raise InputError(f"rank {rank} is above the number of items, {items:,}")
    if users < 2 or not len(values):
        raise InputError(f"a fit needs ratings by 2 or more users; found {len(values)} by {users}")
    if scale and not scale[0] <= values.min() <= values.max() <= scale[1]:
        raise InputError(
            f"the ratings run from {values.min():g} to {values.max():g}, "
            f"outside the given scale of {scale[0]:g} to {scale[1]:g}"
        )


def _check_rank(split: Split, rank: int, rng: np.random.Generator) -> None:
    users, items = split.training.shape
    if rank > items:
        raise InputError(
            f"rank {rank} is above the number of items that {split.min_item_ratings} or more "
            f"training users rated, {items:,}. Lower the rank or that minimum."
        )
    if rank > users:
        raise InputError(f"rank {rank} is above the number of training users, {users:,}")
    require_within(items * rank**2, limits.MAX_ARRAY_CELLS, "items × rank²")
    latent = leading_directions(split.training, rank, rng)[1]
    _require_independent(np.linalg.norm(latent, axis=0))


def _require_independent(singular_values: Floats) -> None:
    independent = np.count_nonzero(singular_values > _DEPENDENT * singular_values.max())
    if independent < len(singular_values):
        raise InputError(
            f"at rank {len(singular_values)} the archetypes are linearly dependent: the training "
            f"ratings support only {independent}. Lower the rank."
        )
