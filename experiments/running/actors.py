"""The Ray actors of one worker group: a seller, and the bidders who answer her."""

import os
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ray
from ray.exceptions import RayError, RayTaskError
from threadpoolctl import threadpool_limits

from rlamech.agents.bidder import BidderHost, Deal, Deviation
from rlamech.arrays import Floats, Ints
from rlamech.errors import InputError, RunError
from rlamech.experiments.running.allocator import keep_freed_memory
from rlamech.experiments.running.connection import REAL_HOME
from rlamech.experiments.running.parcels import Parcel
from rlamech.experiments.running.work import Venue
from rlamech.mechanisms.custom import CustomMechanism
from rlamech.round import Offer
from rlamech.scene import Strategies


@dataclass(frozen=True)
class Failed:
    """A task raised an error of its own. Running it again would not help."""

    error: InputError | RunError


def _prepare_process() -> None:
    if REAL_HOME in os.environ:
        os.environ["HOME"] = os.environ[REAL_HOME]
    threadpool_limits(1)
    keep_freed_memory()


@ray.remote(num_cpus=0)
class BidderActor(BidderHost):
    """It is given its own seats, and nothing of the mechanism or of the other bidders."""

    def __init__(self, seats: Parcel, indices: list[int]) -> None:
        _prepare_process()
        all_seats, valuation, may_decline = seats.open()
        super().__init__({index: all_seats[index] for index in indices}, valuation, may_decline)


def _narrowed(rows: Ints) -> Ints:
    return rows.astype(np.min_scalar_type(rows.max(initial=0)))


class RemoteSeating:
    """Seat i is hosted by actor i modulo the number of actors."""

    is_remote = True

    def __init__(self, hosts: Sequence[Any]) -> None:
        self.hosts = hosts

    def brief(self, strategies: Strategies, deviation: Deviation | None) -> None:
        calls = []
        for place, host in enumerate(self.hosts):
            own = {i: play for i, play in strategies.items() if i % len(self.hosts) == place}
            is_hers = deviation is None or deviation.seat % len(self.hosts) == place
            calls.append(host.brief.remote(own, deviation if is_hers else deviation.announced()))  # type: ignore[union-attr]
        ray.get(calls)

    def answer(
        self, deals: Sequence[Deal], questions: Mapping[int, Sequence[Ints]]
    ) -> dict[int, list[list[Floats]]]:
        questions = {seat: list(map(_narrowed, batches)) for seat, batches in questions.items()}
        return self._gather(
            [host.answer.remote(deals, own) for host, own in self._split(questions)]
        )

    def settle(
        self, offers: Mapping[int, Sequence[Sequence[Offer]]]
    ) -> dict[int, list[list[tuple[Floats, Floats]]]]:
        return self._gather([host.settle.remote(own) for host, own in self._split(offers)])

    def _split(self, by_seat: Mapping[int, Any]) -> list[tuple[Any, dict[int, Any]]]:
        shares: dict[int, dict[int, Any]] = {}
        for seat, message in by_seat.items():
            shares.setdefault(seat % len(self.hosts), {})[seat] = message
        return [(self.hosts[place], share) for place, share in shares.items()]

    def _gather(self, calls: list[Any]) -> dict[int, Any]:
        return {seat: reply for replies in ray.get(calls) for seat, reply in replies.items()}


@ray.remote(num_cpus=1)
class WorkerActor:
    def __init__(self, hosts: Sequence[Any]) -> None:
        _prepare_process()
        self.hosts, self.venue = hosts, None

    def load(self, market: Parcel) -> Failed | None:
        CustomMechanism.is_expendable = True
        try:
            opened = market.open()
        except Exception as error:
            return Failed(RunError(f"a worker cannot load the scenario: {error!r}"))
        self.venue = None if opened is None else Venue(opened, RemoteSeating(self.hosts))  # type: ignore[assignment]
        threadpool_limits(1)  # again, for any library that the user's code has brought in
        return None

    def run(self, task: Parcel) -> Any:
        try:
            return task.open().run(self.venue)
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
