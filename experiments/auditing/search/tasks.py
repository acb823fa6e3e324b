"""The searches of an audit, as tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena, Learner
from rlamech.agents.bidder import Case
from rlamech.agents.learners import needs_of
from rlamech.agents.search.borrowing import borrow, clear_gain
from rlamech.agents.search.informed import Effort
from rlamech.agents.search.worst_case import find_worst_case
from rlamech.agents.strategies.fixed import Truthful
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.needs import require
from rlamech.deviations.party import Party
from rlamech.experiments.running.work import KeyedTask, Simulation

_CURVE_POINTS = 40


@dataclass(frozen=True, eq=False)
class Attempt:
    """What one learner came back with."""

    strategy: Strategy
    gain: float  # on the selection draws, which a seat's attempts of one round share
    auctions: int
    curve: Floats  # rows of (auctions used, gain while training)


def thinned(curve: Sequence[tuple[int, float]]) -> Floats:
    """A learning curve as means over at most `_CURVE_POINTS` stretches."""
    points = np.array(curve, dtype=np.float64).reshape(-1, 2)
    if len(points) <= _CURVE_POINTS:
        return points
    return np.array(
        [(part[-1, 0], part[:, 1].mean()) for part in np.array_split(points, _CURVE_POINTS)]
    )


@dataclass(frozen=True, eq=False)
class LearnTask(KeyedTask):
    party: Party
    learner: Learner
    start: Strategy | None
    budget: int
    selection_draws: int
    strategies: Strategies
    round_number: int = 1

    @property
    def cost(self) -> int:
        return self.budget + (2 + (self.start is not None)) * self.selection_draws

    def run(self, simulation: Simulation) -> Attempt:
        liar = simulation.market, self.party, self.strategies
        arena = Arena(*liar, self.budget, stream(*self.key))
        if self.budget:
            require(arena.side, f"the learner {self.learner.name}", *needs_of(self.learner))
        strategy = self.learner.learn(arena, self.start) if self.budget else Truthful()
        if not callable(getattr(strategy, "answers", None)):
            raise InputError(
                f"the learner {self.learner.name} returned {type(strategy).__name__}, which has "
                "no method answers(situation)"
            )
        rivals = [strategy] if self.start is None else [strategy, self.start]
        rng = stream(self.key[0], "selection", self.party.label, self.round_number)
        selection = Arena(*liar, self.cost - self.budget, rng)
        gains = selection.gains(rivals, self.selection_draws)
        spent = arena.spent + selection.spent
        return Attempt(rivals[gains.argmax()], float(gains.max()), spent, thinned(arena.curve))


@dataclass(frozen=True, eq=False)
class ScoreTask(KeyedTask):
    """The mean gain of each of `lies`, on common draws."""

    party: Party
    lies: Sequence[Strategy]
    draws: int
    strategies: Strategies

    @property
    def cost(self) -> int:
        return (len(self.lies) + 1) * self.draws

    def run(self, simulation: Simulation) -> Floats:
        arena = Arena(simulation.market, self.party, self.strategies, self.cost, stream(*self.key))
        return arena.gains(self.lies, self.draws)


@dataclass(frozen=True, eq=False)
class WorstCaseTask(KeyedTask):
    party: Party
    lies: Sequence[Strategy]
    effort: Effort | None
    cost: int
    strategies: Strategies
    known: Sequence[Case] = ()  # what other searches have found, to go on from

    def run(self, simulation: Simulation) -> Case:
        arena = Arena(simulation.market, self.party, self.strategies, self.cost, stream(*self.key))
        return find_worst_case(arena, self.lies, self.effort, self.known)


@dataclass(frozen=True, eq=False)
class BorrowTask(KeyedTask):
    """The worst type's lie as a strategy for all types. Its gain is 0 unless it beats `usual`."""

    worst: Case
    usual: Strategy
    cost: int
    strategies: Strategies

    def run(self, simulation: Simulation) -> Attempt:
        worst, rng = self.worst, stream(*self.key)
        liar = simulation.market, worst.deviation.party, self.strategies
        arena, lie = Arena(*liar, int(0.8 * self.cost), rng), worst.deviation.strategy
        if worst.point is not None:  # or else her lie is one that any type can tell as it is
            truth = arena.situation_of(worst.example).report[0]
            lie = borrow(arena, truth, worst.point, self.usual) or lie
        selection = Arena(*liar, self.cost - arena.spent, rng)
        gain = clear_gain(selection, lie, self.usual)
        spent = arena.spent + selection.spent
        return Attempt(lie if gain else Truthful(), gain or 0.0, spent, thinned([]))
