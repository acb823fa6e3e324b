"""Ratings in memory, and the options for reading them.

Ratings stay sparse, and a stored zero is a rating like any other.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, issparse

from rlamech.core import limits
from rlamech.core.arrays import Floats, Ints
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import require_within
from rlamech.io.tables import TableOptions
from rlamech.io.tables.cells import rough_values
from rlamech.io.tables.options import REPEATS, Repeats


@dataclass(frozen=True, kw_only=True)
class RatingsOptions(TableOptions):
    """How to read a table of ratings or bids. Whatever is left out is found from the table.

    Args:
        layout: "dense" for a row for each user, "long" for each rating, or "bids" for each bid.
        columns: those of the user, the item and the rating, by name or by position from 1.
            Several may stand for the item, as an auction and a lot do.
        missing: codes for "not rated", or ("none",) if there is none.
        repeats: of a user's ratings of one item: "mean", "first", "last", "max" or "min".
        separator: one character, "::", "tab" or "space".
        decimal: "." or ",".
        encoding: of a text file, such as "cp1251".
        header: whether the first row holds names.
        id_column: whether the first column holds ids.
        skip_rows: lines above the table.
        sheet: of a workbook.
        ignore_columns: names, or positions from 1.

    Examples:
        >>> RatingsOptions(columns=("bidder", "lot", "amount"), repeats="max").repeats
        'max'
    """

    layout: Literal["dense", "long", "bids"] | None = None
    columns: tuple[str | int, ...] | None = None
    missing: tuple[str | float, ...] = ()
    repeats: Repeats = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.missing, str | int | float):  # or else "99" would be two nines
            object.__setattr__(self, "missing", (self.missing,))
        for name, value, choices in (
            ("layout", self.layout or "dense", ("dense", "long", "bids")),
            ("repeats", self.repeats, REPEATS),
        ):
            if value not in choices:
                raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        if self.columns is not None and len(self.columns) < 3:
            raise InputError("columns must name three: the user, the item and the rating")
        if self.columns and self.layout == "dense":
            raise InputError("columns are named only for the long layout")


@dataclass(frozen=True, eq=False)
class Ratings:
    matrix: csr_array  # (users, items)
    item_ids: tuple[str, ...]
    repeats: int = 0  # ratings merged into another of the same user and item
    understood: tuple[str, ...] = ()
    are_bids: bool = False  # and so amounts of money, which are not scaled


def from_triples(
    users: Ints, items: Ints, values: Floats, shape: tuple[int, int], repeats: str
) -> csr_array:
    """Keep one value for each (user, item): the mean, first, last, max or min of those given."""
    matrix = csr_array((values, (users, items)), shape)  # adds up repeats
    if matrix.nnz == len(values):
        return matrix
    if repeats == "mean":
        matrix.data /= csr_array((np.ones(len(values), np.int32), (users, items)), shape).data
    else:
        from rlamech.io.tables.triples import merged  # Arrow is slow to import

        matrix.data = merged(users.astype(np.int64) * shape[1] + items, values, repeats)
    return matrix


def from_array(data: Any, options: RatingsOptions) -> Ratings:
    """Read a users × items array or sparse matrix. NaN, a mask, or no entry means "not rated"."""
    cells = _stored_cells(data) if issparse(data) else _unmasked_cells(data)
    require_within(cells.shape[0], limits.MAX_USERS, "users")
    require_within(cells.shape[1], limits.MAX_ITEMS, "items")
    if np.isinf(cells.data).any():
        cell = np.isinf(cells.data).argmax()
        place = [int(cells.row[cell]), int(cells.col[cell])]
        raise InputError(f"ratings{place} is infinite, and values must be finite")
    kept = ~np.isnan(cells.data) & ~np.isin(cells.data, rough_values(map(str, options.missing)))
    values = cells.data[kept]
    matrix = from_triples(cells.row[kept], cells.col[kept], values, cells.shape, options.repeats)
    names = tuple(str(item + 1) for item in range(cells.shape[1]))
    return Ratings(matrix, names, len(values) - matrix.nnz, are_bids=options.layout == "bids")


def _stored_cells(matrix: Any) -> coo_array:
    _require_table(matrix.shape)
    if matrix.dtype.kind == "c":
        raise InputError("the ratings must be real numbers")
    cells = coo_array(matrix)
    cells = coo_array((cells.data.astype(np.float64), cells.coords), cells.shape)
    if matrix.format in ("bsr", "dia"):  # these store zeros that nobody gave
        cells.eliminate_zeros()
    return cells


def _unmasked_cells(data: ArrayLike) -> coo_array:
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("the ratings must hold only numbers, in rows of equal length") from None
    _require_table(array.shape)
    is_rated = ~np.isnan(array)
    return coo_array((array[is_rated], np.nonzero(is_rated)), array.shape)


def _require_table(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"the ratings must be a users × items table, but have shape {shape}")


def with_values(matrix: csr_array, values: Floats) -> csr_array:
    """Return the same rated cells, holding other values."""
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def per_user(matrix: csr_array) -> Ints:
    return np.diff(matrix.indptr)


def per_item(matrix: csr_array) -> Ints:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def user_of_each(matrix: csr_array) -> Ints:
    """Return the row of each stored rating."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), per_user(matrix))
