"""Drawing from a fixed discrete distribution in constant time: Walker's alias method.

The d outcomes are repacked into d equally likely slots, each shared by at most two of them.
One uniform number picks both the slot, by its integer part, and the side, by its fraction.
"""

import numpy as np
from numpy.typing import ArrayLike

from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.numerics.linear import kernel_input

_COMPACT_FROM = 2**17  # outcomes; half the memory is then worth thresholds rounded at 6e-8


class AliasTable:
    """A sampler for non-negative `probabilities` (d,), which need not sum to 1.

    An index with probability 0 is never drawn.
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        mass = finite_array(probabilities, "probabilities", 1)
        if mass.min() < 0 or mass.max() == 0:
            raise InputError("probabilities must be non-negative, and not all zero")
        mass = mass / mass.max()
        # A slot's threshold and alias lie side by side, so a draw reads one cache line.
        self._slots = np.empty((len(mass), 2))
        self._slots[:, 0] = mass * (len(mass) / mass.sum())
        self._slots[:, 1] = mass.argmax()
        _pack(self._slots)
        if _COMPACT_FROM <= len(mass) <= 2**24:  # float32 holds such indices exactly
            self._slots = self._slots.astype(np.float32)

    def draw(self, u: Floats) -> Ints:
        """One index for each U[0,1) number in `u`, in the same shape."""
        indices = np.empty(np.shape(u), dtype=np.int64)
        if not _draw(self._slots, kernel_input(u).reshape(-1), indices.reshape(-1)):
            raise InputError("uniform numbers must lie in [0, 1)")
        return indices


@compiled()
def _pack(slots: Floats) -> None:
    """Fill each short slot from a tall one (Vose). Rounding leftovers go to the preset alias."""
    d = len(slots)
    stacks = np.empty(d, np.int64)  # short slots grow from the left, tall ones from the right
    short, tall = 0, d
    for i in range(d):
        if slots[i, 0] < 1:
            stacks[short] = i
            short += 1
        else:
            tall -= 1
            stacks[tall] = i
    while short > 0 and tall < d:
        taker, giver = stacks[short - 1], stacks[tall]
        slots[taker, 1] = giver
        slots[giver, 0] = (slots[giver, 0] + slots[taker, 0]) - 1
        if slots[giver, 0] < 1:
            stacks[short - 1] = giver
            tall += 1
        else:
            short -= 1


@compiled()
def _draw(slots: Floats, u: Floats, indices: Ints) -> bool:
    d, are_valid = len(slots), True
    for i in range(len(u)):
        are_valid &= (u[i] >= 0) & (u[i] < 1)
        indices[i] = min(int(u[i] * d), d - 1)
    if not are_valid:
        return False
    flat = slots.reshape(-1)
    for i in range(len(u)):
        slot = indices[i]
        place = np.uint64(2 * slot)  # unsigned, which spares the check for a negative index
        # Arithmetic, not a branch: a misprediction would wait for the cache miss.
        alias = int(flat[place + np.uint64(1)])
        indices[i] = alias + (slot - alias) * (u[i] * d - slot < flat[place])
    return True
