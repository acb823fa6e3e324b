"""Random streams that depend on the seed and on the name of a piece of work, and nothing else."""

import zlib
from functools import lru_cache

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.errors import InputError

Key = tuple[int | str, ...]  # the seed, then labels that name one piece of work

_SOBOL_BITS = 30
_SOBOL_AXES = 32  # past this, evenly spread points gain nothing over independent ones


def stream(*key: int | str) -> np.random.Generator:
    """The generator that belongs to `key`. Different keys give independent streams."""
    seed, *labels = (zlib.crc32(part.encode()) if isinstance(part, str) else part for part in key)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=labels))


def require_seed(seed: int) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number of 0 or more, not {seed!r}")
    return int(seed)


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def spread_uniforms(rng: np.random.Generator, count: int, axes: int) -> Floats:
    """(count, axes) quasi-random numbers. Each row is uniform, but rows are not independent.

    They lower the noise of a search. Confidence bounds need independent rows, so never use them
    to judge a lie.
    """
    spread = min(axes, _SOBOL_AXES)
    uniforms = rng.random((count, axes))
    if spread:
        points = _sobol_points(spread, (count - 1).bit_length())[:count]
        shifted = points ^ rng.integers(2**_SOBOL_BITS, size=spread, dtype=np.int32)
        jitter = np.minimum(uniforms[:, :spread], 1 - 2.0**-20)  # so that no sum rounds up to 1
        uniforms[:, :spread] = (shifted + jitter) / 2**_SOBOL_BITS
    return uniforms


@lru_cache(maxsize=32)
def _sobol_points(axes: int, doublings: int) -> Ints:
    from scipy.stats import qmc

    points = qmc.Sobol(axes, bits=_SOBOL_BITS, rng=0).random_base2(doublings)
    return (points * 2**_SOBOL_BITS).astype(np.int32)
