"""A full matrix of finite numbers, such as archetypes or a table of types."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core import limits
from rlamech.core.arrays import Floats
from rlamech.core.bid_log import BidLog
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.io.tables import ReadMatrix
from rlamech.io.tables.bid_log import bid_columns, read_bids
from rlamech.io.tables.cells import first_few, is_id_name, rough_values, shown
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
from rlamech.io.tables.doubts import NAME_THE_COLUMNS, refuse_log, refuse_rounds, round_pattern
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import MatrixOptions, UnclearTable
from rlamech.io.tables.outliers import far_out
from rlamech.io.tables.table import Table, open_table
from rlamech.io.tables.triples import note_ignored

_FAR_LARGER = 1_000  # than the values of other columns, as ids and times are


def matrix_from(
    source: str | Path | Any,
    what: str,
    options: MatrixOptions,
    may_be_log: bool,
    are_asks: bool | None,
) -> ReadMatrix:
    if not may_be_log and (options.layout == "bids" or options.of_logs()):
        raise InputError(f"{what}: only a table of types can be a log of bids")
    with open_table(source, what, options) as table:
        if rounds := _round_columns(table, options):
            read = _read_rounds(table, rounds)
        elif may_be_log and (columns := bid_columns(table, options)) is not None:
            read = read_bids(table, columns, options, are_asks)
        else:
            read = ReadMatrix(_read_rows(table, what, options, may_be_log))
    matrix = read.matrix
    summary = f"{len(matrix):,} rows of {matrix.shape[1]:,} numbers"
    if read.log is not None:
        summary = f"a log of bids: {len(matrix):,} values of one item"
        if read.asks is None:
            summary += f", from {matrix.min():g} to {matrix.max():g}"
        if read.log.counts is not None:
            summary += f", in {len(read.log.counts):,} auctions"
    table.log(f"{what}: {summary}")
    brief = (text.replace(table.name, Path(table.name).name) for text in table.warnings)
    return replace(read, warnings=tuple(brief))


def _round_columns(table: Table, options: MatrixOptions) -> list[int]:
    """Return the columns that the user named as each holding one round's bids."""
    keys = options.rounds or options.columns or ()
    if not options.rounds:  # `columns` serves too, where their names leave no doubt
        patterns = {round_pattern(table.names[table.find_column(key)]) for key in keys}
        if len(keys) < 2 or len(patterns) > 1 or None in patterns:
            return []
    if others := set(options.of_logs()) - {"rounds" if options.rounds else "columns"}:
        raise InputError(f"{min(others)} needs a row for each bid, and not a column for each round")
    columns = []
    for key in keys:
        pattern = re.compile(re.escape(str(key)).replace(r"\*", r"\d+"))
        matches = [c for c, name in enumerate(table.names) if pattern.fullmatch(name)]
        columns += matches if matches and isinstance(key, str) else [table.find_column(key)]
    return list(dict.fromkeys(columns))


def _read_rounds(table: Table, rounds: list[int]) -> ReadMatrix:
    """Read a log with a row for each bidder. It does not say who met whom."""
    parser = NumberParser(table, rounds)
    parts = [(parser.parse(block), block.lines) for block in table.blocks(max(rounds) + 1)]
    cells, lines = map(np.concatenate, zip(*parts, strict=True))
    columns, rows = np.nonzero(~np.isnan(cells.T))
    if not len(bids := cells[rows, columns]):
        raise InputError(f"{table.name} has no bids in {table.labels(rounds)}")
    table.notes.append(
        f"{len(rounds):,} round(s) are in {first_few(list(map(table.label, rounds)))}"
    )
    if gaps := cells.size - len(bids):
        table.notes.append(f"{gaps:,} cell(s) have no bid")
    note_ignored(table, rounds)
    table.warnings += far_out(
        bids[:, None], lambda n: table.place(lines[rows[n]], rounds[columns[n]])
    )
    return ReadMatrix(bids[:, None], log=BidLog(bids))


def _read_rows(table: Table, what: str, options: MatrixOptions, may_be_log: bool) -> Floats:
    if options.layout is None and may_be_log:
        refuse_rounds(table, open_columns(table))
    id_column, columns = split_columns(table, open_columns(table))
    blank = np.array([is_blank(table, column) for column in columns])
    used = np.array(columns)[~blank].tolist()
    if options.layout is None and len(used) > 1:
        if may_be_log:
            refuse_log(table, used, needs_ids=False)
        _refuse_labels(table, used, id_column, may_be_log)
    cells = (table.source.row_count - 2) * len(columns)  # less a header and a last line break
    require_within(cells, limits.MAX_ARRAY_CELLS, f"numbers in {table.name}")
    parser, parts, lines = NumberParser(table, columns), [], []
    for block in table.blocks(needed=max(used) + 1):
        values = parser.parse(block)
        refuse_shifted(parser, block, ~np.isnan(values) & blank)
        if (gaps := np.isnan(values) & ~blank).any():
            parser.refuse(block, gaps, f"is missing or NaN, and the {what} must be finite")
        parts.append(values[:, ~blank])
        lines.append(block.lines)
    matrix = np.ascontiguousarray(np.concatenate(parts))
    if may_be_log:  # and so holds types
        table.warnings += far_out(matrix, lambda row: table.place(np.concatenate(lines)[row]))
    return matrix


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
