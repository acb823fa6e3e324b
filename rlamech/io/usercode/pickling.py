"""Pickles that carry the user's own code inside, since another machine lacks those files."""

import functools
import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle

from rlamech.io.usercode.sources import is_installed, own_modules

_CACHED_FUNCTION = type(functools.cache(abs))


class CodePickler:
    """Pickles by value the user's modules that were imported when it was made."""

    def __init__(self) -> None:
        self._modules = own_modules()

    def dumps(
        self, content: Any, buffer_callback: Callable[[pickle.PickleBuffer], bool] | None = None
    ) -> bytes:
        known = cloudpickle.list_registry_pickle_by_value()
        added = [module for name, module in self._modules.items() if name not in known]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(file := io.BytesIO(), 5, buffer_callback).dump(content)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """A function under `lru_cache` would be sent by name alone. It goes with an empty cache."""
        code = type(obj) is _CACHED_FUNCTION and getattr(obj.__wrapped__, "__code__", None)
        if code and not is_installed(code.co_filename):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
