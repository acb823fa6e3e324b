"""Values so far beyond the others that they are likely slips."""

from collections.abc import Callable

import numpy as np

from rlamech.core.arrays import Floats

_GAPS = (50, 1000)  # the ratio to the next largest value that stands out, in light and heavy tails


def far_out(matrix: Floats, place: Callable[[int], str], scales: Floats | None = None) -> list[str]:
    """Warn if a wide gap sets the largest row, or up to 1% of the rows, apart from the rest.

    A heavy tail has no such gap: of 60,000 lognormal draws with sigma 2, the largest is about
    5,000 times the median, but under twice the next. Rows are compared in units of their `scales`.
    """
    sizes = np.maximum(matrix.max(axis=1), -matrix.min(axis=1)) / (1 if scales is None else scales)
    ranked = np.sort(sizes[sizes > 0])[::-1]
    if len(ranked) < 5:
        return []
    top = ranked[: max(1, len(ranked) // 100) + 1]
    gaps = np.clip(top[1:] / np.median(ranked), *_GAPS)
    if not len(apart := np.flatnonzero(top[:-1] / gaps > top[1:])):
        return []
    row, others = int(sizes.argmax()), int(apart[-1])
    value = max(matrix[row], key=abs)
    more = f", and {others:,} more are far out too" if others else ""
    return [
        f"Warning: {place(row)} holds {value:.6g}, which is {top[0] / top[others + 1]:,.3g} times "
        f"the largest ordinary value{more}. One such value can decide every mean. Mend it, unless "
        "it is right."
    ]
