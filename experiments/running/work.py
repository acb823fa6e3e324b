"""Pieces of work, and what runs them.

A task draws its random numbers from its own name, so its result is the same wherever, whenever
and however often it runs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any, Protocol

from rlamech.agents.bidder import Arguments, BidderHost, Briefing
from rlamech.core.errors import InputError
from rlamech.core.game import Answers, Turns
from rlamech.core.market import Market
from rlamech.core.mechanism import Offer
from rlamech.core.utility import Settlement
from rlamech.experiments.running.machine import is_ray_job
from rlamech.scenario.description import Scenario, resources_of


class Bidders(Protocol):
    """All the bidders of a market, wherever they run. `BidderHost` documents the calls."""

    is_remote: bool

    def brief(self, briefing: Briefing) -> None: ...

    def answer(self, turns: Sequence[Turns]) -> Iterator[Answers]: ...

    def settle(
        self, offers: Iterable[Mapping[int, Sequence[Offer]]]
    ) -> Iterator[dict[int, list[Settlement]]]: ...

    def host(self, make: Callable[..., Any], arguments: Arguments) -> None: ...

    def call(self, method: Callable[..., Any], arguments: Arguments) -> dict[int, Any]: ...


@dataclass(frozen=True)
class Simulation:
    """What a worker has ready for the tasks of one market."""

    market: Market
    bidders: Bidders

    @classmethod
    def in_process(cls, market: Market) -> "Simulation":
        return cls(market, BidderHost(market.seats, range(market.bidders)))

    def run(self, stage: str, tasks: Sequence["Task"]) -> dict[str, Any]:
        return {task.name: task.run(self) for task in tasks}


class Task(Protocol):
    @property
    def name(self) -> str:
        """Unique within a run, and fit to be a file name."""

    @property
    def cost(self) -> float:
        """Relative; for progress, and to start long tasks first."""

    def run(self, simulation: Any) -> Any:
        """`simulation` is a Simulation, or None if the runner has no market."""


@dataclass(frozen=True, eq=False)
class WrappingTask:
    """A task that runs another, under that one's name and cost."""

    task: Task

    @property
    def name(self) -> str:
        return self.task.name

    @property
    def cost(self) -> float:
        return self.task.cost


# Work that goes on from its own results. Each round's are stored before the next is asked for.
Rounds = Iterator[Sequence[Task]]


def side_by_side(*works: Iterable[Sequence[Task]]) -> Rounds:
    """The first round of each, then the second of each, and so on."""
    for parts in zip_longest(*works, fillvalue=()):
        yield [task for part in parts for task in part]


OnDone = Callable[[Task, Any], None]
OnLost = Callable[[Task, Exception], Any]


class Runner(Protocol):
    def run(self, tasks: Sequence[Task], on_done: OnDone, on_lost: OnLost | None = None) -> None:
        """Run every task, and pass each result to `on_done` as it comes.

        A task that keeps killing its worker ends the run, unless `on_lost` gives it a result.
        """


@dataclass(frozen=True)
class Placement:
    """Where work runs. With neither `workers` nor `address`, that is this process."""

    workers: int | None = None
    address: str | None = None
    patience: float = 60.0  # seconds to wait for a cluster to find room
    resources: Mapping[str, float] = field(default_factory=dict)  # that each worker reserves

    def __post_init__(self) -> None:
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers >= 1):
            raise InputError(f"workers must be a whole number of at least 1, not {self.workers!r}")
        if self.workers and self.address is None and is_ray_job():
            object.__setattr__(self, "address", "auto")

    def suiting(self, *scenarios: Scenario) -> "Placement":
        """Return it with the most of each resource that any of their mechanisms asks for."""
        asked = sorted(pair for each in scenarios for pair in resources_of(each).items())
        return replace(self, resources=dict(asked))

    @property
    def is_local(self) -> bool:
        return self.workers is None and self.address is None
