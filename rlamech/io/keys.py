"""The building blocks of a scenario's tables: the types of their values, and `Section`.

Each kind of mechanism, prior and utility declares its keys with these, in its own file.
"""

import importlib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.errors import InputError, suggest
from rlamech.io.model import Model
from rlamech.io.tables import MatrixOptions, ReadMatrix, is_frame, read_matrix
from rlamech.io.tables.inline import LOG_KEYS, log_as_keys, log_from_keys
from rlamech.io.tables.options import UnclearTable

IN_MEMORY = "<in memory>"  # stands in stored results for an object that has no file
NAMES_FILE = "names a file"  # marks the keys whose values are relative to the scenario's folder
NAMES_CODE = "names code"  # marks those of them that may name a function
CODE_KEYS = ("python", "most_welfare", "outside", "truthful")  # the same keys, for plain dicts


def plain(value: Any) -> Any:
    """Turn NumPy values and paths into the Python values that a file would give."""
    if isinstance(value, ReadMatrix):
        return value.matrix.tolist() if value.log is None else log_as_keys(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _numbers(value: Any) -> Any:
    """Check a number, or a list with one for each item or coordinate."""
    value = plain(value)
    entries = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(entry, bool | str) for entry in entries):
        raise ValueError(f"must be a number or a list of numbers, not {value!r}")
    checked = finite_array(entries, "the value", 1).tolist()
    return checked if entries is value else checked[0]


def _matrix(value: Any, info: ValidationInfo) -> Any:
    """Check rows of numbers, a file, a data frame, a `file` with its options, or a log's `bids`."""
    if isinstance(value, str | Path):
        return str(value)
    if is_frame(value):
        value = {"file": value}
    if not isinstance(value, Mapping):
        return finite_array(value, "the table", 2)
    if "bids" in value and "file" not in value:
        _require_known(value, LOG_KEYS)
        return log_from_keys(value)
    _require_known(value, {"file", *(option.name for option in fields(MatrixOptions))})
    options = table_options(value)
    if is_frame(value.get("file")):
        place = (info.config or {}).get("title"), info.field_name
        holds_types = info.field_name == "types" or place == ("TypesSection", "table")
        try:
            return read_matrix(
                value["file"], "the table", options=options, may_be_log=holds_types, are_asks=None
            )
        except UnclearTable as error:
            given = {key: part for key, part in value.items() if key != "file"}
            raise error.advising(
                "Give", lambda remedy: "{'file': frame, " + repr(given | dict([remedy]))[1:]
            ) from None
    if not isinstance(value.get("file"), str | Path):
        raise ValueError("needs the key 'file', with the name of a table file")
    return {key: plain(part) for key, part in value.items()}


def _require_known(keys: Iterable[Any], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise ValueError(f"unknown key {key!r}. {suggest(str(key), known)}")


def table_options(source: Mapping[str, Any]) -> MatrixOptions:
    options = {key: value for key, value in source.items() if key != "file"}
    try:
        return TypeAdapter(MatrixOptions).validate_python(options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(" ".join([*map(str, fault["loc"][:1]), fault["msg"]])) from None


def _function(value: Any) -> Any:
    if not (callable(value) or (isinstance(value, str) and ":" in value)):
        raise ValueError(f"must look like 'file.py:name' or 'package.module:name', not {value!r}")
    return value


def function_name(function: str | Callable[..., Any]) -> str:
    if isinstance(function, str):
        return function
    return f"{function.__module__}:{getattr(function, '__qualname__', type(function).__name__)}"


Plain = BeforeValidator(plain)
Count = Annotated[int, Field(strict=True, ge=1), Plain]
Whole = Annotated[int, Field(strict=True, ge=0), Plain]
Amount = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False), Plain]
Share = Annotated[Amount, Field(le=1)]
Flag = Annotated[bool, Field(strict=True), Plain]
Numbers = Annotated[Any, BeforeValidator(_numbers)]
Matrix = Annotated[Any, BeforeValidator(_matrix), PlainSerializer(plain), NAMES_FILE]
Positive = Annotated[Amount, Field(gt=0)]
Function = Annotated[
    Any,
    BeforeValidator(_function),
    PlainSerializer(function_name, when_used="unless-none"),
    NAMES_FILE,
    NAMES_CODE,
]
Timeout = Annotated[Positive, Field(le=1e6)]


