"""One cell of a sweep: a whole audit or simulation. Its failure is a result, and no error."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rlamech.agents.online.kinds import KINDS
from rlamech.core.errors import InputError, RunError
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.identity import checked_identity
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.running.inputs import Inputs
from rlamech.experiments.running.work import Simulation, Task
from rlamech.experiments.simulating.driver import simulate
from rlamech.experiments.simulating.result import SimulationResult
from rlamech.io.usercode.reads import collecting_reads
from rlamech.scenario.description import Scenario, assemble


@dataclass(frozen=True)
class Finished:
    """Its first two parts are JSON, which is small to hold for thousands of cells."""

    figures: str
    identity: str
    inputs: Inputs


@dataclass(frozen=True)
class Unkept:
    """A result whose mechanism may change unseen, as a Python object may. It is never resumed."""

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
    simulation: Mapping[str, Any] | None = None  # keywords of `simulate`, in place of an audit
    strategies: Sequence[str] = ()  # as --play lists them
    cost: float = 1.0

    def run(self, simulation: None) -> Outcome:
        try:
            with collecting_reads() as reads:
                scenario = self.scenario()
                identity = self._identity(scenario)
                figures = json.dumps(self._result(scenario).to_dict(), allow_nan=False)
        except Exception as error:
            return Failure.of(error)
        return (
            Unkept(figures) if identity is None else Finished(figures, identity, Inputs.of(reads))
        )

    def _result(self, scenario: Scenario) -> AuditResult | SimulationResult:
        if self.simulation is None:
            return audit(
                scenario, self.seed, self.budget, strategies=self.strategies, **asdict(self.threat)
            )
        return simulate(scenario, seed=self.seed, budget=self.budget, **self.simulation)

    def _identity(self, scenario: Scenario) -> str | None:
        if self.simulation is not None and not _is_built_in(self.simulation):
            return None
        if any(".py:" in play or play.endswith(".npz") for play in self.strategies):
            return None  # its file may change unseen
        simulation = Simulation.in_process(assemble(scenario).market)
        identity = checked_identity(simulation.run, scenario, self.budget)
        return None if identity is None else json.dumps(identity, sort_keys=True)

    def is_answered_by(self, stored: Finished) -> bool:
        """Files are compared first, so a mechanism that was edited is not run in this process."""
        try:
            scenario, identity = self.scenario(), json.loads(stored.identity)
            keys = scenario._keys
            may_call_own = keys.functions and keys.robustify is not None
            uncalibrated = scenario.updated({"robustify": None}) if may_call_own else scenario
            has_same_files = assemble(uncalibrated).sources.digests == identity["files"]
            return (
                has_same_files
                and stored.inputs.stand
                and self._identity(scenario) == stored.identity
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
        options = self.budget, self.threat, self.simulation, self.strategies
        return CellTask, (self.name, source, self.seed, *options)


def cell_name(base: Scenario, *described: Any) -> str:
    text = json.dumps([str(base.folder), *described], sort_keys=True, default=str)
    return f"cell-{hashlib.sha256(text.encode()).hexdigest()[:20]}"


def _is_built_in(simulation: Mapping[str, Any]) -> bool:
    """Whether it names only our own learners. A user's code or policy may change unseen."""
    given = simulation.get("learner", "q")
    listed = given.values() if isinstance(given, Mapping) else np.atleast_1d(given).tolist()
    names = (str(each).partition(":")[0].rpartition("=")[2] for each in listed)
    return not simulation.get("strategies") and all(name in KINDS for name in names)


def lost(task: Task, error: Exception) -> Failure:
    return Failure(str(error).replace(task.name, "this cell"))


def _fail(message: str) -> Scenario:
    raise RunError(message)
