"""Telling ids from values, in a table that has one row for each user or item."""

import re

from rlamech.core.errors import InputError
from rlamech.io.tables.cells import (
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
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.table import Table


def open_columns(table: Table) -> list[int]:
    """All columns but those that the user asked to ignore."""
    ignored = {table.find_column(key) for key in table.options.ignore_columns}
    return [column for column in range(table.width) if column not in ignored]


def is_blank(table: Table, column: int) -> bool:
    """Whether a column has no name and no sampled content, as after a trailing separator."""
    return not table.names[column] and not any(table.column(column))


def holds_text(table: Table, column: int) -> bool:
    return share(is_text(cell) for cell in table.column(column)[:200] if not is_missing(cell)) > 0.5


def sampled_values(table: Table, columns: list[int]) -> list[float]:
    return scale_values(cell for column in columns[:200] for cell in table.column(column))


def is_series(table: Table, columns: list[int]) -> bool:
    """Whether columns are named alike, as j1 and j2 are. R's V1 and V2 say nothing."""
    stems = {re.sub(r"\d+$", "", plain_name(table.names[column])) for column in columns}
    return len(stems) == 1 and stems.isdisjoint(("", "v", "x", "col", "column"))


def split_columns(table: Table, columns: list[int]) -> tuple[int | None, list[int]]:
    """The id column, if there is one, and the columns of values."""
    used = [column for column in columns if not is_blank(table, column)]
    if not used:
        raise InputError(f"{table.name} has no columns left to read")
    first, told = used[0], table.options.id_column
    named = [c for c in used if is_id_name(table.names[c]) and (c != first or told is None)]
    text = [c for c in used if holds_text(table, c) and (c != first or told is None)]
    labels = sorted({*named, *text})
    if first not in labels:
        others = [column for column in used[1:] if column not in labels]
        if told or (told is None and others and _holds_ids(table, first, others)):
            labels.insert(0, first)
    leads = first in labels and not re.match(
        r"\d+[-/.]\d+[-/.]\d", table.sample[0][first]
    )  # a date
    id_column = first if leads or told else next(iter(named), None)
    if id_column is not None:
        table.notes.append(f"ids are in {table.label(id_column)}")
    if rest := [column for column in labels if column != id_column]:
        listed = ", ".join(map(table.label, rest[:5])) + ", ..." * (len(rest) > 5)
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
