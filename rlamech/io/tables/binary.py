"""Parquet, .npy and Arrow columns. Their numbers pass through text, which loses no digit."""

import math
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.io.tables.rows import BLOCK_CELLS, Rows, Source


def open_parquet(file: IO[bytes], name: str) -> Source:
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(file, pre_buffer=False)
    schema = parquet.schema_arrow
    # pandas stores its index, which holds the ids, last.
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(schema)), key=lambda column: schema.names[column] not in index)
    names = [schema.names[column] for column in order]

    def blocks() -> Iterator[Rows]:
        line = 1
        for batch in parquet.iter_batches(max(200, BLOCK_CELLS // len(names)), use_threads=False):
            yield _from_columns([batch.column(column) for column in order], line)
            line += len(batch)

    names = ["" if label.startswith("__index_level_") else label for label in names]
    indices = sum(name in index for name in schema.names)
    return Source(
        blocks(), "Parquet", parquet.metadata.num_rows, names=names, index_columns=indices
    )


def from_arrays(columns: Sequence[pa.Array], names: list[str], index_columns: int) -> Source:
    """Of a data frame."""
    height, step = len(columns[0]), max(200, BLOCK_CELLS // len(columns))
    blocks = (
        _from_columns([column.slice(start, step) for column in columns], start + 1)
        for start in range(0, height, step)
    )
    return Source(blocks, "a data frame", height, names=names, index_columns=index_columns)


def open_npy(file: IO[bytes], name: str) -> Source:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded. Save numbers.")
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or 0 in shape:
        raise InputError(f"{name} must hold a non-empty table, but has shape {shape}")
    if dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers")
    cells = math.prod(shape) * max(1, dtype.itemsize // 8)
    require_within(cells, limits.MAX_ARRAY_CELLS, f"numbers in {name}")
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    array = array.astype(dtype.newbyteorder("="), copy=False)

    def blocks() -> Iterator[Rows]:
        step = max(1, BLOCK_CELLS // array[0].size)
        for start in range(0, len(array), step):
            part = array[start : start + step]
            if dtype.names:
                yield _from_columns([pa.array(part[label]) for label in dtype.names], start + 1)
            else:
                lines = start + 1 + np.arange(len(part))
                yield Rows(
                    _as_text(pa.array(part.ravel())), np.full(len(part), part[0].size), lines
                )

    return Source(blocks(), "a NumPy array", len(array), names=list(dtype.names or ()))


def _from_columns(columns: list[pa.Array], first_line: int) -> Rows:
    height, width = len(columns[0]), len(columns)
    by_row = np.arange(height * width).reshape(width, height).T.ravel()
    cells = pa.concat_arrays([_as_text(column) for column in columns]).take(by_row)
    return Rows(cells, np.full(height, width), first_line + np.arange(height))


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return _as_text(column.dictionary).take(column.indices).fill_null("")
    if pa.types.is_boolean(column.type):
        column = column.cast(pa.int8())
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, records or raw bytes
        return pa.repeat(f"<{column.type}>", len(column))
