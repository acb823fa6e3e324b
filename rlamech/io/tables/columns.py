"""Telling ids from values, in a table that has one row for each user or item."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from rlamech.core.arrays import Bools
from rlamech.core.errors import InputError
from rlamech.io.tables.cells import (
    first_few,
    is_counting,
    is_id_name,
    is_missing,
    is_text,
    plain_name,
    rough_values,
    scale_values,
    share,
    shown,
)
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import Remedy, UnclearTable
from rlamech.io.tables.rows import Block
from rlamech.io.tables.table import Table

_TIME_NAME = re.compile(
    r"(unix|review|bid)?(time(stamp)?|date(time)?|ts|year)|(created|updated)(at)?"
)


def open_columns(table: Table) -> list[int]:
    """Return all columns but those that the user asked to ignore."""
    ignored = {table.find_column(key) for key in table.options.ignore_columns}
    return [column for column in range(table.width) if column not in ignored]


def ignoring(table: Table, *columns: int) -> Remedy:
    """Return the advice to leave these out, as well as those that are left out already."""
    return "ignore_columns", [*table.options.ignore_columns, *(column + 1 for column in columns)]


def is_blank(table: Table, column: int) -> bool:
    """Whether a column has no name and no content, as after a trailing separator.

    Beside named or full columns, a few cells do not make it one: their rows have shifted.
    """
    if table.names[column]:
        return False
    filled = share(map(bool, table.column(column)))
    if not 0 < filled < 0.2 or not column:
        return not filled
    return table.has_header or (column == table.width - 1 and are_full(table, range(column)))


def are_full(table: Table, columns: Sequence[int]) -> bool:
    """Whether hardly a cell is empty. Without a header, only this tells a shifted row."""
    return share(bool(row[column]) for row in table.sample[:200] for column in columns[-50:]) > 0.95


def holds_text(table: Table, column: int) -> bool:
    return share(is_text(cell) for cell in table.column(column)[:200] if not is_missing(cell)) > 0.5


def recurs(table: Table, column: int) -> bool:
    return len(set(cells := table.column(column))) < 0.9 * len(cells)


def counts_rows(table: Table, column: int) -> bool:
    """Whether its whole numbers nearly always go up, or down, by one from row to row."""
    numbers = rough_values(table.column(column))
    steps = [after - before for before, after in pairwise(numbers)]
    is_whole = len(numbers) == len(table.sample) > 7 and all(map(float.is_integer, numbers))
    is_distinct = len(set(numbers)) == len(numbers)
    ones = [step for step in steps if abs(step) == 1]
    return is_whole and is_distinct and abs(sum(ones)) > 0.8 * len(steps)


def is_time(table: Table, column: int) -> bool:
    """Whether it is named as a time, or follows the ratings and counts seconds since 1970."""

    def least(index: int) -> float:
        return min(rough_values(table.column(index)[:200]), default=math.nan)

    if _TIME_NAME.fullmatch(plain_name(table.names[column])):
        return not least(column) < 1000  # a film may be called "Time"
    return column > 2 and least(column) > 1e7 and not least(column - 1) > 1e5


def refuse_shifted(parser: NumberParser, block: Block, is_stray: Bools) -> None:
    """Refuse the numbers marked `is_stray`, whose columns are no part of the table."""
    if is_stray.any():
        fault = "stands in a column with no name and little else."
        parser.refuse(block, is_stray, f"{fault} Have the cells of this row shifted?")


def sampled_values(table: Table, columns: list[int]) -> list[float]:
    return scale_values(cell for column in columns[:200] for cell in table.column(column))


def is_series(table: Table, columns: list[int]) -> bool:
    """Whether columns are named alike, as j1 and j2 are. R's V1 and V2 say nothing."""
    stems = {re.sub(r"\d+", "", plain_name(table.names[column])) for column in columns}
    return len(stems) == 1 and stems.isdisjoint(("", "v", "x", "col", "column"))


def split_columns(table: Table, columns: list[int]) -> tuple[int | None, list[int]]:
    """Return the id column, if there is one, and the columns of values."""
    used = [column for column in columns if not is_blank(table, column)]
    if not used:
        raise InputError(f"{table.name} has no columns left to read")
    first, told = used[0], table.options.id_column
    is_id = [
        is_id_name(name) or c < table.source.index_columns for c, name in enumerate(table.names)
    ]
    undecided = used if told is None else used[1:]
    named = [column for column in undecided if is_id[column]]
    text = [column for column in undecided if holds_text(table, column)]
    labels = sorted({*named, *text})
    if first not in labels:
        others = [column for column in used[1:] if column not in labels]
        if told or (told is None and others and _holds_ids(table, first, others)):
            labels.insert(0, first)
    is_date = re.match(r"\d+[-/.]\d+[-/.]\d", table.sample[0][first])
    leads = first in labels and not is_date
    id_column = first if leads or told else next(iter(named), None)
    if id_column is not None:
        table.notes.append(f"ids are in {table.label(id_column)}")
    if rest := [column for column in labels if column != id_column]:
        listed = first_few([table.label(column) for column in rest])
        table.notes.append(f"ignored {len(rest)} column(s) of text or ids: {listed}")
    unwanted = set(labels)
    values = [column for column in columns if column not in unwanted]
    if all(is_blank(table, column) for column in values):
        cause = f"{table.name} has no column of numbers: a row reads {shown(table.sample[0])}"
        if table.source.separator and table.width == 1:
            raise UnclearTable(cause, ("separator", "CHARACTER"))
        raise InputError(cause)
    return id_column, values


def _holds_ids(table: Table, column: int, others: list[int]) -> bool:
    """Whether a first column of numbers holds ids. Raises where that is in doubt."""
    name, cells = table.names[column], [cell for cell in table.column(column) if not is_text(cell)]
    if table.has_header and not name:
        return True
    if is_series(table, [column, others[0]]):
        return False
    ids = rough_values(cells)
    if len(ids) < max(len(cells), 3) or not all(value.is_integer() for value in ids):
        return False
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):
        return True
    values = sampled_values(table, others)
    if len(set(ids)) < 0.9 * len(ids) or not values:
        return False
    low, high = min(values), max(values)
    outside = share(not low <= value <= high for value in ids)
    fractional = share(not value.is_integer() for value in values) > 0.5
    if is_counting(ids) and len(ids) > 3 and (fractional or (len(ids) > 7 and outside > 0.3)):
        return True
    if len(ids) > 7 and outside > 0.8 and ids == sorted(ids) and len(others) > 2:
        return True
    is_ordered = is_counting(ids) or (ids == sorted(ids) and len(ids) > 5)
    if fractional or is_ordered or (outside > 0.5 and len(ids) > 4):
        cause = f"{table.name}: {table.label(column)}, {shown(cells[:5])}, may hold ids or values"
        raise UnclearTable(cause, ("id_column", True), ("id_column", False))
    return False
