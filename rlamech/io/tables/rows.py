"""Rows of text cells: the one form to which every kind of file is brought."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from rlamech.core.arrays import Bools, Ints

BLOCK_CELLS = 200_000


@dataclass(frozen=True)
class Rows:
    """Some rows of a file, of any lengths."""

    cells: pa.Array  # strings, row after row
    lengths: Ints
    lines: Ints  # where each row stands in the file, from 1


@dataclass(frozen=True)
class Block:
    """Rows of data. A cell past the end of its row is empty."""

    cells: pa.Array
    starts: Ints
    lengths: Ints
    lines: Ints

    def take(self, columns: Sequence[int]) -> pa.Array:
        """Return the cells of `columns`, row after row."""
        wanted = np.asarray(columns)
        absent = (wanted >= self.lengths[:, None]).ravel()
        places = (self.starts[:, None] + wanted).ravel()
        return self.cells.take(pa.array(places, mask=absent)).fill_null("")

    def row(self, index: int) -> list[str]:
        return self.cells.slice(self.starts[index], self.lengths[index]).to_pylist()

    def only(self, keep: Bools) -> "Block":
        return Block(self.cells, self.starts[keep], self.lengths[keep], self.lines[keep])


@dataclass
class Source:
    """An opened file. Its rows are read a block at a time, and once only."""

    blocks: Iterator[Rows]
    form: str  # in words, such as "utf-8 text separated by commas"
    row_count: int  # an upper bound, known before reading; 0 if unknown
    separator: str | None = None  # None unless the file is text
    names: list[str] | None = None  # of columns, where the format itself says; [] for none
    notes: list[str] = field(default_factory=list)
    index_columns: int = 0  # how many of the first columns are ids, where the format says so


def in_blocks(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Rows]:
    """Gather (line, cells) pairs into blocks."""
    cells: list[str] = []
    places: list[tuple[int, int]] = []

    def block() -> Rows:
        lengths, lines = np.array(places).T
        return Rows(pa.array(cells, pa.string()), lengths, lines)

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
