"""Tables with one number a row, and the ids that it belongs to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.errors import InputError
from rlamech.io.tables.cells import is_missing, rough_values, share
from rlamech.io.tables.columns import holds_text, ignoring, is_blank, open_columns
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.rows import Block, to_numpy
from rlamech.io.tables.table import Table

_MOST_LISTED = 20
_UNKNOWN_BIDDERS = ("unknown", "anonymous", "private", "hidden")


@dataclass(frozen=True, eq=False)
class Entries:
    """The dicts are by column. Ids are sorted, so the order of the rows has no say."""

    values: Floats  # NaN where a row has none
    lines: Ints
    numbers: dict[int, Floats]  # of further columns
    codes: dict[int, Ints]
    ids: dict[int, list[str]]

    def are_unknown(self, column: int) -> Bools:
        """Mark the rows whose bidder is blank, NA, "unknown" or the like."""
        names = self.ids[column]
        is_unknown = [is_missing(name) or name.lower() in _UNKNOWN_BIDDERS for name in names]
        return np.array(is_unknown)[self.codes[column]]

    def auctions(self, table: Table, key: Sequence[int], has_bid: Bools) -> Ints:
        """Number the auctions that the columns of `key` name together; -1 where a row has none.

        A part of the key may be missing, as a lot may, but then in all rows that share the rest.
        """
        gaps = {}
        for column in key:
            names = self.ids[column]
            is_coded = len(key) > 1 and all(map(str.isalpha, names))  # NA may be North America
            gaps[column] = np.array([is_missing(x) and not is_coded for x in names])[
                self.codes[column]
            ]
        is_lost = np.all(list(gaps.values()), axis=0)
        for column, is_gap in gaps.items():
            if is_gap.any() and len(key) > 1:
                rest = combined(*(self.codes[other] for other in key if other != column))
                is_lost |= is_gap & np.isin(rest, rest[~is_gap])
            if (bad := is_gap & is_lost & has_bid).any():
                raise InputError(
                    f"{table.place(self.lines[bad][0], column)}: the id is empty or NA"
                )
        return np.where(is_lost, -1, combined(*(self.codes[column] for column in key)))


def read_entries(
    table: Table,
    coders: Mapping[int, IdCoder],
    value: int,
    missing: Sequence[str] = (),
    *,
    numbers: Sequence[int] = (),
    perhaps_numbers: Sequence[int] = (),
    perhaps_ids: Sequence[int] = (),
) -> Entries:
    """Read ids, values and further `numbers`. No fault in the last two kinds of column is an error.

    A column of `perhaps_numbers` that holds anything else is left out.
    """
    ids = [column for column in coders if column not in perhaps_ids]
    parser = NumberParser(table, [value, *numbers], missing)
    ends = _RowEnds(table)
    parts, lines, are_odd = [], [], []
    further: dict[int, list[Floats]] = {column: [] for column in perhaps_numbers}
    for block in table.blocks(needed=max(value, *ids, 0) + 1):
        for column, coder in coders.items():
            coder.add(block.take([column]))
        parts.append(parser.parse(block))
        for column in list(further):
            try:
                further[column].append(parser.for_columns([column]).parse(block).ravel())
            except InputError as error:
                table.notes.append(f"{table.label(column)} is not read: {error.args[0]}")
                del further[column]
        if "nan" not in missing and np.isnan(parts[-1]).any():
            _refuse_nan(table, parser, block, value)
        lines.append(block.lines.astype(np.int32))
        are_odd.append(ends.are_odd(block))
    values, *others = np.concatenate(parts).T
    del parts
    read = {column: np.concatenate(blocks) for column, blocks in further.items()}
    read |= zip(numbers, others, strict=True)
    entries = Entries(values, np.concatenate(lines), read, {}, {})
    for column, coder in coders.items():
        entries.codes[column], entries.ids[column] = coder.finish(sort=True)
    ends.refuse_shifted(entries, ids, value, np.concatenate(are_odd))
    return entries


def note_ignored(table: Table, used: Sequence[int | None]) -> None:
    if others := [c for c in range(table.width) if c not in used and not is_blank(table, c)]:
        more = f" and {len(others) - _MOST_LISTED:,} more" if len(others) > _MOST_LISTED else ""
        table.notes.append(f"ignored {table.labels(others[:_MOST_LISTED])}{more}")


def combined(first: Ints, *others: Ints) -> Ints:
    """Give rows that agree in all of these codes one code, in the order of the codes."""
    for other in others:
        pairs = first.astype(np.int64) * (int(other.max()) + 1) + other
        first = np.unique(pairs, return_inverse=True)[1]
    return first


def merged(groups: Ints, values: Floats, repeats: str) -> Floats:
    """Merge the values of each group into one, and return those in the order of the groups."""
    if repeats in ("first", "last"):
        step = 1 if repeats == "first" else -1
        return values[::step][np.unique(groups[::step], return_index=True)[1]]
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    if repeats in ("max", "min"):
        return (np.maximum if repeats == "max" else np.minimum).reduceat(values[order], starts)
    return np.add.reduceat(values[order], starts) / np.diff(starts, append=len(values))


def _refuse_nan(table: Table, parser: NumberParser, block: Block, column: int) -> None:
    """A row exists to hold its number, so this is likely a failed sum."""
    is_nan = to_numpy(pc.match_substring(block.take([column]), "nan", ignore_case=True))
    if is_nan.any() and hasattr(table.options, "missing"):
        cause = f"{parser.describe(block, is_nan)} is not a number, unless it means not rated"
        raise UnclearTable(cause, ("missing", ["nan"]))


class _RowEnds:
    """A row that has lost a cell ends early, and one that has gained a cell ends late.

    That alone is no fault, since a remark or a time may be left out. A late end is one if the row
    also holds an id that no usual row has, or a number far from theirs. An early end is one only if
    such a row also has a cell that suits the next column better than its own.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        columns = open_columns(table)
        last = max((c for c in columns if not is_blank(table, c)), default=table.width - 1)
        is_full = share(map(bool, table.column(last))) > 0.8
        is_end = all(is_blank(table, column) for column in range(last + 1, table.width))
        self._full = [last] if is_full and is_end else []
        self._blank = [column for column in columns if column > last][:1]

    def are_odd(self, block: Block) -> Ints:
        """Return -1 for a row that ends early, 1 for one that ends late, and otherwise 0."""
        ends = np.zeros(len(block.lines), np.int8)
        if self._full:
            ends[to_numpy(pc.equal(block.take(self._full), ""))] = -1
        if self._blank:
            ends[to_numpy(pc.not_equal(block.take(self._blank), ""))] = 1
        return ends

    def refuse_shifted(self, entries: Entries, ids: list[int], value: int, ends: Ints) -> None:
        has_value = ~np.isnan(entries.values)
        odd, usual = np.flatnonzero(has_value & (ends != 0)), has_value & (ends == 0)
        if not len(odd) or not usual.any():
            return
        values = entries.values[odd]
        low, high = entries.values[usual].min(), entries.values[usual].max()
        is_unusual = np.abs(values - (low + high) / 2) > 1.5 * (high - low) + abs(high)
        is_misplaced = self._suit_next(value, values, (low, high), exactly=True)
        for column in ids:
            codes, names = entries.codes[column], entries.ids[column]
            is_new = ~np.isin(codes[odd], codes[usual])
            is_unusual |= is_new
            numbers = np.array([(rough_values([name]) or [math.nan])[0] for name in names])
            known = numbers[np.unique(codes[usual])]
            if np.isnan(known).all():
                own = math.inf, math.inf
            else:
                own = np.nanmin(known), np.nanmax(known)
            suits = self._suit_next(column, numbers, own, exactly=False)
            if column + 1 < self._table.width and not np.isnan(known).any():
                suits |= np.isnan(numbers) & holds_text(self._table, column + 1)
            is_misplaced |= is_new & suits[codes[odd]]
        if (is_shifted := is_unusual & (is_misplaced | (ends[odd] > 0))).any():
            cause = (
                f"{self._table.place(entries.lines[odd][is_shifted][0])} does not end where the "
                "others do, and holds an id or a number unlike theirs, so its cells may have "
                "shifted. Mend it, unless it is right"
            )
            raise UnclearTable(cause, ignoring(self._table, *self._full, *self._blank))

    def _suit_next(
        self, column: int, numbers: Floats, own: tuple[float, float], *, exactly: bool
    ) -> Bools:
        """Mark the numbers that lie outside the range `own`, and nearer to the next column's."""
        table = self._table
        following = rough_values(table.column(column + 1)) if column + 1 < table.width else []
        if not following:
            return np.zeros(len(numbers), bool)
        outside = np.abs(numbers - np.clip(numbers, *own))
        off_next = np.abs(numbers - np.clip(numbers, min(following), max(following)))
        # The next new id lies a little past the others.
        slack = 0 if exactly or math.isinf(own[0]) else own[1] - own[0] + 1
        return (outside > slack) & (off_next < outside / 2)
