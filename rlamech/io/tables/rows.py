"""Blocks of rows: of text, or of the typed columns that Parquet, .npy and data frames have."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlamech.core.arrays import Bools, Floats, Ints

BLOCK_CELLS = 200_000
_PADDING = " \t\r\n\u00a0\u202f\u3000\u200b"


@dataclass(frozen=True)
class CellBlock:
    """Rows of any lengths, whose cells have one type. A cell past the end of its row is empty."""

    cells: pa.Array  # row after row
    starts: Ints
    lengths: Ints
    lines: Ints  # where each row stands in the file, from 1

    @classmethod
    def of(cls, cells: pa.Array, lengths: Ints, lines: Ints) -> "CellBlock":
        return cls(tidied(cells), np.cumsum(lengths) - lengths, lengths, lines)

    def take(self, columns: Sequence[int]) -> pa.Array:
        """Return the text of `columns`, row after row."""
        return as_text(self._take(columns))

    def is_numeric(self, column: int) -> bool:
        return _is_numeric(self.cells)

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Return numeric columns, with NaN for an empty cell."""
        return _as_floats(self._take(columns)).reshape(-1, len(columns))

    def rows(self) -> list[list[str]]:
        places = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return [as_text(self.cells.slice(*place)).to_pylist() for place in places]

    def are_empty(self) -> Bools:
        filled = np.concatenate([[0], np.cumsum(_are_filled(self.cells))])
        return filled[self.starts + self.lengths] == filled[self.starts]

    def only(self, keep: Bools) -> "CellBlock":
        return CellBlock(self.cells, self.starts[keep], self.lengths[keep], self.lines[keep])

    def _take(self, columns: Sequence[int]) -> pa.Array:
        wanted = np.asarray(columns)
        absent = (wanted >= self.lengths[:, None]).ravel()
        return self.cells.take(pa.array((self.starts[:, None] + wanted).ravel(), mask=absent))


@dataclass(frozen=True)
class ColumnBlock:
    """Rows whose columns each have a type of their own. Its methods are those of `CellBlock`."""

    columns: list[pa.Array]
    lines: Ints

    @classmethod
    def of(cls, columns: Iterable[pa.Array], first_line: int) -> "ColumnBlock":
        tidy = list(map(tidied, columns))
        return cls(tidy, first_line + np.arange(len(tidy[0])))

    @property
    def lengths(self) -> Ints:
        return np.full(len(self.lines), len(self.columns))

    def take(self, columns: Sequence[int]) -> pa.Array:
        by_row = np.arange(len(self.lines) * len(columns)).reshape(len(columns), -1).T.ravel()
        return pa.concat_arrays([as_text(self.columns[c]) for c in columns]).take(by_row)

    def is_numeric(self, column: int) -> bool:
        return _is_numeric(self.columns[column])

    def numbers(self, columns: Sequence[int]) -> Floats:
        return np.column_stack([_as_floats(self.columns[column]) for column in columns])

    def rows(self) -> list[list[str]]:
        return list(map(list, zip(*(as_text(c).to_pylist() for c in self.columns), strict=True)))

    def are_empty(self) -> Bools:
        return ~np.any(list(map(_are_filled, self.columns)), axis=0)

    def only(self, keep: Bools) -> "ColumnBlock":
        if keep.all():
            return self
        mask = pa.array(keep)
        return ColumnBlock([column.filter(mask) for column in self.columns], self.lines[keep])


Block = CellBlock | ColumnBlock


def tidied(cells: pa.Array) -> pa.Array:
    """Keep numbers and lists as they are, and turn the rest into text without padding."""
    if pa.types.is_dictionary(cells.type):
        return tidied(cells.dictionary).take(cells.indices)
    if pa.types.is_boolean(cells.type):
        return cells.cast(pa.int8())
    if pa.types.is_float16(cells.type):
        return cells.cast(pa.float64())
    if _is_numeric(cells) or pa.types.is_list(cells.type) or pa.types.is_large_list(cells.type):
        return cells
    return pc.utf8_trim(as_text(cells), _PADDING)


def as_text(cells: pa.Array) -> pa.Array:
    """Return text that differs wherever the cells do."""
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    if "binary" not in str(cells.type):
        try:
            return cells.cast(pa.string()).fill_null("")
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            pass
    return pa.array(map(spelled, cells.to_pylist()), pa.string())


def spelled(cell: object) -> str:
    if not isinstance(cell, bytes):
        return "" if cell is None else str(cell)
    if (text := cell.decode(errors="surrogateescape")).isprintable():
        return text
    return str(uuid.UUID(bytes=cell)) if len(cell) == 16 else f"0x{cell.hex()}"


def _is_numeric(cells: pa.Array) -> bool:
    return bool(pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type))


def _as_floats(cells: pa.Array) -> Floats:
    return to_numpy(cells.cast(pa.float64(), safe=False))


def _are_filled(cells: pa.Array) -> Bools:
    if pa.types.is_string(cells.type):
        return to_numpy(pc.not_equal(cells, "").fill_null(False))
    return to_numpy(cells.is_valid())


@dataclass
class Source:
    """An opened file. Its rows are read a block at a time, and once only."""

    blocks: Iterator[Block]
    form: str  # in words, such as "utf-8 text separated by commas"
    row_count: int  # an upper bound, known before reading; 0 if unknown
    separator: str | None = None  # None unless the file is text
    names: list[str] | None = None  # of columns, where the format itself says; [] for none
    notes: list[str] = field(default_factory=list)
    index_columns: int = 0  # how many of the first columns are ids, where the format says so


def in_blocks(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Block]:
    """Gather (line, cells) pairs into blocks."""
    cells: list[str] = []
    places: list[tuple[int, int]] = []

    def block() -> Block:
        lengths, lines = np.array(places).T
        return CellBlock.of(pa.array(cells, pa.string()), lengths, lines)

    for line, row in rows:
        cells += row
        places.append((len(row), line))
        if len(cells) + len(places) >= BLOCK_CELLS:
            yield block()
            cells, places = [], []
    if places:
        yield block()


def to_numpy(array: pa.Array) -> np.ndarray[Any, Any]:
    return array.to_numpy(zero_copy_only=False)
