"""Finished work, kept in a run folder so that the same command resumes."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from threadpoolctl import threadpool_limits

from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.experiments.running.inputs import (
    Inputs,
    ReportingTask,
    standing_inputs,
    user_functions,
)
from rlamech.experiments.running.work import OnDone, OnLost, Placement, Runner, Simulation, Task
from rlamech.experiments.terminal import Progress
from rlamech.io.records import NotStorable, read_record, write_record
from rlamech.io.usercode.calling import RUN_APART

WORK_FORMAT = 1


class ResumableRunner:
    """Runs the tasks that `folder` holds no result for. Ray starts only when one is needed.

    `folder`, `progress` and `total_cost` may be set later. A market that is assembled within the
    `with` block calls a user's mechanism only where the tasks run.
    """

    def __init__(
        self,
        market: Market | None,
        placement: Placement,
        folder: Path | None,
        progress: Progress,
        total_cost: float,
    ) -> None:
        self._market, self.folder, self.total_cost = market, folder, total_cost
        self.placement, self.progress, self._done = placement, progress, 0.0
        self._runner: Runner | None = None
        self._spare: Any = None
        self._stack, self._workers = ExitStack(), ExitStack()
        self._inputs: dict[Path, Inputs | None] = {}  # of each folder that has been checked
        self._is_connected = self._has_reused = False

    def __enter__(self) -> Self:
        if not self.placement.is_local:
            self._stack.callback(RUN_APART.reset, RUN_APART.set(self._run_apart))
        return self

    def __exit__(self, *error: Any) -> None:
        with self._stack:
            self._workers.close()

    def load(self, market: Market) -> None:
        """Later tasks run on this market. Workers who hold another are dismissed."""
        self._dismiss_workers()
        self._market = market

    def begin(self, total_cost: float) -> None:
        """Count progress from nothing again."""
        self.total_cost, self._done = total_cost, 0.0

    def run(
        self, stage: str, tasks: Sequence[Task], on_lost: OnLost | None = None
    ) -> dict[str, Any]:
        """Every task's result, by its name."""
        results: dict[str, Any] = {}

        def note(task: Task, result: Any) -> None:
            results[task.name] = result
            self._done += task.cost
            self._report(stage)

        def keep(task: Task, result: Any) -> None:
            if self.folder is not None:
                if isinstance(task, ReportingTask):
                    result = self._after_noting(self.folder, *result)
                with suppress(NotStorable):  # then it is done again on resuming
                    write_record(self.folder / f"{task.name}.npz", result, WORK_FORMAT)
            note(task, result)

        folder, market = self.folder, self._market
        is_reported = folder is not None and market is not None and bool(user_functions(market))
        if is_reported and folder is not None and folder not in self._inputs:
            self._inputs[folder] = standing_inputs(folder)
        for task in tasks if folder is not None else ():
            with suppress(InputError):  # missing or damaged, so it is done again
                note(task, read_record(self.folder / f"{task.name}.npz", "task", WORK_FORMAT))  # type: ignore[operator]
        if results and self.folder is not None and not self._has_reused:
            self._has_reused = True
            logging.getLogger("rlamech").warning(
                f"Reusing finished work from {self.folder.parent}, since nothing that it depends "
                "on has changed. Delete that folder to start afresh."
            )
        waiting = [task for task in tasks if task.name not in results]
        if waiting:
            self._runner = self._runner or self._open()
            self._report(stage)
            self._runner.run(
                list(map(ReportingTask, waiting)) if is_reported else waiting, keep, on_lost
            )
        return {task.name: results[task.name] for task in tasks}

    def _after_noting(self, folder: Path, result: Any, inputs: Inputs) -> Any:
        """Store the inputs first, so that no result is ever kept without them."""
        known = self._inputs[folder]
        if (merged := inputs if known is None else known + inputs) != known:
            merged.save(folder)
            self._inputs[folder] = merged
        return result

    def _open(self) -> Runner:
        self._connect()
        if self._spare is not None and self.placement.resources:  # it may hold the only GPU
            self._spare.close()
        return self._workers.enter_context(open_runner(self._market, self.placement))

    def _connect(self) -> None:
        if not self._is_connected:
            self._stack.enter_context(
                connected(self.placement, lambda stage, _: self._report(stage))
            )
            self._is_connected = True

    def _report(self, stage: str) -> None:
        self.progress(stage, min(self._done / max(self.total_cost, 1), 1.0))

    def _run_apart(self, work: Callable[[], Any]) -> Any:
        if self._spare is None:
            self._connect()
            from rlamech.experiments.running.spare import SpareWorker

            self._spare = self._stack.enter_context(closing(SpareWorker(self.placement)))
        if self.placement.resources:
            self._dismiss_workers()
        return self._spare.run(work)

    def _dismiss_workers(self) -> None:
        self._workers.close()
        self._runner = None


class LocalRunner:
    def __init__(self, market: Market | None) -> None:
        self.simulation = None if market is None else Simulation.in_process(market)

    def run(self, tasks: Sequence[Task], on_done: OnDone, on_lost: OnLost | None = None) -> None:
        for task in tasks:
            on_done(task, task.run(self.simulation))


@contextmanager
def connected(placement: Placement, progress: Progress) -> Iterator[None]:
    """Unless the placement is local, all runners within the block share one Ray."""
    if placement.is_local:
        yield
        return
    from rlamech.experiments.running.connection import ray_connection

    progress("Starting Ray", 0.0)
    with ray_connection(placement):
        yield


@contextmanager
def open_runner(market: Market | None, placement: Placement) -> Iterator[Runner]:
    """One BLAS thread everywhere: batches are small, and results must not depend on the cores.

    Unless the placement is local, Ray must be connected already.
    """
    with threadpool_limits(1):
        if placement.is_local:
            yield LocalRunner(market)
            return
        from rlamech.experiments.running.pool import RayRunner

        with closing(RayRunner(market, placement)) as runner:
            yield runner
