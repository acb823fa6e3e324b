"""Parquet, .npy and data frames. Their numbers stay numbers.

A frame is read as the file that it would be saved to. Neither pandas nor Polars is imported here.
"""

import math
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.io.storage import read_npy_header
from rlamech.io.tables.rows import BLOCK_CELLS, Block, CellBlock, ColumnBlock, Source, spelled


def open_parquet(file: IO[bytes], name: str) -> Source:
    from pyarrow.parquet import ParquetFile

    parquet = ParquetFile(file, pre_buffer=False)
    schema = parquet.schema_arrow
    # pandas stores its index, which holds the ids, last.
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(schema)), key=lambda column: schema.names[column] not in index)
    names = [schema.names[column] for column in order]

    def blocks() -> Iterator[Block]:
        line = 1
        for batch in parquet.iter_batches(max(200, BLOCK_CELLS // len(names)), use_threads=False):
            yield ColumnBlock.of([batch.column(column) for column in order], line)
            line += len(batch)

    names = ["" if label.startswith("__index_level_") else label for label in names]
    indices = sum(name in index for name in schema.names)
    height = parquet.metadata.num_rows
    return Source(blocks(), "Parquet", height, names=names, index_columns=indices)


def _from_arrays(columns: Sequence[pa.Array], names: list[str], index_columns: int) -> Source:
    height = len(columns[0])
    step = max(200, BLOCK_CELLS // len(columns))
    blocks = (
        ColumnBlock.of([column.slice(start, step) for column in columns], start + 1)
        for start in range(0, height, step)
    )
    return Source(blocks, "a data frame", height, names=names, index_columns=index_columns)


def open_npy(file: IO[bytes], name: str) -> Source:
    shape, dtype = read_npy_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded. Save numbers.")
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or 0 in shape:
        raise InputError(f"{name} must hold a non-empty table, but has shape {shape}")
    if dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers")
    cells = math.prod(shape) * max(1, dtype.itemsize // 8)
    require_within(cells, limits.MAX_ARRAY_CELLS, f"numbers in {name}")
    file.seek(0)
    array = np.lib.format.read_array(file, allow_pickle=False)
    array = array.astype(dtype.newbyteorder("="), copy=False)

    def blocks() -> Iterator[Block]:
        step = max(1, BLOCK_CELLS // array[0].size)
        for start in range(0, len(array), step):
            part = array[start : start + step]
            if dtype.names:
                yield ColumnBlock.of([pa.array(part[label]) for label in dtype.names], start + 1)
            else:
                lines = start + 1 + np.arange(len(part))
                yield CellBlock.of(pa.array(part.ravel()), np.full(len(part), part[0].size), lines)

    return Source(blocks(), "a NumPy array", len(array), names=list(dtype.names or ()))


def open_frame(frame: Any, name: str) -> Source:
    if hasattr(frame, "collect"):
        raise InputError(f"{name} is lazy: call its collect() first")
    if hasattr(frame, "to_frame") and len(frame.shape) == 1:
        frame = frame.to_frame()
    if 0 in frame.shape:
        raise InputError(f"{name} is empty")
    if hasattr(frame, "iloc"):
        return _from_pandas(frame)
    if hasattr(frame, "get_columns"):
        return _from_arrays(list(map(_from_polars, frame.get_columns())), frame.columns, 0)
    table = pa.table(frame)
    columns = [column.combine_chunks() for column in table.columns]
    return _from_arrays(columns, table.column_names, 0)


def _from_polars(column: Any) -> pa.Array:
    # Arrow would get the addresses of objects, and has no integers this wide.
    if str(column.dtype) in ("Object", "Int128", "UInt128"):
        return pa.array(map(spelled, column.to_list()), pa.string())
    return column.rechunk().to_arrow()


def _from_pandas(frame: Any) -> Source:
    """An index without a name only numbers the rows, and may repeat, so it is left out."""
    levels = [level for level, label in enumerate(frame.index.names) if label is not None]
    columns = [frame.index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    # After a pivot, each label may be a pair such as ("rating", 17).
    labels = [label[-1] if isinstance(label, tuple) else label for label in frame.columns]
    names = [str(each) for each in (*(frame.index.names[level] for level in levels), *labels)]
    is_nameless = not levels and labels == list(range(len(labels)))
    return _from_arrays(list(map(_as_arrow, columns)), [] if is_nameless else names, len(levels))


def _as_arrow(column: Any) -> pa.Array:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # sparse, mixed, or of other objects
        cells = zip(column, column.isna(), strict=True)
        array = pa.array([None if is_missing else spelled(cell) for cell, is_missing in cells])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
