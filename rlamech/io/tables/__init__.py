"""Tables as people save them: any separator, encoding or container, with or without labels.

`sources` turns a file into rows of text, `table` finds the header and evens the rows out,
`columns` tells ids from values, and `numbers` parses the values.
"""

from pathlib import Path

from rlamech.core.arrays import Floats
from rlamech.io.tables.decoding import decode_text
from rlamech.io.tables.options import TableOptions

__all__ = ["TableOptions", "decode_text", "read_matrix"]


def read_matrix(path: str | Path, what: str, *, options: TableOptions | None = None) -> Floats:
    """The finite numbers of a table file, without its header and ids. `what` names it in errors.

    What was understood is logged to the logger "rlamech". Where the file can be read in two
    ways, the `InputError` names the option that settles it.
    """
    from rlamech.io.tables.matrix import matrix_from_file  # Arrow is slow to import

    return matrix_from_file(Path(path), what, options or TableOptions())
