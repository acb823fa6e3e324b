"""Nearest neighbours among a few points, for which a scan is quicker than a tree."""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled

MOST_SCANNED = 2**14  # numbers in all the points together


@compiled(fastmath={"contract"})
def scan_nearest(by_axis: Floats, points: Floats, count: int) -> Ints:
    """For each of `points`, the `count` nearest columns of `by_axis`: (count, points).

    Squared distances are summed four axes at a time, in loops that vectorise.

    Squares are never negative, so their bits order as integers do. With a point's index in the
    lowest bits, one integer minimum finds the nearest, to a relative 4e-12.
    """
    nearest = np.empty((count, len(points)), dtype=np.int64)
    squares = np.zeros(by_axis.shape[1])
    bits, whole = squares.view(np.int64), len(by_axis) // 4 * 4
    for row in range(len(points)):
        for axis in range(0, whole, 4):
            a, b, c, d = points[row, axis : axis + 4]
            for place in range(len(squares)):
                squares[place] += (
                    (by_axis[axis, place] - a) ** 2
                    + (by_axis[axis + 1, place] - b) ** 2
                    + (by_axis[axis + 2, place] - c) ** 2
                    + (by_axis[axis + 3, place] - d) ** 2
                )
        for axis in range(whole, len(by_axis)):
            a = points[row, axis]
            for place in range(len(squares)):
                squares[place] += (by_axis[axis, place] - a) ** 2
        for rank in range(count):
            least = np.iinfo(np.int64).max
            for place in range(len(bits)):
                least = min(least, bits[place] & -MOST_SCANNED | place)
            nearest[rank, row] = least & (MOST_SCANNED - 1)
            squares[nearest[rank, row]] = np.inf
        squares[:] = 0.0
    return nearest
