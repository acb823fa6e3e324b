"""Ratings in memory. They stay sparse, and a stored zero is a rating like any other."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from rlamech.core import limits
from rlamech.core.arrays import Floats, Ints
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within


@dataclass(frozen=True, eq=False)
class Ratings:
    matrix: csr_array  # (users, items)
    item_ids: tuple[str, ...]
    repeats: int = 0  # ratings merged into another of the same user and item
    understood: tuple[str, ...] = ()


def from_triples(
    users: Ints, items: Ints, values: Floats, shape: tuple[int, int], repeats: str
) -> csr_array:
    """One value for each (user, item): the mean, first or last of those given."""
    matrix = csr_array((values, (users, items)), shape)  # adds up repeats
    if matrix.nnz == len(values):
        return matrix
    if repeats == "mean":
        matrix.data /= csr_array((np.ones(len(values), np.int32), (users, items)), shape).data
    else:
        step = 1 if repeats == "first" else -1
        cells = users.astype(np.int64) * shape[1] + items
        matrix.data = values[::step][np.unique(cells[::step], return_index=True)[1]]
    return matrix


def from_array(data: ArrayLike) -> Ratings:
    """A users × items array, in which NaN or a mask means "not rated"."""
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("the ratings must hold only numbers, in rows of equal length") from None
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"the ratings must be a users × items table, but have shape {array.shape}")
    require_within(array.shape[0], limits.MAX_USERS, "users")
    require_within(array.shape[1], limits.MAX_ITEMS, "items")
    if np.isinf(array).any():
        place = np.argwhere(np.isinf(array))[0].tolist()
        raise InputError(f"ratings{place} is infinite, and values must be finite")
    rated = ~np.isnan(array)
    matrix = csr_array((array[rated], np.nonzero(rated)), array.shape)
    return Ratings(matrix, tuple(str(item + 1) for item in range(array.shape[1])))


def with_values(matrix: csr_array, values: Floats) -> csr_array:
    """The same rated cells, holding other values."""
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def per_user(matrix: csr_array) -> Ints:
    return np.diff(matrix.indptr)


def per_item(matrix: csr_array) -> Ints:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def user_of_each(matrix: csr_array) -> Ints:
    """The row of each stored rating."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), per_user(matrix))
