"""Objects packed for other nodes, with the user's own code inside and large arrays shared."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from rlamech.core.errors import InputError
from rlamech.io.usercode.pickling import CodePickler

_SHARED_BYTES = 2**18  # an array this large is mapped from the object store, read-only


@dataclass(frozen=True)
class Pickled:
    code: bytes
    buffers: list[np.ndarray]

    def open(self) -> Any:
        return pickle.loads(self.code, buffers=self.buffers)


class Packer:
    def __init__(self) -> None:
        self._pickler = CodePickler()

    def pack(self, content: Any, *, share: bool = False) -> Pickled:
        """With `share`, all workers of a node read one copy of each large array."""
        buffers: list[np.ndarray] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if not share or buffer.raw().nbytes < _SHARED_BYTES:
                return True
            buffers.append(np.frombuffer(buffer.raw(), dtype=np.uint8))
            return False

        try:
            return Pickled(self._pickler.dumps(content, stays_inside), buffers)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"your code cannot be sent to Ray workers: {error}. Create that object inside the "
                "function that uses it, name the mechanism by its file, or run with --local."
            ) from None