def one_each(numbers: float | list[float], count: int, key: str) -> Floats:
    """Turn a value of type `Numbers` into an array of `count`."""
    if isinstance(numbers, list) and len(numbers) != count:
        raise InputError(f"{key}: needs one number, or a list of {count}, not of {len(numbers)}")
    return np.full(count, numbers, dtype=np.float64)


class Section(BaseModel):
    """A table that refuses unknown keys. A key whose value is None counts as left out."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        _require_known(table, cls.model_fields)
        return {key: value for key, value in table.items() if value is not None}

    def signature(self) -> str:
        """Return text that is equal for tables that say the same."""
        models = [value for value in vars(self).values() if isinstance(value, Model)]
        return repr((self.model_dump(), list(map(id, models + self.objects()))))

    def objects(self) -> list[Any]:
        """Return the Python objects in it that plain data can only name."""
        return [value for value in vars(self).values() if callable(value)]

    def file_keys(self) -> list[str]:
        """Return the keys that were given, and may name a file or hold an object in its place."""
        declared = type(self).model_fields
        return [key for key in self.model_fields_set if NAMES_FILE in declared[key].metadata]

    def own_functions(self) -> list[Any]:
        """Return the user's own functions that it holds, or their names."""
        declared = type(self).model_fields
        keys = [key for key in self.file_keys() if NAMES_CODE in declared[key].metadata]
        given = [getattr(self, key) for key in keys]
        return [value for value in given if isinstance(value, str) or callable(value)]

    def _refuse(self, keys: str, reason: str) -> None:
        for key in keys.split():
            if key in self.model_fields_set:
                raise ValueError(f"the key {key!r} {reason}")

    def _need_one(self, keys: str) -> None:
        if len(self.model_fields_set & set(keys.split())) != 1:
            raise ValueError(f"needs exactly one of the keys {', '.join(keys.split())}")


@dataclass(frozen=True)
class Kinds:
    """Each kind's `Section`, as "module:Class" in `package`, or as "folder.module:Class"."""

    noun: str
    package: str
    built_in: Mapping[str, str]
    python: str | None = None  # for a table that names the user's function
    unnamed: str | None = None  # for a table with neither `kind` nor `python`

    def sections(self) -> list[type[Section]]:
        homes = filter(None, [*self.built_in.values(), self.python, self.unnamed])
        return list(map(self._section, homes))

    def parse(self, table: Any) -> Section:
        if not isinstance(table, Mapping):
            raise ValueError(f"must be a table of keys, such as a dict, not {table!r:.60}")
        given = {key: value for key, value in table.items() if value is not None}
        kind = given.get("kind")
        section = self._choose(given)
        for key in (key for key in table if key not in section.model_fields):
            _require_known([key], self._all_keys())
            if key not in given:
                continue
            if kind is not None:
                raise ValueError(f"the key {key!r} does not apply to kind {kind!r}")
            if "python" in given:
                raise ValueError(f"the key {key!r} does not apply to your own {self.noun}")
            raise ValueError(f"the key {key!r} needs a 'kind'")
        for key, field in section.model_fields.items():
            if field.is_required() and key not in given:
                raise ValueError(f"kind {kind!r} needs the key {key!r}")
        return section.model_validate(given)

    def _choose(self, given: Mapping[str, Any]) -> type[Section]:
        if (kind := given.get("kind")) is not None:
            if not isinstance(kind, str) or kind not in self.built_in:
                raise ValueError(f"unknown kind {kind!r}. {suggest(str(kind), self.built_in)}")
            return self._section(self.built_in[kind])
        if home := self.python if "python" in given else self.unnamed:
            return self._section(home)
        _require_known(given, self._all_keys())
        raise ValueError(
            "needs exactly one of the keys kind, python" if self.python else "needs a 'kind'"
        )

    def _all_keys(self) -> set[str]:
        return {name for section in self.sections() for name in section.model_fields}

    def _section(self, home: str) -> type[Section]:
        module, name = home.split(":")
        package = "rlamech" if "." in module else self.package
        return getattr(importlib.import_module(f"{package}.{module}"), name)


def is_distribution(value: Any) -> bool:
    """Whether it is a distribution from scipy.stats, which a user's callable object is not."""
    return any(base.__module__.startswith("scipy.stats") for base in type(value).__mro__)
