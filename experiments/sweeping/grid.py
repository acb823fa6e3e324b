"""The points of a sweep: every combination of the values given for some scenario keys."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np

from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.randomness import require_seed
from rlamech.io.keys import IN_MEMORY, function_name, plain
from rlamech.io.model import Model
from rlamech.scenario.description import Scenario

MAX_CELLS = 10_000
_RESERVED = ("folder", "self", "format")
_OF_SIMULATION = ("learner", "rounds", "runs", "shows")


@dataclass(frozen=True, eq=False)
class Point:
    base: Scenario
    changes: Mapping[str, Any]

    def scenario(self) -> Scenario:
        """A new object each time, so that no point holds on to an assembled market."""
        return self.base.updated(
            {key: own for key, own in self.changes.items() if not _is_option(key)}
        )

    def simulation(self, options: Mapping[str, Any] | None) -> dict[str, Any] | None:
        """Return the keywords of `simulate` at this point, or None if it is to be audited."""
        changes = {key: plain(own) for key, own in self.changes.items() if _is_option(key)}
        if options is None and not changes:
            return None
        keys = {key.partition(".")[2]: changes.pop(key) for key in list(changes) if "." in key}
        merged = {**(options or {}), **changes}
        return merged | {"parameters": {**(merged.get("parameters") or {}), **keys}}

    @property
    def settings(self) -> dict[str, Any]:
        return {key: _plain(value) for key, value in self.changes.items()}


def checked_seeds(seeds: Iterable[int]) -> list[int]:
    checked = [require_seed(seed) for seed in _listed(seeds, "seeds")]
    if len(set(checked)) < len(checked):
        raise InputError("seeds: one is listed twice, and would pass for a second measurement")
    return checked


def grid_points(base: Scenario, grid: Mapping[str, Iterable[Any]], seeds: int) -> list[Point]:
    """The last key changes fastest. A bad key is refused here; a bad value fails only its cells."""
    values = {key: _listed(listed, key) for key, listed in grid.items()}
    require_within(math.prod(map(len, values.values())) * seeds, MAX_CELLS, "cells in a sweep")
    for key in values:
        if not isinstance(key, str) or key.split(".")[0] in _RESERVED or "" in key.split("."):
            raise InputError(f"{key!r} is not a key that can be swept, such as protocol.queries")
    for outer, inner in permutations(values, 2):
        if inner.startswith(f"{outer}.") and not _is_option(outer):
            raise InputError(f"{inner} lies inside {outer}: sweep only one of them")
    points = [Point(base, dict(zip(values, row, strict=True))) for row in product(*values.values())]
    _refuse_bad_keys(points)
    return points


def _refuse_bad_keys(points: list[Point]) -> None:
    unknown = [f"unknown key {part!r}" for key in points[0].changes for part in key.split(".")]
    faults = []
    for point in points:
        try:
            point.scenario()
        except InputError as error:
            if any(phrase in str(error) for phrase in unknown):
                raise
            faults.append(f"With {settings_phrase(point.settings)}: {error}")
    if len(faults) == len(points):
        raise InputError(f"no cell of this sweep is a valid scenario. {faults[0]}")


def value_phrase(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def settings_phrase(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_phrase(value)}" for key, value in settings.items())


def _is_option(key: str) -> bool:
    return key in _OF_SIMULATION or key.startswith("learner.")


def _listed(values: Any, what: str) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not (listed := list(values) if is_list else []):
        raise InputError(f"{what} needs a list of one or more values, not {values!r:.60}")
    return listed


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if value is None or isinstance(value, int) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, Model):
        return IN_MEMORY
    return function_name(value) if callable(value) else str(value)
