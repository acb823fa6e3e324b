"""What a user's code read while some work was done. That work holds only while this stands.

Code may open a file only for rare bids, which no check beforehand would make. So each task reports
what has been read, and that is kept beside its result.
"""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.experiments.running.work import Simulation, WrappingTask
from rlamech.io.records import read_record, write_record
from rlamech.io.usercode.calling import GuardedFunction
from rlamech.io.usercode.function import UserFunction
from rlamech.io.usercode.reads import Reads, are_unchanged

_FILE, _FORMAT = "inputs", 1


def user_functions(market: Market) -> list[UserFunction]:
    """Return all that the parts of a market hold, however they wrap each other."""
    found, seen, parts = [], set(), [market, *market.outside_options.values()]
    while parts:
        part = parts.pop()
        if id(part) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, GuardedFunction):
            found.append(part.code)
        elif isinstance(part, list | tuple):
            parts += part
        elif type(part).__module__.startswith("rlamech."):
            parts += getattr(part, "__dict__", {}).values()
    return found


@dataclass(frozen=True)
class Inputs:
    files: dict[str, str | None] = field(default_factory=dict)  # digests, by path
    reaches_out: str | None = None

    @classmethod
    def of(cls, reads: Iterable[Reads]) -> "Inputs":
        return sum((cls(dict(each.files), each.reaches_out) for each in reads), cls())

    def __add__(self, later: "Inputs") -> "Inputs":
        is_mixed = any(self.files.get(path, new) != new for path, new in later.files.items())
        way = "reads a file that changed during the run" if is_mixed else None
        return Inputs(later.files | self.files, self.reaches_out or later.reaches_out or way)

    @property
    def stand(self) -> bool:
        return self.reaches_out is None and are_unchanged(self.files)

    def save(self, folder: Path) -> None:
        write_record(folder / _FILE, self, _FORMAT)


def standing_inputs(folder: Path) -> Inputs | None:
    """Those of the work in `folder`. If they no longer stand, that work is removed."""
    with suppress(InputError):  # missing or damaged
        if (
            isinstance(stored := read_record(folder / _FILE, "task", _FORMAT), Inputs)
            and stored.stand
        ):
            return stored
    shutil.rmtree(folder, ignore_errors=True)
    return None


@dataclass(frozen=True, eq=False)
class ReportingTask(WrappingTask):
    """A task's result, and the `Inputs` so far."""

    def run(self, simulation: Simulation) -> tuple[Any, Inputs]:
        result = self.task.run(simulation)
        return result, Inputs.of(each.reads for each in user_functions(simulation.market))
