"""Tables as people save them: any separator, encoding or container, with or without labels.

`sources` turns a file into rows of text, `table` finds the header and evens the rows out,
`columns` tells ids from values, and `numbers` parses the values. `roles` and `triples` are for
tables with a row for each rating or bid.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlamech.core.arrays import Floats
from rlamech.core.bid_log import BidLog
from rlamech.io.tables.decoding import decode_text
from rlamech.io.tables.options import MatrixOptions, TableOptions

__all__ = ["MatrixOptions", "ReadMatrix", "TableOptions", "decode_text", "is_frame", "read_matrix"]


@dataclass(frozen=True, eq=False)
class ReadMatrix:
    """The finite numbers of a table, without its header and ids."""

    matrix: Floats
    caveats: tuple[str, ...] = ()  # what a verdict that rests on them takes on trust
    log: BidLog | None = None  # if the table is one; `matrix` then holds its bids


def is_frame(data: object) -> bool:
    """Whether it is a frame or a series of pandas or Polars, or an Arrow table."""
    libraries = {base.__module__.partition(".")[0] for base in type(data).__mro__}
    is_tabular = any(hasattr(type(data), name) for name in ("columns", "to_frame"))
    return is_tabular and not libraries.isdisjoint(("pandas", "polars", "pyarrow"))


def read_matrix(
    source: str | Path | Any,
    what: str,
    *,
    options: MatrixOptions | None = None,
    may_be_log: bool = True,
) -> ReadMatrix:
    """Read a file or a data frame, which `what` names in errors. `may_be_log` allows a log of bids.

    What was understood is logged to the logger "rlamech". Where the table can be read in two
    ways, the `InputError` names the option that settles it.
    """
    from rlamech.io.tables.matrix import matrix_from  # Arrow is slow to import

    return ReadMatrix(*matrix_from(source, what, options or MatrixOptions(), may_be_log))
