"""The Ray actors of one worker group: a seller, and the bidders who answer her."""

import os
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
from threadpoolctl import threadpool_limits

from rlamech.agents.bidder import BidderHost
from rlamech.core.errors import InputError, RunError
from rlamech.experiments.running.connection import HOME_VARIABLES, REAL_HOME
from rlamech.experiments.running.machine import keep_freed_memory
from rlamech.experiments.running.pickled import Pickled
from rlamech.experiments.running.remote_bidders import PackedHost, RemoteBidders
from rlamech.experiments.running.work import Simulation
from rlamech.io.usercode.calling import GuardedFunction

MAX_BIDDER_ACTORS = 4  # for one worker; past this, each hosts several seats


@dataclass(frozen=True)
class Failed:
    """A task raised an error of its own. Running it again would not help."""

    error: InputError | RunError


def _prepare_process() -> None:
    if REAL_HOME in os.environ:
        os.environ.update(dict.fromkeys(HOME_VARIABLES, os.environ[REAL_HOME]))
    elif not ray.get_gpu_ids():  # some versions of Ray would show it those that others reserved
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    threadpool_limits(1)
    keep_freed_memory()
    GuardedFunction.is_expendable = True


@ray.remote(num_cpus=0)
class BidderActor(PackedHost):
    """It hosts the bidders `indices`. It is given the public facts of all, and no mechanism."""

    def __init__(self, seats: Pickled, indices: list[int]) -> None:
        _prepare_process()
        super().__init__(BidderHost(seats.open(), indices))


@ray.remote(num_cpus=1)
class WorkerActor:
    def __init__(self) -> None:
        _prepare_process()
        self.simulation: Simulation | None = None

    def node(self) -> str:
        return ray.get_runtime_context().get_node_id()

    def load(self, market: Pickled, seats: Sequence[Any], bidders: int) -> Failed | None:
        """Start its bidders on its own node. `seats` holds a reference, which they will open."""
        here = NodeAffinitySchedulingStrategy(self.node(), soft=False)
        actor = BidderActor.options(scheduling_strategy=here, enable_task_events=False)  # type: ignore[attr-defined]
        count = min(bidders, MAX_BIDDER_ACTORS)
        hosts = [actor.remote(seats[0], list(range(i, bidders, count))) for i in range(count)]
        try:
            opened = market.open()
        except Exception as error:
            cause = error if isinstance(error, RunError) else repr(error)
            return Failed(RunError(f"a worker cannot load the scenario: {cause}"))
        self.simulation = opened and Simulation(opened, RemoteBidders(hosts, opened.bidders))
        threadpool_limits(1)  # again, for any library that the user's code has brought in
        return None

    def run(self, task: Pickled) -> Any:
        try:
            return task.open().run(self.simulation)
        except RayTaskError as error:  # raised by a bidder's strategy
            return _failed(error.cause)
        except RayError:
            raise  # a bidder was lost, so the whole group is replaced
        except Exception as error:
            return _failed(error)


def _failed(error: BaseException) -> Failed:
    if isinstance(error, InputError | RunError):
        return Failed((InputError if isinstance(error, InputError) else RunError)(str(error)))
    details = "".join(traceback.format_exception(error)) if os.environ.get("RLAMECH_DEBUG") else ""
    return Failed(RunError(f"a worker raised {error!r}\n{details}".strip()))
