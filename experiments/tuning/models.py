"""The fitted models that tuning may choose from, and the check that they hold the same users."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.io.model import Model

FOLDS = 3
_LEAST_USERS = 10 * FOLDS


def model_name(source: str | Path | Model, place: int) -> str:
    return f"models[{place}]" if isinstance(source, Model) else str(source)


def training_users(model: Model, name: str) -> Floats:
    if model.training_types is None or len(model.training_types) < _LEAST_USERS:
        raise InputError(
            f"{name}: tuning needs at least {_LEAST_USERS} training users, as `rlamech fit` stores "
            "them. It never tunes on the users that it is tested on."
        )
    return model.training_types


def require_one_split(models: Sequence[Model], names: Sequence[str]) -> bool:
    """Refuse models fitted to different users. Returns whether their filled values differ."""
    first, *others = map(training_users, models, names)
    for name, model, users in zip(names[1:], models[1:], others, strict=True):
        if model.item_ids != models[0].item_ids or not _are_same_users(first, users):
            raise InputError(
                f"{names[0]} and {name} do not share one split of users. Fit them to the same "
                "file with the same options and seed, and change only the rank."
            )
    return not all(np.array_equal(first, users) for users in others)


def _are_same_users(first: Floats, second: Floats) -> bool:
    """Whether two tables differ only where a missing rating was filled in.

    Rated cells agree exactly. A filled value is off the rating scale, unless clipped to an end.
    """
    if first.shape != second.shape:
        return False
    agree = first == second
    scale = np.unique(first[agree])
    on_scale = np.isin(first, scale) & np.isin(second, scale)
    if on_scale.all():
        return bool(agree.all())
    top = max(scale.max(initial=0), 1)
    inside = (np.minimum(first, second) > 0) & (np.maximum(first, second) < top)
    return bool(agree.any(axis=1).all() and agree[on_scale & inside].all())
