"""Workers on Ray. A run starts with the first that finds room, and others join as they do. One that
is lost is replaced, and its task is run again."""

import logging
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from rlamech.core.errors import RunError
from rlamech.core.market import Market
from rlamech.experiments.running.actors import Failed, WorkerActor
from rlamech.experiments.running.connection import is_private
from rlamech.experiments.running.pickled import Packer
from rlamech.experiments.running.work import OnDone, OnLost, Placement, Task

ATTEMPTS = 3
STARTING_SECONDS = 20.0  # that a process may take to start, once it has room
_CENSUS_SECONDS, _PROBE_SECONDS = 2.0, 120.0

logger = logging.getLogger("rlamech")


def needs(placement: Placement) -> dict[str, float]:
    """Return what one worker reserves. A private cluster shares its machine freely."""
    return {"CPU": 1.0, **({} if is_private() else placement.resources)}


def new_worker(resources: dict[str, float]) -> Any:
    others = {name: amount for name, amount in resources.items() if name not in ("CPU", "GPU")}
    return WorkerActor.options(  # type: ignore[attr-defined]
        num_cpus=resources["CPU"],
        num_gpus=resources.get("GPU"),
        resources=others,
        enable_task_events=False,
    ).remote()


class _Worker:
    """It waits for room, loads the market, and then runs tasks. While it waits, it is a demand
    that an autoscaler can see."""

    def __init__(self, resources: dict[str, float]) -> None:
        self.actor = new_worker(resources)
        self.call: Any = self.actor.node.remote()  # None while it is idle
        self.node: str | None = None  # until it has room
        self.task: Task | None = None

    def dismiss(self) -> None:
        with suppress(RayError):
            ray.kill(self.actor)  # its bidders go with it


class RayRunner:
    """Without a number of workers, it asks for as many as the cluster and the tasks could use."""

    def __init__(self, market: Market | None, placement: Placement) -> None:
        self._packer, self._placement, self._needs = Packer(), placement, needs(placement)
        self._bidders = 0 if market is None else market.bidders
        self._market = ray.put(self._packer.pack(market, share=True))
        seats = None if market is None else market.seats
        self._seats = ray.put(self._packer.pack(seats, share=True))
        count = placement.workers or max(self._fitting(ray.available_resources()), 1)
        self._workers = [_Worker(self._needs) for _ in range(count)]
        self._next_census, self._failed_starts = 0.0, 0

    def close(self) -> None:
        # Those that wait go first, or they would take the room that the others leave.
        for worker in sorted(self._workers, key=lambda each: each.node is not None):
            worker.dismiss()

    def run(self, tasks: Sequence[Task], on_done: OnDone, on_lost: OnLost | None = None) -> None:
        waiting = deque(sorted(tasks, key=lambda task: -task.cost))
        deaths: Counter[str] = Counter()
        last_loss = time.monotonic()  # or the start
        while waiting or any(worker.task for worker in self._workers):
            self._grow(len(waiting))
            for worker in self._workers:
                if waiting and worker.call is None:
                    worker.task = waiting.popleft()
                    worker.call = worker.actor.run.remote(self._packer.pack(worker.task))
            is_late = time.monotonic() > last_loss + self._placement.patience + STARTING_SECONDS
            if is_late and not any(worker.node for worker in self._workers):
                raise no_room(self._needs, self._placement.patience)
            by_call = {worker.call: worker for worker in self._workers if worker.call is not None}
            for call in ray.wait(list(by_call), timeout=1.0)[0]:
                worker, task = by_call[call], by_call[call].task
                try:
                    result = ray.get(call)
                except RayError as error:
                    is_own_fault = self._replace(worker, error)
                    last_loss = time.monotonic()
                    if task is None:
                        continue
                    deaths[task.name] += is_own_fault
                    if deaths[task.name] < ATTEMPTS:
                        waiting.appendleft(task)
                        continue
                    if on_lost is None:
                        raise kept_dying(f"running {task.name}", error) from None
                    on_done(task, on_lost(task, kept_dying(f"running {task.name}", error)))
                    continue
                worker.call = worker.task = None
                if isinstance(result, Failed):
                    raise result.error
                if worker.node is None:
                    worker.node = result
                    worker.call = worker.actor.load.remote(
                        self._market, [self._seats], self._bidders
                    )
                elif task is not None:
                    self._failed_starts = 0
                    on_done(task, result)

    def _grow(self, waiting: int) -> None:
        """Ask for what the cluster has, or for twice what it has given, so that it may grow."""
        if self._placement.workers or time.monotonic() < self._next_census:
            return
        placed = sum(worker.node is not None for worker in self._workers)
        busy = sum(worker.task is not None for worker in self._workers)
        wanted = min(busy + waiting, max(self._fitting(ray.cluster_resources()), 2 * placed))
        self._workers += [_Worker(self._needs) for _ in range(wanted - len(self._workers))]
        self._next_census = time.monotonic() + _CENSUS_SECONDS

    def _fitting(self, resources: dict[str, float]) -> int:
        return int(min(resources.get(name, 0.0) / need for name, need in self._needs.items()))

    def _replace(self, worker: _Worker, error: RayError) -> bool:
        """Return whether it died by itself, and not with its node."""
        worker.dismiss()
        is_own_fault = worker.node is None or _is_alive(worker.node)
        self._failed_starts += is_own_fault and worker.task is None
        if self._failed_starts >= ATTEMPTS * len(self._workers):
            raise cannot_start(error)
        lost = "A worker was lost" if is_own_fault else "A worker was lost with its node"
        logger.warning(f"{lost}. It is replaced, and its work is repeated. {_reason(error)}")
        self._workers[self._workers.index(worker)] = _Worker(self._needs)
        return is_own_fault


def _is_alive(node: str) -> bool:
    """Ray may list a lost node as alive for a while, so run something there."""
    there = NodeAffinitySchedulingStrategy(node, soft=False)
    probe = ray.remote(lambda: True).options(num_cpus=0, max_retries=0, scheduling_strategy=there)
    try:
        return ray.get(probe.remote(), timeout=_PROBE_SECONDS)
    except RayError:
        return False


def _reason(error: RayError) -> str:
    """Ray's own words, less the lines that only name the actor."""
    lines = [line for line in str(error).strip().splitlines() if not line.startswith("\t")]
    return f"Ray says: {' '.join(' '.join(lines[-6:]).split())[:700]}"


def no_room(resources: dict[str, float], patience: float) -> RunError:
    has = ray.cluster_resources()
    wanted = ", ".join(f"{amount:g} {name}" for name, amount in resources.items() if amount)
    lacking = [name for name, amount in resources.items() if has.get(name, 0.0) < amount]
    cause = f"It has too little {lacking[0]}" if lacking else "No node has all of that free"
    return RunError(
        f"the cluster did not find room for one worker, with {wanted}, within {patience:g} s. "
        f"{cause}. If it may yet grow or come free, raise --patience."
    )


def cannot_start(error: RayError) -> RunError:
    return RunError(f"workers fail to start. Is rlamech on every node? {_reason(error)}")


def kept_dying(doing: str, error: RayError) -> RunError:
    return RunError(
        f"the worker died {ATTEMPTS} times while {doing}. If the mechanism is your own, it may be "
        f"ending its process, running out of memory, or hanging in compiled code. {_reason(error)}"
    )
