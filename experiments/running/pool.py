"""Worker groups on Ray. A group that is lost is replaced, and its task is run again."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from rlamech.core.errors import RunError
from rlamech.core.market import Market
from rlamech.experiments.running.actors import BidderActor, Failed, WorkerActor
from rlamech.experiments.running.pickled import Packer
from rlamech.experiments.running.work import OnDone, OnLost, Task

MAX_BIDDER_ACTORS = 4  # in a group; past this, each hosts several seats
ATTEMPTS = 3
_CENSUS_SECONDS = 2.0

logger = logging.getLogger("rlamech")


class _Group:
    """A worker and its bidders, in one bundle of one CPU, and so on one node."""

    def __init__(self, market: Any, seats: Any, bidders: int) -> None:
        self.bundle = placement_group([{"CPU": 1}])
        place = PlacementGroupSchedulingStrategy(self.bundle, 0)
        together = {"scheduling_strategy": place, "enable_task_events": False}
        # The worker starts first, since it can search while its bidders are starting.
        self.worker = WorkerActor.options(**together).remote()  # type: ignore[attr-defined]
        hosts = min(bidders, MAX_BIDDER_ACTORS)
        self.bidders = [
            BidderActor.options(**together).remote(seats, list(range(host, bidders, hosts)))  # type: ignore[attr-defined]
            for host in range(hosts)
        ]
        self.call: Any = self.worker.load.remote(market, self.bidders)  # None while it is idle
        self.task: Task | None = None

    @property
    def is_starting(self) -> bool:
        return self.call is not None and self.task is None

    def dismiss(self) -> None:
        with suppress(RayError):
            for actor in (self.worker, *self.bidders):
                ray.kill(actor)
            remove_placement_group(self.bundle)


class RayRunner:
    """Without a number of `workers`, it has a group for each CPU, and grows with the cluster."""

    def __init__(self, market: Market | None, workers: int | None, patience: float) -> None:
        self._packer, self._patience = Packer(), patience
        self._bidders = 0 if market is None else market.bidders
        self._market = ray.put(self._packer.pack(market, share=True))
        seats = None if market is None else market.seats
        self._seats = ray.put(self._packer.pack(seats, share=True))
        self._groups = [self._new_group() for _ in range(workers or _cluster_cpus())]
        self._next_census = math.inf if workers else 0.0
        self._is_placed = False
        self._failed_starts = 0

    def close(self) -> None:
        for group in self._groups:
            group.dismiss()

    def run(self, tasks: Sequence[Task], on_done: OnDone, on_lost: OnLost | None = None) -> None:
        self._await_placement()
        waiting = deque(sorted(tasks, key=lambda task: -task.cost))
        losses: Counter[str] = Counter()
        idle_since = time.monotonic()
        while waiting or any(group.task for group in self._groups):
            self._grow()
            for group in self._groups:
                if waiting and group.call is None:
                    group.task = waiting.popleft()
                    group.call = group.worker.run.remote(self._packer.pack(group.task))
            if any(group.task for group in self._groups):
                idle_since = time.monotonic()
            elif time.monotonic() - idle_since > self._patience + 60:
                if not any(group.bundle.wait(0.1) for group in self._groups):
                    raise RunError("every worker is lost, and the cluster has no room for new ones")
                idle_since = time.monotonic()  # the user's code is slow to load
            by_call = {group.call: group for group in self._groups if group.call is not None}
            for call in ray.wait(list(by_call), timeout=1.0)[0]:
                group, task = by_call[call], by_call[call].task
                try:
                    result = ray.get(call)
                except RayError as error:
                    self._replace(group, error)
                    if task is None:
                        continue
                    losses[task.name] += 1
                    if losses[task.name] < ATTEMPTS:
                        waiting.appendleft(task)
                        continue
                    if on_lost is None:
                        raise kept_dying(f"running {task.name}") from None
                    result = on_lost(task, kept_dying(f"running {task.name}"))
                group.call = group.task = None
                if isinstance(result, Failed):
                    raise result.error
                if task is not None:
                    self._failed_starts = 0
                    on_done(task, result)

    def _grow(self) -> None:
        if time.monotonic() > self._next_census:
            self._groups += [self._new_group() for _ in range(_cluster_cpus() - len(self._groups))]
            self._next_census = time.monotonic() + _CENSUS_SECONDS

    def _new_group(self) -> _Group:
        return _Group(self._market, self._seats, self._bidders)

    def _await_placement(self) -> None:
        deadline = time.monotonic() + self._patience
        for group in [] if self._is_placed else self._groups:
            while not group.bundle.wait(0.25):
                if time.monotonic() > deadline:
                    raise RunError(
                        f"the cluster did not find room for {len(self._groups)} workers of one CPU "
                        f"each within {self._patience:g} s. It has "
                        f"{ray.cluster_resources().get('CPU', 0):g} CPUs. Ask for fewer workers, "
                        "or raise --patience while it grows."
                    )
        self._is_placed = True

    def _replace(self, group: _Group, error: RayError) -> None:
        self._failed_starts += group.is_starting
        if self._failed_starts >= ATTEMPTS * len(self._groups):
            raise cannot_start(error)
        logger.warning("A worker was lost. It is replaced, and its work is repeated.")
        group.dismiss()
        self._groups[self._groups.index(group)] = self._new_group()


def _cluster_cpus() -> int:
    return max(int(ray.cluster_resources().get("CPU", 0)), 1)


def cannot_start(error: RayError) -> RunError:
    reason = str(error).strip().splitlines()[-1]
    return RunError(f"workers fail to start. Is rlamech on every node? {reason}")


def kept_dying(doing: str) -> RunError:
    return RunError(
        f"the worker died {ATTEMPTS} times while {doing}. If the mechanism is your "
        "own, it may be ending its process, running out of memory, or hanging in compiled code."
    )
