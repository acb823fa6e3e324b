"""Ranking the bids of each auction. With a few, counting beats NumPy's sorts several times over."""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.core.numerics.linear import kernel_input

_MOST_COUNTED = 24  # bids in an auction


def ranking(bids: Floats, ties: Floats) -> tuple[Ints, Ints]:
    """Return each row's columns from the highest bid down, and the place of each column.

    Of equal bids, the one with less in `ties` comes first; and then the earlier column.
    """
    if bids.shape[1] <= _MOST_COUNTED:
        return _counted(kernel_input(bids), kernel_input(ties))
    order = np.lexsort((ties, -bids))
    places = np.empty_like(order)
    np.put_along_axis(places, order, np.arange(bids.shape[1]), axis=1)
    return order, places


@compiled()
def _counted(bids: Floats, ties: Floats) -> tuple[Ints, Ints]:
    order, places = np.zeros(bids.shape, np.int64), np.zeros(bids.shape, np.int64)
    for row in range(len(bids)):
        for one in range(bids.shape[1]):
            bid, tie = bids[row, one], ties[row, one]
            for other in range(one):
                rival = bids[row, other]
                is_ahead = (bid > rival) | ((bid == rival) & (tie < ties[row, other]))
                places[row, other] += is_ahead
                places[row, one] += 1 - is_ahead
        for one in range(bids.shape[1]):
            order[row, places[row, one]] = one
    return order, places
