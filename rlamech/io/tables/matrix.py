"""A full matrix of finite numbers, such as archetypes or a table of types."""

from pathlib import Path

import numpy as np

from rlamech.core import limits
from rlamech.core.arrays import Floats
from rlamech.core.limits import require_within
from rlamech.io.tables.columns import is_blank, open_columns, split_columns
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import TableOptions
from rlamech.io.tables.table import open_table


def matrix_from_file(path: Path, what: str, options: TableOptions) -> Floats:
    with open_table(path, what, options) as table:
        _, columns = split_columns(table, open_columns(table))
        cells = (table.source.row_count - 2) * len(columns)  # less a header and a last line break
        require_within(cells, limits.MAX_ARRAY_CELLS, f"numbers in {path}")
        parser = NumberParser(table, columns)
        blank = np.array([is_blank(table, column) for column in columns])
        parts = []
        for block in table.blocks(needed=int(np.array(columns)[~blank].max()) + 1):
            values = parser.parse(block)
            if (stray := ~np.isnan(values) & blank).any():
                parser.refuse(block, stray, "stands in a column that is empty above")
            if (gaps := np.isnan(values) & ~blank).any():
                parser.refuse(block, gaps, f"is missing or NaN, and the {what} must be finite")
            parts.append(values[:, ~blank])
        matrix = np.ascontiguousarray(np.concatenate(parts))
        table.log(f"{what}: {len(matrix):,} rows of {matrix.shape[1]:,} numbers")
    return matrix
