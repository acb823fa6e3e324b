"""One cell of a sweep: a whole audit, as one task. Its failure is a result, not an error."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from rlamech.core.errors import InputError, RunError
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.driver import audit
from rlamech.experiments.running.identity import scenario_identity
from rlamech.experiments.running.work import Task
from rlamech.scenario.description import Scenario, assemble


@dataclass(frozen=True)
class Finished:
    """Both parts are JSON, which is small to hold for thousands of cells."""

    figures: str
    identity: str


@dataclass(frozen=True)
class Unkept:
    """A result whose mechanism is a Python object, which may change unseen. It is never resumed."""

    figures: str


@dataclass(frozen=True)
class Failure:
    """It is not stored, so the next run tries the cell again."""

    message: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(str(error) if isinstance(error, InputError | RunError) else repr(error))


Outcome = Finished | Unkept | Failure


@dataclass(frozen=True)
class CellTask:
    name: str
    scenario: Callable[[], Scenario]
    seed: int
    budget: int | None
    threat: Threat = field(default_factory=Threat)
    cost: float = 1.0

    def run(self, simulation: None) -> Outcome:
        try:
            scenario = self.scenario()
            identity = json.dumps(scenario_identity(scenario, assemble(scenario)))
            result = audit(scenario, self.seed, self.budget, **asdict(self.threat))
            figures = json.dumps(result.to_dict(), allow_nan=False)
        except Exception as error:
            return Failure.of(error)
        is_object = scenario._keys.has_function_objects
        return Unkept(figures) if is_object else Finished(figures, identity)

    def is_answered_by(self, stored: Finished) -> bool:
        """Files are compared first, so a mechanism that was edited is not run in this process."""
        try:
            scenario, identity = self.scenario(), json.loads(stored.identity)
            keys = scenario._keys
            may_call_own = keys.functions and keys.robustify is not None
            uncalibrated = scenario.updated({"robustify": None}) if may_call_own else scenario
            return assemble(uncalibrated).sources.digests == identity["files"] and (
                json.loads(json.dumps(scenario_identity(scenario, assemble(scenario)))) == identity
            )
        except Exception:  # running the cell will report it
            return False

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the files, so the market is assembled here, just as it is sent."""
        from rlamech.experiments.running.pickled import Packer

        try:
            scenario = self.scenario()
            assemble(scenario)
            # A new packer, since only now have the user's modules been imported.
            source: Callable[[], Scenario] = Packer().pack(scenario).open
        except Exception as error:
            source = partial(_fail, Failure.of(error).message)
        return CellTask, (self.name, source, self.seed, self.budget, self.threat)


def cell_name(base: Scenario, keys: Any, seed: int, budget: int | None, threat: Threat) -> str:
    described = json.dumps(
        [str(base.folder), keys, seed, budget, asdict(threat)], sort_keys=True, default=str
    )
    return f"cell-{hashlib.sha256(described.encode()).hexdigest()[:20]}"


def lost(task: Task, error: Exception) -> Failure:
    return Failure(str(error).replace(task.name, "this cell"))


def _fail(message: str) -> Scenario:
    raise RunError(message)
