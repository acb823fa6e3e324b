"""The instances of GSVM and LSVM that papers name by their seeds.

They were drawn with `java.util.Random`, whose documentation specifies its algorithm. A master
generator seeds a stream for each thing that is drawn, and its first stream is not used.
"""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.distributions import gsvm, lsvm

_MULTIPLIER, _STATE = 0x5DEECE66D, 2**48 - 1


class JavaRandom:
    def __init__(self, seed: int) -> None:
        self._state = (seed ^ _MULTIPLIER) & _STATE

    def stream(self) -> "JavaRandom":
        """`new Random(nextLong())`, whose two halves are signed."""
        high, low = ((self._bits(32) ^ 2**31) - 2**31 for _ in range(2))
        return JavaRandom((high << 32) + low)

    def uniforms(self, count: int) -> Floats:
        return np.array([((self._bits(26) << 27) + self._bits(27)) / 2**53 for _ in range(count)])

    def below(self, bound: int) -> int:
        """`nextInt`, for a bound that is no power of two."""
        while (bits := self._bits(31)) - bits % bound + bound > 2**31:
            pass
        return bits % bound

    def _bits(self, count: int) -> int:
        self._state = (self._state * _MULTIPLIER + 11) & _STATE
        return self._state >> 48 - count


def published_uniforms(model: str, seed: int) -> list[Floats]:
    """Return, for each bidder of "gsvm" or "lsvm", the uniform numbers that draw her type.

    The last two of an LSVM bidder move her synergy curve. Published instances have no use for
    them, and they come from the same stream as her values, after those.
    """
    master = JavaRandom(seed)
    master.stream()
    if model == "gsvm":
        counts = (gsvm.GsvmBidders(seat).uniform_count for seat in range(gsvm.BIDDERS))
        return [master.stream().uniforms(count) for count in counts]
    bidders = []
    for _ in range(lsvm.BIDDERS):
        place = master.stream()
        home = place.below(lsvm.ROWS) * lsvm.COLUMNS + place.below(lsvm.COLUMNS)
        shares = master.stream().uniforms(lsvm.ITEMS + 2)
        bidders.append(np.append((home + 0.5) / lsvm.ITEMS, shares))
    return bidders
