"""Array type names, and the check that turns user input into a finite array."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rlamech.core.errors import InputError

# NumPy's stubs lose track of element types too often to be held to them, so these only inform.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

SINGLE_ROUNDING = 1e-6  # eight steps of float32, in which a user's code may compute unseen


class Rows:
    """For a dataclass whose fields each have the same rows. They are chosen and joined together."""

    def __len__(self) -> int:
        return len(self._parts()[0])

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(*(part[rows] for part in self._parts()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self._parts(), other._parts(), strict=True)))

    def _parts(self) -> list[Any]:
        return list(vars(self).values())


def any_in_row(table: Bools) -> Bools:
    """`table.any(axis=1)`, which NumPy computes several times slower when rows are short."""
    return np.einsum("ij->i", table != 0)


def finite_array(values: ArrayLike, name: str, ndim: int) -> Floats:
    """`values` as a non-empty float64 array with `ndim` axes, or an error that says where."""
    try:
        array = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length") from None
    if array.ndim != ndim or array.size == 0:
        kind = {1: "list", 2: "table"}.get(ndim, f"array with {ndim} axes")
        raise InputError(f"{name} must be a non-empty {kind}, but has shape {array.shape}")
    finite = np.isfinite(array)
    if not finite.all():
        place = np.argwhere(~finite)[0]
        raise InputError(f"{name}{place.tolist()} is {array[tuple(place)]}; it must be finite")
    return array
