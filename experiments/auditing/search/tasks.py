"""The searches of an audit, as tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena, Learner
from rlamech.agents.bidder import Deviation
from rlamech.agents.search.borrowing import borrow, clear_gain
from rlamech.agents.search.worst_region import RegionLie, find_worst_region
from rlamech.agents.search.worst_type import Cases, find_worst_case, without_idle_names
from rlamech.agents.strategies.fixed import Truthful
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.party import Party
from rlamech.deviations.party_market import as_one_bidder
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
        liar = as_one_bidder(simulation.market, self.party, self.strategies)
        arena = Arena(*liar, self.budget, stream(*self.key))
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
        liar = as_one_bidder(simulation.market, self.party, self.strategies)
        return Arena(*liar, self.cost, stream(*self.key)).gains(self.lies, self.draws)


@dataclass(frozen=True, eq=False)
class WorstCase:
    case: Cases
    gain: float  # on the draws that chose it
    auctions: int
    near: RegionLie | None = None  # where types are drawn together; `case` is then an example

    def deviation(self, party: Party) -> Deviation:
        if self.near is None:
            return self.case.deviation(party)
        return Deviation(party, self.near.lie, region=self.near.region)


@dataclass(frozen=True, eq=False)
class WorstTypeTask(KeyedTask):
    party: Party
    lies: Sequence[Strategy]
    cost: int
    strategies: Strategies
    known: Cases | None = None  # what other searches have found, to go on from

    def run(self, simulation: Simulation) -> WorstCase:
        liar = as_one_bidder(simulation.market, self.party, self.strategies)
        rng, tidying = stream(*self.key), self.cost // 25 * bool(self.party.false_names)
        arena, tidier = Arena(*liar, self.cost - tidying, rng), Arena(*liar, tidying, rng)
        if arena.market.joint is not None:
            near, example, gain = find_worst_region(arena, self.lies)
            return WorstCase(example, gain, arena.spent, near)
        case, gain = find_worst_case(arena, self.lies, self.known)
        case = without_idle_names(tidier, case) if tidying else case
        return WorstCase(case, gain, arena.spent + tidier.spent)


@dataclass(frozen=True, eq=False)
class BorrowTask(KeyedTask):
    """The worst type's lie as a strategy for all types. Its gain is 0 unless it beats `usual`."""

    party: Party
    worst: Strategy
    case: Cases | None  # None where a lie is a rule for answering, which any type can follow
    usual: Strategy
    cost: int
    strategies: Strategies

    def run(self, simulation: Simulation) -> Attempt:
        liar, rng = as_one_bidder(simulation.market, self.party, self.strategies), stream(*self.key)
        arena, lie = Arena(*liar, int(0.8 * self.cost), rng), self.worst
        if self.case is not None:
            truth = arena.situation_of(self.case.type_params).report[0]
            lie = borrow(arena, truth, self.case.lies[0], self.usual) or lie
        selection = Arena(*liar, self.cost - arena.spent, rng)
        gain = clear_gain(selection, lie, self.usual)
        spent = arena.spent + selection.spent
        return Attempt(lie if gain else Truthful(), gain or 0.0, spent, thinned([]))
