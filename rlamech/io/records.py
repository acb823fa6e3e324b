"""Nested results as JSON plus arrays, so that they are stored and read back without pickles."""

import json
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.errors import InputError
from rlamech.io.storage import read_arrays, write_arrays
from rlamech.io.stored_classes import is_stored_class, stored_class


class NotStorable(TypeError):
    """An object of a user's own class, which only running that user's code could bring back."""


def to_plain(value: Any, arrays: dict[str, np.ndarray] | None = None) -> Any:
    """Turn `value` into JSON data. Arrays move to `arrays`, or without it become lists."""
    if isinstance(value, np.ndarray):
        if arrays is None:
            return {"array": value.tolist(), "dtype": value.dtype.name, "shape": list(value.shape)}
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [to_plain(part, arrays) for part in value]
    if isinstance(value, dict):
        return {"table": {key: to_plain(part, arrays) for key, part in value.items()}}
    if not is_stored_class(type(value)):
        raise NotStorable(type(value).__name__)
    names = [part.name for part in fields(value)]  # type: ignore[arg-type]
    parts = {name: to_plain(getattr(value, name), arrays) for name in names}
    return {"class": type(value).__name__, "fields": parts}


def are_storable(values: Iterable[Any]) -> bool:
    """Whether they are made of our own classes alone. One that is repeated is looked at once."""
    try:
        to_plain(list({id(value): value for value in values}.values()), {})
    except NotStorable:
        return False
    return True


def from_plain(plain: Any, arrays: dict[str, np.ndarray] | None = None) -> Any:
    if isinstance(plain, list):
        return [from_plain(part, arrays) for part in plain]
    if not isinstance(plain, dict):
        return plain
    if "array" in plain:
        if arrays is None:
            return np.array(plain["array"], dtype=plain["dtype"]).reshape(plain["shape"])
        return arrays[plain["array"]]
    if "table" in plain:
        return {key: from_plain(part, arrays) for key, part in plain["table"].items()}
    parts = {name: from_plain(part, arrays) for name, part in plain["fields"].items()}
    return stored_class(plain["class"])(**parts)


def write_record(path: Path, value: Any, version: int) -> None:
    arrays: dict[str, np.ndarray] = {}
    outline = np.frombuffer(json.dumps(to_plain(value, arrays)).encode(), dtype=np.uint8)
    write_arrays(path, {"format": version, "outline": outline, **arrays})


def read_record(path: Path, what: str, newest: int) -> Any:
    arrays = read_arrays(path, what, newest)
    try:
        return from_plain(json.loads(arrays["outline"].tobytes()), arrays)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or is not a {what}: {error!r}") from None
