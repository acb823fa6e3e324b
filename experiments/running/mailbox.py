"""Memory that a seller shares with one of her bidder actors, so that calls carry no arrays.

Ray's object store makes, seals and frees an object for every message. For a plain auction that
costs as much as the auction. A mailbox is mapped once, and written again and again.
"""

import mmap
import os
import secrets
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

_BYTES = 2**28  # of address space; only the pages that are written take memory
_ALIGNMENT = 64


class Address(NamedTuple):
    path: str
    name: str


class Slip(NamedTuple):
    """Where an array lies in a mailbox."""

    start: int
    shape: tuple[int, ...]
    dtype: str


Letter = Slip | np.ndarray


class Mailbox:
    """The two sides take turns, and tell each other how much is `used`. Setting that to 0 ends
    the life of every array that was taken.

    An array for which there is no room travels with the call. So do all, in a mailbox of no size:
    off Linux, or where the two processes cannot see each other.
    """

    def __init__(self, descriptor: int | None = None) -> None:
        self.used = 0
        self._memory = np.frombuffer(b"" if descriptor is None else mmap.mmap(descriptor, 0), "u1")
        self._origin = self._memory.ctypes.data

    @property
    def is_shared(self) -> bool:
        return len(self._memory) > 0

    @classmethod
    def create(cls, size: int = _BYTES) -> tuple["Mailbox", Address | None]:
        """The memory has no file, so it is freed however its processes end."""
        with suppress(AttributeError, OSError):
            name = f"rlamech-{secrets.token_hex(16)}"
            descriptor = os.memfd_create(name)
            os.ftruncate(descriptor, size)
            return cls(descriptor), Address(f"/proc/{os.getpid()}/fd/{descriptor}", name)
        return cls(), None

    @classmethod
    def open(cls, address: Address | None) -> "Mailbox":
        """In another container the path may lead to some other file, so its name is checked."""
        with suppress(OSError):
            if address is not None and address.name in os.readlink(address.path):
                with open(address.path, "r+b", buffering=0) as file:
                    return cls(file.fileno())
        return cls()

    def put(self, array: np.ndarray, dtype: DTypeLike | None = None) -> Letter:
        dtype = array.dtype if dtype is None else np.dtype(dtype)
        if dtype == array.dtype and array.base is self._memory and array.flags.c_contiguous:
            return Slip(array.ctypes.data - self._origin, array.shape, dtype.str)
        end = self.used + array.size * dtype.itemsize
        if end >= len(self._memory):
            return array.astype(dtype, order="C")
        slip = Slip(self.used, array.shape, dtype.str)
        self.take(slip)[...] = array
        self.used = end + -end % _ALIGNMENT
        return slip

    def take(self, letter: Letter) -> np.ndarray:
        if isinstance(letter, np.ndarray):
            return letter
        return np.ndarray(letter.shape, letter.dtype, self._memory, letter.start)
