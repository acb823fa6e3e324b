"""Most of an audit's tasks are jobs: a function that is run in an arena of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVarTuple

from rlamech.agents.arena import Arena
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Strategies
from rlamech.deviations.party import Party
from rlamech.deviations.side import Side
from rlamech.experiments.running.work import Simulation

Arguments = TypeVarTuple("Arguments")


@dataclass(frozen=True, eq=False)
class Job:
    """Its arena has `cost` auctions, and the random stream `key`, which also names it."""

    key: Key
    cost: int
    party: Party
    strategies: Strategies
    work: Callable[..., Any]
    arguments: tuple[Any, ...]

    @property
    def name(self) -> str:
        return "-".join(map(str, self.key[1:]))

    def run(self, simulation: Simulation) -> Any:
        rng = stream(*self.key)
        arena = Arena(simulation.market, self.party, self.strategies, self.cost, rng)
        return self.work(arena, *self.arguments)


def job(
    side: Side,
    key: Key,
    cost: int,
    work: Callable[[Arena, *Arguments], Any],
    *arguments: *Arguments,
) -> Job:
    """Return a job that calls `work(arena, *arguments)`. It carries no market, to stay small."""
    return Job(key, cost, side.party, side.strategies, work, arguments)
