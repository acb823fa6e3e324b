"""What a user's function holds: the data and the random generators that it can reach."""

import ctypes
import hashlib
import logging
import random
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from rlamech.io.usercode.sources import is_installed

_MOST_VISITS = 100_000
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_MAKERS = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets", "PRNGKey"}
_PLAIN = (int, float, str, bytes, Decimal, Fraction, np.generic, np.ndarray)


def fingerprint(function: Any, only_amounts: bool = False) -> dict[str, str]:
    """Return a digest of the data that `function` can reach, by the variable that leads to it.

    `only_amounts` leaves out text and whole numbers, such as a count of calls.
    """
    digests: dict[str, Any] = {}
    for variable, value in _reachable(function):
        if _is_data(value) and not (only_amounts and isinstance(value, int | str | bytes)):
            digests.setdefault(variable, hashlib.sha256()).update(_as_bytes(value))
    return {variable: digest.hexdigest() for variable, digest in digests.items()}


def held_generators(function: Any) -> list[Any]:
    return [value for _, value in _reachable(function) if isinstance(value, _GENERATORS)]


def may_draw_unseen(function: Any) -> bool:
    """Whether its code makes generators, or is compiled by Numba and draws from Numba's own."""
    for _, value in _reachable(function):
        is_own = isinstance(value, FunctionType) and _is_users(value.__code__.co_filename)
        compiled = getattr(value, "__dict__", {}).get("py_func")
        if is_own and _MAKERS.intersection(_names(value.__code__)):
            return True
        if isinstance(compiled, FunctionType) and "random" in _names(compiled.__code__):
            return True
    return False


def own_functions(function: Any) -> list[FunctionType]:
    """Return all the user's functions that this one can reach."""
    reached = (value for _, value in _reachable(function) if isinstance(value, FunctionType))
    return [each for each in reached if _is_users(each.__code__.co_filename)]


def _is_data(value: Any) -> bool:
    return isinstance(value, _PLAIN) or _is_tensor(value) or _is_table(value)


def _as_bytes(value: Any) -> bytes:
    if _is_table(value):
        value = value.to_numpy()
    if _is_tensor(value):
        with suppress(RuntimeError, TypeError):
            value = value.detach().cpu().double().numpy()
    is_numbers = isinstance(value, np.ndarray) and value.dtype != object
    return value.tobytes() if is_numbers else repr(value).encode()


def _is_table(value: Any) -> bool:
    home = type(value).__module__.partition(".")[0]
    return home in ("pandas", "polars") and type(value).__name__ in ("DataFrame", "Series")


def _is_tensor(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def _reachable(root: Any) -> Iterator[tuple[str, Any]]:
    """Yield each object, with the last of the user's variables on the way to it."""
    waiting, visited = [("the function", root)], {}
    for _ in range(_MOST_VISITS):
        if not waiting:
            return
        variable, value = waiting.pop()
        if _is_data(value):
            yield variable, value
        elif id(value) not in visited:
            visited[id(value)] = value  # kept, so that its id is not used again
            yield variable, value
            waiting += [(name or variable, part) for name, part in _parts(value)]


def _parts(value: Any) -> list[tuple[str | None, Any]]:
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    if str(home).partition(".")[0] == "rlamech":
        return []
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, ModuleType):
        return _public(vars(value)) if _is_users(vars(value).get("__file__")) else []
    if isinstance(value, type):
        return _public(vars(value)) if _is_users_class(value) else []
    if isinstance(value, dict):
        parts = list(value.values())
    elif isinstance(value, list | tuple | deque):
        parts = list(value)
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, (logging.Logger, ctypes.CDLL, *_GENERATORS)):
        parts = []  # their state is no data, and a logger leads to every other
    elif "__wrapped__" in (attributes := getattr(value, "__dict__", {})):
        parts = [attributes["__wrapped__"]]  # a cache or a compiler, with accounts of its own
    else:
        slots = getattr(value, "__slots__", ()) if _is_users_class(type(value)) else ()
        in_slots = [(name, getattr(value, name, None)) for name in slots]
        return [(None, type(value)), *_public(attributes), *in_slots]
    return [(None, part) for part in parts]


def _function_parts(function: FunctionType) -> list[tuple[str | None, Any]]:
    if not _is_users(function.__code__.co_filename):
        return [(None, getattr(function, "__wrapped__", None))]
    parts: list[tuple[str | None, Any]] = [
        (function.__name__, function.__defaults__),
        (function.__name__, function.__kwdefaults__),
        *_public(vars(function)),
    ]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            parts.append((name, cell.cell_contents))
    used = set(_names(function.__code__))
    return parts + [pair for pair in _public(function.__globals__) if pair[0] in used]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _public(namespace: Any) -> list[tuple[str | None, Any]]:
    """Return the names and values, without Python's own bookkeeping."""
    return [
        (name, value)
        for name, value in namespace.items()
        if not name.startswith("__") or isinstance(value, FunctionType)
    ]


def _is_users_class(cls: type) -> bool:
    return _is_users(getattr(sys.modules.get(cls.__module__), "__file__", None))


def _is_users(file: str | None) -> bool:
    return isinstance(file, str) and not is_installed(file)
