"""Numbers that stand for "not rated", such as Jester's 99."""

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.experiments.data.ratings import RatingsOptions
from rlamech.io.tables.cells import rough_values
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.table import Table

USUAL_CODES = (99, 999, 9999, -9, -99, -999, -9999, -1, 0)


def find_missing(
    table: Table, values: Floats, options: RatingsOptions, proven: float | None
) -> Bools:
    """Mark the `values` that are codes: the user's, one `proven` by counts, or an evident one."""
    if options.missing:
        codes = rough_values(map(str, options.missing))
    else:
        codes = [proven] if proven is not None else _guess_codes(table, values)
    is_code = np.isin(values, codes)
    if is_code.any():
        listed = " and ".join(f"{code:g}" for code in codes)
        table.notes.append(f"{listed} means not rated, in {is_code.sum():,} cells")
    return is_code


def _guess_codes(table: Table, values: Floats) -> list[float]:
    if not len(values):
        return []
    for code in {float(values.min()), float(values.max())}.intersection(USUAL_CODES):
        is_rating = values != code
        low = values.min(where=is_rating, initial=np.inf)
        high = values.max(where=is_rating, initial=-np.inf)
        if low >= high:
            continue
        gap = max(low - code, code - high)
        if abs(code) > 9 and gap > 2 * (high - low):
            return [code]
        is_apart = gap > 0.5 * (high - low) > 1
        if code == 0:  # or zeros fill much of a table of stars
            is_doubtful = low >= 0.5 and (is_apart or is_rating.mean() < 0.7)
        else:
            is_doubtful = is_apart or (code < 0 <= low and high > 2)
        if is_doubtful:
            cause = f"{table.name}: {code:g} may mean not rated, as the rest run from {low:g}"
            remedies = ("missing", [f"{code:g}"]), ("missing", ["none"])
            raise UnclearTable(f"{cause} to {high:g}", *remedies)
    return []
