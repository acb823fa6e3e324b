"""Finished work, kept in a run folder so that the same command resumes."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import rlamech
from rlamech.errors import InputError
from rlamech.experiments.running.work import OnLost, Placement, Runner, Task, open_runner
from rlamech.experiments.terminal import Progress
from rlamech.market import Market
from rlamech.randomness import stream
from rlamech.records import NotStorable, read_record, write_record
from rlamech.round import Round
from rlamech.scenario.description import Scenario, assemble

WORK_FORMAT = 1


def versions() -> dict[str, str]:
    names = ("rlamech", "numpy", "scipy", "numba", "cma", "gymnasium", "ray")
    return {name: metadata.version(name) for name in names}


def scenario_identity(scenario: Scenario) -> dict[str, Any]:
    """What tells a scenario from a changed one.

    A user's mechanism may read files that we know nothing of, so its conduct on a fixed batch is
    part of it.
    """
    assembly = assemble(scenario)
    rng = stream(0, "identity")
    auction = Round(assembly.market, min(assembly.market.batch_size, 512), rng)
    offers = auction.clear(auction.enter_all([seat.answers for seat in auction.seat_bidders(rng)]))
    conduct = hashlib.sha256(np.concatenate([np.column_stack(offer) for offer in offers]).tobytes())
    return {
        "keys": scenario.to_dict(),
        "files": assembly.sources.digests,
        "conduct": conduct.hexdigest(),
    }


def work_folder(out: Path, identity: dict[str, Any]) -> Path:
    """A folder that only a run with this identity, and this very code, reads or writes."""
    digest = hashlib.sha256(json.dumps([identity, versions()], sort_keys=True).encode())
    package = Path(rlamech.__file__).parent
    for part in (package, *(package / name for name in ("envs", "agents", "experiments"))):
        for source in sorted(part.rglob("*.py")):
            digest.update(source.read_bytes())
    return out / "work" / digest.hexdigest()[:20]


class Ledger:
    """Runs the tasks that `folder` holds no result for. Ray starts only when one is needed."""

    def __init__(
        self,
        market: Market | None,
        placement: Placement,
        folder: Path | None,
        progress: Progress,
        total_cost: float,
    ) -> None:
        self._open: Callable[[], Any] = lambda: open_runner(market, placement)
        self._is_local, self._folder, self._progress = placement.is_local, folder, progress
        self._total, self._done = max(total_cost, 1), 0.0
        self._runner: Runner | None = None
        self._stack = ExitStack()

    def __enter__(self) -> "Ledger":
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def run(
        self, stage: str, tasks: Sequence[Task], on_lost: OnLost | None = None
    ) -> dict[str, Any]:
        """Every task's result, by its name."""
        results: dict[str, Any] = {}

        def note(task: Task, result: Any) -> None:
            results[task.name] = result
            self._done += task.cost
            self._progress(stage, min(self._done / self._total, 1.0))

        def keep(task: Task, result: Any) -> None:
            if self._folder is not None:
                with suppress(NotStorable):  # then it is done again on resuming
                    write_record(self._folder / f"{task.name}.npz", result, WORK_FORMAT)
            note(task, result)

        for task in tasks if self._folder is not None else ():
            with suppress(InputError):  # missing or damaged, so it is done again
                note(task, read_record(self._folder / f"{task.name}.npz", "task", WORK_FORMAT))  # type: ignore[operator]
        waiting = [task for task in tasks if task.name not in results]
        if waiting:
            if self._runner is None:
                if not self._is_local:
                    self._progress("Starting Ray", self._done / self._total)
                self._runner = self._stack.enter_context(self._open())
            self._progress(stage, min(self._done / self._total, 1.0))
            self._runner.run(waiting, keep, on_lost)
        return {task.name: results[task.name] for task in tasks}
