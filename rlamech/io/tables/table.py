"""A table: named columns, a sample to judge them by, and rows of equal length."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rlamech.core import limits
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import require_within
from rlamech.io.tables.binary import open_frame
from rlamech.io.tables.cells import first_few, is_number, is_text, plain_name, shown
from rlamech.io.tables.header import Row, filled_length, find_header, usual_length
from rlamech.io.tables.options import TableOptions
from rlamech.io.tables.rows import Block, Source, to_numpy
from rlamech.io.tables.sources import open_source

_SAMPLE_CELLS = 20_000
_SUMMARY_NAMES = ("total", "totals", "grandtotal", "sum", "mean", "average")


class Table:
    """Everything that is skipped or assumed while reading goes into `notes`."""

    def __init__(self, source: Source, name: str, options: TableOptions) -> None:
        self.name, self.options, self.source = name, options, source
        self.notes = list(source.notes)
        self.warnings: list[str] = []  # which belong beside any result
        self._id_forms: dict[int, set[str]] = {}
        self._unit = "line" if source.separator else "row"
        self._skipped: dict[str, list[int]] = defaultdict(list)
        self._blocks: Iterator[Block] = map(self._without_empty_rows, source.blocks)
        rows, lines = self._peek()
        # A table may stand to the right of empty columns.
        self._margin = min(next(c for c, cell in enumerate(row) if cell) for row in rows)
        self._header, first = self._read_header(rows, lines)
        self.width = usual_length(rows)  # until the remarks are out of the sample
        self.sample = [row for row in rows[first:] if not self._reason_to_skip(row)]
        if not self.sample:
            raise InputError(f"{name} has no rows of data")
        self._first_line = lines[first]
        self.width = self._find_width()
        require_within(source.row_count, limits.MAX_TABLE_ROWS, f"rows of {name}")
        require_within(source.row_count * self.width, limits.MAX_TABLE_CELLS, f"cells of {name}")
        self.has_header = bool(self._header)
        self.names = self._find_names()
        self.sample = [(row + [""] * self.width)[: self.width] for row in self.sample]

    def column(self, index: int) -> list[str]:
        """Return the sampled cells of one column."""
        return [row[index] for row in self.sample]

    def find_column(self, key: str | int) -> int:
        """Return the index of the column with this name, or at this position from 1."""
        if key in self.names:
            return self.names.index(str(key))
        if str(key).isdecimal() and 1 <= int(key) <= self.width:
            return int(key) - 1
        alike = [c for c, name in enumerate(self.names) if name.casefold() == str(key).casefold()]
        if key and len(alike) == 1:
            return alike[0]
        hint = suggest(str(key), self.names) if self.has_header else "It has no header."
        hint = shorten(hint, 300, placeholder=" ...")
        raise InputError(f"{self.name} has no column {key!r} among its {self.width}. {hint}")

    def key(self, column: int) -> str | int:
        """Return what a user would write for this column."""
        name = self.names[column]
        return name if name and self.names.index(name) == column else column + 1

    def label(self, column: int) -> str:
        name = self.names[column]
        return f"column {column + 1} ({shown([name])})" if name else f"column {column + 1}"

    def labels(self, columns: Iterable[int]) -> str:
        return ", ".join(map(self.label, columns))

    def place(self, line: int, column: int | None = None) -> str:
        where = f"{self.name}, {self._unit} {line}"
        return where if column is None else f"{where}, {self.label(column)}"

    def keep_bare_ids(self, columns: Iterable[int]) -> None:
        """Take a row that holds only an id like the others, as "Lot 7" is, for no remark."""
        self._id_forms = {c: set(map(_form, filter(None, self.column(c)))) for c in columns}

    def blocks(self, needed: int) -> Iterator[Block]:
        """Yield the rows of data, once. A row of text must have its first `needed` cells."""
        short_rows, last = 0, None
        for block in self._blocks:
            block = self._without_remarks(block.only(block.lines >= self._first_line))
            if len(block.lines):
                self._check_lengths(block, needed)
                short_rows += int(np.sum(block.lengths < self.width))
                last = block
                yield block
        if last is None:
            raise InputError(f"{self.name} has no rows of data")
        if short_rows == 1 and self.source.separator:  # only the last row is short: a cut file
            in_use = max(map(filled_length, self.sample))
            self._check_lengths(last.only(last.lines == last.lines[-1]), in_use)
        for reason, lines in self._skipped.items():
            self.notes.append(f"skipped {len(lines):,} {reason}: {self._unit} {first_few(lines)}")

    def log(self, summary: str) -> list[str]:
        """Say what was understood, and return it."""
        header = "with a header" if self.has_header else "no header"
        understood = [f"{self.source.form}, {header}", summary, *self.notes]
        for note in understood:
            logging.getLogger("rlamech").info("%s: %s", Path(self.name).name, note)
        return understood

    def _without_empty_rows(self, block: Block) -> Block:
        is_empty = block.are_empty()
        is_wanted = block.lines > (self.options.skip_rows or 0)
        if len(blank := block.lines[is_empty & is_wanted & (block.lengths > 1)]):
            self._skipped["row(s) of empty cells"] += blank.tolist()
        return block.only(~is_empty & is_wanted)

    def _peek(self) -> tuple[list[Row], list[int]]:
        rows: list[Row] = []
        lines: list[int] = []
        seen = []
        for block in self._blocks:
            seen.append(block)
            longest = int(block.lengths.max(initial=1)) - 1  # less an id column
            require_within(longest, limits.MAX_ITEMS, f"columns of {self.name}")
            cells = sum(map(len, rows)) + np.cumsum(block.lengths)
            are_many = len(rows) + np.arange(len(cells)) >= 40
            is_enough = cells > np.where(are_many, _SAMPLE_CELLS, 200 * _SAMPLE_CELLS)
            head = block.only(np.cumsum(is_enough) <= 1)
            rows += head.rows()
            lines += head.lines.tolist()
            if is_enough.any():
                break
        if not rows:
            raise InputError(f"{self.name} is empty")
        self._blocks = chain(seen, self._blocks)
        return rows, lines

    def _read_header(self, rows: list[Row], lines: list[int]) -> tuple[Row, int]:
        if self.source.names is not None:
            return self.source.names, 0
        header, first = find_header([row[self._margin :] for row in rows], self.name, self.options)
        for index in range(first if header is None else header):
            title = shown(filter(None, rows[index]))
            self.notes.append(f"{self._unit} {lines[index]} skipped as a title: {title}")
        return [] if header is None else rows[header], first

    def _find_width(self) -> int:
        # A workbook leaves out the empty cells that end a row.
        width = usual_length(self.sample) if self.source.separator else max(map(len, self.sample))
        return max(width, filled_length(self._names_given()))

    def _names_given(self) -> Row:
        """Return the header, without the '#' that NumPy puts before it."""
        names = list(self._header)
        if names[:1] == ["#"] and self.source.separator == " ":
            return names[1:]
        return [names[0].removeprefix("# "), *names[1:]] if names else names

    def _find_names(self) -> Row:
        names = self._names_given()
        is_one_short = len(names) == self.width - 1 and self.source.separator
        if names and is_one_short and max(map(filled_length, self.sample)) == self.width:
            ids = [row[0] for row in self.sample]
            if len(set(ids)) == len(ids):
                names = ["", *names]  # R leaves the id column without a name
        return (names + [""] * self.width)[: self.width]

    def _reason_to_skip(self, row: Row) -> str | None:
        filled = [column for column, cell in enumerate(row) if cell]
        if len(filled) == 1 and _form(row[filled[0]]) in self._id_forms.get(filled[0], ()):
            return None
        row = row[: filled_length(row)]
        if self._header and row == self._header[: filled_length(self._header)]:
            return "repeat(s) of the header"
        row = row[self._margin :] or row
        if self._header and (not row[0] or row[0] in "-–—") and not any(map(is_number, row)):
            return "row(s) with no id and no number"
        is_alone = len(row) == 1 < self.width and is_text(row[0])
        if re.match("# |```", row[0]) or (is_alone and re.search("^#| ", row[0])):
            return "remark(s)"
        return "row(s) of totals" if plain_name(row[0]) in _SUMMARY_NAMES else None

    def _without_remarks(self, block: Block) -> Block:
        first = block.take([self._margin])
        suspect = pc.match_substring_regex(
            first, f"(?i)^[#`]| |^[-–—]?$|^({'|'.join(_SUMMARY_NAMES)}):?$"
        )
        if self._header:
            suspect = pc.or_(suspect, pc.equal(first, self._header[self._margin]))
        keep = ~to_numpy(suspect)
        for index, row in zip(np.flatnonzero(~keep), block.only(~keep).rows(), strict=True):
            if reason := self._reason_to_skip(row):
                self._skipped[reason].append(int(block.lines[index]))
            keep[index] = not reason
        return block.only(keep)

    def _check_lengths(self, block: Block, needed: int) -> None:
        is_short = (block.lengths < needed) & bool(self.source.separator)
        is_odd = is_short | (block.lengths > self.width)
        for index, row in zip(np.flatnonzero(is_odd), block.only(is_odd).rows(), strict=True):
            if is_short[index] or filled_length(row) > self.width:
                cause = "Is the file truncated?" if is_short[index] else "Does a cell need quotes?"
                raise InputError(
                    f"{self.place(block.lines[index])} has {len(row)} cells where the table has "
                    f"{self.width}: {shown(row)}. {cause}"
                )


def _form(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


@contextmanager
def open_table(data: str | Path | Any, what: str, options: TableOptions) -> Iterator[Table]:
    """Open a file or a data frame."""
    if not isinstance(data, str | Path):
        yield Table(open_frame(data, "the data frame"), "the data frame", options)
        return
    with open_source(Path(data), what, options) as source:
        yield Table(source, str(data), options)
