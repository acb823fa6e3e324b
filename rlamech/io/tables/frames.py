"""Data frames, which are read as the file that they would be saved to. Neither pandas nor Polars
is imported here."""

from typing import Any

import pyarrow as pa

from rlamech.core.errors import InputError
from rlamech.io.tables.binary import from_arrays
from rlamech.io.tables.rows import Source


def open_frame(frame: Any, name: str) -> Source:
    if hasattr(frame, "collect"):
        raise InputError(f"{name} is lazy: call its collect() first")
    if hasattr(frame, "to_frame") and len(frame.shape) == 1:
        frame = frame.to_frame()
    if 0 in frame.shape:
        raise InputError(f"{name} is empty")
    if hasattr(frame, "iloc"):
        return _from_pandas(frame)
    table = pa.table(frame)
    return from_arrays([column.combine_chunks() for column in table.columns], table.column_names, 0)


def _from_pandas(frame: Any) -> Source:
    """An index without a name only numbers the rows, and may repeat, so it is left out."""
    levels = [level for level, label in enumerate(frame.index.names) if label is not None]
    columns = [frame.index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    # After a pivot, each label may be a pair such as ("rating", 17).
    labels = [label[-1] if isinstance(label, tuple) else label for label in frame.columns]
    names = [str(each) for each in (*(frame.index.names[level] for level in levels), *labels)]
    is_nameless = not levels and labels == list(range(len(labels)))
    return from_arrays(list(map(_as_arrow, columns)), [] if is_nameless else names, len(levels))


def _as_arrow(column: Any) -> pa.Array:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError):  # sparse, or with numbers and words mixed
        cells = zip(column, column.isna(), strict=True)
        array = pa.array([None if is_missing else str(cell) for cell, is_missing in cells])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
