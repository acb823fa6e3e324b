"""Tables with one number a row, and the ids that it belongs to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.errors import InputError
from rlamech.io.tables.cells import share
from rlamech.io.tables.columns import ignoring, is_blank, open_columns
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.rows import Block, to_numpy
from rlamech.io.tables.table import Table


@dataclass(frozen=True, eq=False)
class Entries:
    """`codes` and `ids` are by column. Ids are sorted, so the order of the rows has no say."""

    values: Floats  # NaN where a row has none
    codes: dict[int, Ints]
    ids: dict[int, list[str]]


def read_entries(
    table: Table, coders: Mapping[int, IdCoder], value: int, missing: Sequence[str] = ()
) -> Entries:
    used = [*coders, value]
    if others := [c for c in range(table.width) if c not in used and not is_blank(table, c)]:
        table.notes.append(f"ignored {', '.join(map(table.label, others[:20]))}")
    parser = NumberParser(table, [value], missing)
    ends = _RowEnds(table)
    parts, odd_rows, odd_lines, rows = [], [], [], 0
    for block in table.blocks(needed=max(used) + 1):
        for column, coder in coders.items():
            ids = block.take([column])
            if (row := pc.index(ids, "").as_py()) >= 0:
                raise InputError(f"{table.place(block.lines[row], column)}: the id is empty")
            coder.add(ids)
        parts.append(parser.parse(block).ravel())
        if "nan" not in missing and np.isnan(parts[-1]).any():
            _refuse_nan(table, parser, block, value)
        odd = np.flatnonzero(ends.are_odd(block) & ~np.isnan(parts[-1]))
        odd_rows.append(rows + odd)
        odd_lines.append(block.lines[odd])
        rows += len(block.lines)
    values = np.concatenate(parts)
    del parts
    entries = Entries(values, {}, {})
    for column, coder in coders.items():
        entries.codes[column], entries.ids[column] = coder.finish(sort=True)
    ends.refuse_shifted(entries, np.concatenate(odd_rows), np.concatenate(odd_lines))
    return entries


def merged(groups: Ints, values: Floats, repeats: str) -> Floats:
    """Merge the values of each group into one, and return those in the order of the groups."""
    if repeats in ("first", "last"):
        step = 1 if repeats == "first" else -1
        return values[::step][np.unique(groups[::step], return_index=True)[1]]
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    if repeats == "max":
        return np.maximum.reduceat(values[order], starts)
    return np.add.reduceat(values[order], starts) / np.diff(starts, append=len(values))


def _refuse_nan(table: Table, parser: NumberParser, block: Block, column: int) -> None:
    """A row exists to hold its number, so this is likely a failed sum."""
    is_nan = to_numpy(pc.match_substring(block.take([column]), "nan", ignore_case=True))
    if is_nan.any() and hasattr(table.options, "missing"):
        cause = f"{parser.describe(block, is_nan)} is not a number, unless it means not rated"
        raise UnclearTable(cause, ("missing", ["nan"]))


class _RowEnds:
    """A row that has lost a cell ends early, and one that has gained a cell ends late.

    That alone is no fault, since a remark or a time may be left out. It is one if the row also
    holds an id that no usual row has, or a number far from theirs.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        columns = open_columns(table)
        last = max(column for column in columns if not is_blank(table, column))
        is_full = share(map(bool, table.column(last))) > 0.8
        is_end = all(is_blank(table, column) for column in range(last + 1, table.width))
        self._full = [last] if is_full and is_end else []
        self._blank = [column for column in columns if column > last][:1]

    def are_odd(self, block: Block) -> Bools:
        is_odd = np.zeros(len(block.lines), bool)
        for columns, should_be_empty in ((self._full, False), (self._blank, True)):
            if columns:
                is_odd |= to_numpy(pc.equal(block.take(columns), "")) != should_be_empty
        return is_odd

    def refuse_shifted(self, entries: Entries, odd: Ints, lines: Ints) -> None:
        if not len(odd):
            return
        usual = ~np.isnan(entries.values)
        usual[odd] = False
        if not usual.any():
            return
        low, high = entries.values[usual].min(), entries.values[usual].max()
        is_shifted = np.abs(entries.values[odd] - (low + high) / 2) > 1.5 * (high - low) + abs(high)
        for codes in entries.codes.values():
            is_shifted |= ~np.isin(codes[odd], codes[usual])
        if is_shifted.any():
            cause = (
                f"{self._table.place(lines[is_shifted][0])} does not end where the others do, and "
                "holds an id or a number unlike theirs, so its cells may have shifted. Mend it, "
                "unless it is right"
            )
            raise UnclearTable(cause, ignoring(self._table, *self._full, *self._blank))
