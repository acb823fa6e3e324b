"""Tables as people save them: any separator, encoding or container, with or without labels.

`sources` turns a file into blocks of rows, `table` finds the header and evens the rows out,
`columns` tells ids from values, and `numbers` parses the values. `roles` and `triples` are for
tables with a row for each rating or bid, and `bid_log` gathers bids into auctions. `doubts` asks
where a table may be something other than it seems.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlamech.core.arrays import Floats
from rlamech.core.bid_log import BidLog
from rlamech.io.tables.decoding import decode_text
from rlamech.io.tables.options import MatrixOptions, TableOptions

__all__ = ["MatrixOptions", "ReadMatrix", "TableOptions", "decode_text", "is_frame", "read_matrix"]

TRUTHFUL_BIDS = "Bids are taken for values, which they are only if bidding was truthful."


@dataclass(frozen=True, eq=False)
class ReadMatrix:
    """The finite numbers of a table, without its header and ids."""

    matrix: Floats
    warnings: tuple[str, ...] = ()
    log: BidLog | None = None  # if the table is one; `matrix` then holds its bids
    asks: Floats | None = None  # the log's bids if bidders sell, where that is yet to be known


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
    are_asks: bool | None = False,
) -> ReadMatrix:
    """Read a file or a data frame, which `what` names in errors. `may_be_log` allows a log of bids.

    `are_asks` says whether the bidders of a log sell, and is None if that is not yet known.
    What was understood is logged to the logger "rlamech". Where the table can be read in two
    ways, the `InputError` names the option that settles it.
    """
    from rlamech.io.tables.matrix import matrix_from  # Arrow is slow to import

    return matrix_from(source, what, options or MatrixOptions(), may_be_log, are_asks)
