"""A full matrix of finite numbers, such as archetypes or a table of types."""

from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core import limits
from rlamech.core.arrays import Floats
from rlamech.core.bid_log import BidLog
from rlamech.core.limits import require_within
from rlamech.io.tables.bid_log import NAME_THE_COLUMNS, bid_columns, read_bids
from rlamech.io.tables.cells import is_id_name, rough_values, shown
from rlamech.io.tables.columns import (
    counts_rows,
    ignoring,
    is_blank,
    is_series,
    is_time,
    open_columns,
    refuse_shifted,
    split_columns,
)
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import MatrixOptions, UnclearTable
from rlamech.io.tables.roles import TRUTHFUL_BIDS
from rlamech.io.tables.table import Table, open_table

_FAR_LARGER = 1_000  # than the values of other columns, as ids and times are


def matrix_from(
    source: str | Path | Any, what: str, options: MatrixOptions, may_be_log: bool
) -> tuple[Floats, tuple[str, ...], BidLog | None]:
    """Return the matrix, and the caveats of any verdict that rests on it."""
    with open_table(source, what, options) as table:
        if not may_be_log or (columns := bid_columns(table, options)) is None:
            matrix = _read_rows(table, what, options, may_be_log)
            table.log(f"{what}: {len(matrix):,} rows of {matrix.shape[1]:,} numbers")
            return matrix, (), None
        log = read_bids(table, columns, options)
    values = log.bids
    sample = f"{len(values):,} values of one item, from {values.min():g} to {values.max():g}"
    table.log(f"{what}: a log of bids: {sample}")
    caveat = f"Values come from a log of bids, and are in its money. {TRUTHFUL_BIDS}"
    return values[:, None], (caveat,), log


def _read_rows(table: Table, what: str, options: MatrixOptions, may_be_log: bool) -> Floats:
    id_column, columns = split_columns(table, open_columns(table))
    blank = np.array([is_blank(table, column) for column in columns])
    used = np.array(columns)[~blank].tolist()
    if options.layout is None and len(used) > 1:
        _refuse_labels(table, used, id_column, may_be_log)
    cells = (table.source.row_count - 2) * len(columns)  # less a header and a last line break
    require_within(cells, limits.MAX_ARRAY_CELLS, f"numbers in {table.name}")
    parser, parts = NumberParser(table, columns), []
    for block in table.blocks(needed=max(used) + 1):
        values = parser.parse(block)
        refuse_shifted(parser, block, ~np.isnan(values) & blank)
        if (gaps := np.isnan(values) & ~blank).any():
            parser.refuse(block, gaps, f"is missing or NaN, and the {what} must be finite")
        parts.append(values[:, ~blank])
    return np.ascontiguousarray(np.concatenate(parts))


def _refuse_labels(
    table: Table, columns: list[int], id_column: int | None, may_be_log: bool
) -> None:
    """Ask about a column that may count rows, or name things or times, and about a likely log."""
    if len(table.sample) < 8 or is_series(table, columns):
        return
    ends = sorted({*columns[:10], *columns[-10:]})
    sizes = {column: np.abs(rough_values(table.column(column)) or [0.0]) for column in ends}
    least = min((size.max() for size in sizes.values() if size.any()), default=0.0)
    for column, size in sizes.items():
        is_told = column == columns[0] and table.options.id_column is False
        is_large = size.min() > _FAR_LARGER * max(least, 10) and not (size % 1).any()
        if not is_told and (is_large or counts_rows(table, column) or is_time(table, column)):
            cause = (
                f"{table.name}: {table.label(column)}, {shown(table.column(column)[:4])}, may hold "
                "ids or times, and not values"
            )
            as_log = [NAME_THE_COLUMNS] if may_be_log else []
            raise UnclearTable(cause, ignoring(table, column), ("layout", "dense"), *as_log)
    if id_column is None or not may_be_log:
        return
    if not (is_id_name(table.names[id_column]) or table.width - len(columns) > 1):
        return
    if len(set(ids := table.column(id_column))) < 0.6 * len(ids):
        cause = (
            f"{table.name}: the ids in {table.label(id_column)} repeat, so a row may be one bid, "
            "and not one bidder's values for several items"
        )
        raise UnclearTable(cause, NAME_THE_COLUMNS, ("layout", "dense"))
