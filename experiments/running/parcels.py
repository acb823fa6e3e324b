"""Objects packed for other nodes, with the user's own code inside and large arrays shared."""

import pickle
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from ray import cloudpickle

from rlamech.errors import InputError

_SHARED_BYTES = 2**18  # an array this large is mapped from the object store, read-only


@dataclass(frozen=True)
class Parcel:
    code: bytes
    buffers: list[np.ndarray]

    def open(self) -> Any:
        return pickle.loads(self.code, buffers=self.buffers)


def _is_installed(file: str) -> bool:
    in_library = file.startswith(sysconfig.get_path("stdlib"))
    return in_library or bool({"site-packages", "dist-packages"} & set(Path(file).parts))


class Packer:
    """Modules that are not installed travel by value, since other nodes do not have their files."""

    def __init__(self) -> None:
        self._own = [
            module for name, module in list(sys.modules.items()) if self._is_own(name, module)
        ]

    def pack(self, content: Any) -> Parcel:
        buffers: list[np.ndarray] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < _SHARED_BYTES:
                return True
            buffers.append(np.frombuffer(buffer.raw(), dtype=np.uint8))
            return False

        added = [
            m
            for m in self._own
            if m.__name__ not in cloudpickle.cloudpickle._PICKLE_BY_VALUE_MODULES
        ]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return Parcel(
                cloudpickle.dumps(content, protocol=5, buffer_callback=stays_inside), buffers
            )
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"your code cannot be sent to Ray workers: {error}. Create that object inside the "
                "function that uses it, or run with --local."
            ) from None
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)

    def _is_own(self, name: str, module: ModuleType) -> bool:
        if type(module) is not ModuleType or name.partition(".")[0] in ("rlamech", "__main__"):
            return False
        file = vars(module).get("__file__")
        is_source = isinstance(file, str) and file.endswith(".py") and module.__name__ == name
        return is_source and not _is_installed(str(file))
