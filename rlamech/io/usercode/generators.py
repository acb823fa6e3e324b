"""Watch random generators, to learn whether a user's code draws from them, and how much.

Draws are counted by stepping a copy of a generator's earlier state.
"""

import copy
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rlamech.io.usercode.contents import held_generators
from rlamech.io.usercode.function import UserFunction

_MOST_WORDS = 2**23


def own_generators(code: UserFunction) -> list[Any]:
    """Return what the code may draw from in place of `rng`: global generators, and its own."""
    torch = [sys.modules["torch"].default_generator] if "torch" in sys.modules else []
    with code.active():
        held = held_generators(code.function)
    return [np.random, random, *(g for g in held if type(g) is not random.SystemRandom), *torch]


@contextmanager
def seeded_from(rng: np.random.Generator, generators: Sequence[Any]) -> Iterator[None]:
    """Within the block, their draws are settled by `rng`. Afterwards each is as it was."""
    seeds = np.random.default_rng(rng.integers(2**63))
    with ExitStack() as undo:
        for generator in generators:
            seed = int(seeds.integers(2**32))
            if isinstance(generator, np.random.Generator):
                bits = generator.bit_generator
                undo.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)(seed).state
            elif hasattr(generator, "getstate"):
                undo.callback(generator.setstate, generator.getstate())
                generator.seed(seed)
            else:
                undo.callback(generator.set_state, generator.get_state())
                getattr(generator, "manual_seed", generator.seed)(seed)
        yield


class DrawCounter:
    """Counts the draws from `generators` since it was made."""

    def __init__(self, generators: Sequence[Any]) -> None:
        self._generators = generators
        self._before = [_position(generator) for generator in generators]

    def has_drawn(self) -> bool:
        now = map(_position, self._generators)
        return any(not _same(*pair) for pair in zip(self._before, now, strict=True))

    def words(self) -> int | None:
        """Count the raw numbers drawn and generators spawned, or return None if they cannot be."""
        total = 0
        for before, generator in zip(self._before, self._generators, strict=True):
            now = _position(generator)
            if _same(before, now):
                continue
            if isinstance(now, bytes) or (steps := _steps(before, now)) is None:
                return None
            total += steps + _spawned(now) - _spawned(before)
        return total


def _position(generator: Any) -> Any:
    """Copy a generator's state: as a NumPy bit generator, or as bytes if it cannot be stepped."""
    state: dict[str, Any]
    if isinstance(generator, np.random.Generator):
        return copy.deepcopy(generator.bit_generator)
    if hasattr(generator, "getstate"):  # Python's, which is a Mersenne Twister too
        *key, place = generator.getstate()[1]
        state = {"bit_generator": "MT19937", "state": {"key": np.array(key), "pos": place}}
    elif hasattr(generator, "random_sample"):
        state = generator.get_state(legacy=False)
    else:
        return generator.get_state().numpy().tobytes()
    stepped = getattr(np.random, state["bit_generator"])(0)
    stepped.state = state
    return stepped


def _same(before: Any, now: Any) -> bool:
    if isinstance(now, bytes):
        return before == now
    is_half_used = [each.state.get("has_uint32", 0) for each in (before, now)]
    is_level = is_half_used[0] == is_half_used[1] and _spawned(before) == _spawned(now)
    return is_level and np.array_equal(_ahead(before, 2), _ahead(now, 2))


def _steps(before: np.random.BitGenerator, now: np.random.BitGenerator) -> int | None:
    first, second = _ahead(now, 2)
    for length in (2**11, 2**17, _MOST_WORDS):
        words = _ahead(before, length)
        is_match = (words[:-1] == first) & (words[1:] == second)
        if is_match.any():
            return int(is_match.argmax())
    return None


def _ahead(position: np.random.BitGenerator, count: int) -> np.ndarray:
    return copy.deepcopy(position).random_raw(count)


def _spawned(position: np.random.BitGenerator) -> int:
    return getattr(position.seed_seq, "n_children_spawned", 0)
