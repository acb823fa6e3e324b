"""Learners who keep a table: a row for each cell of her types, and a column for each action.

An action is a bid from a grid, where a game takes one number from her. Elsewhere it is a factor by
which she multiplies all her true answers. Her next type does not depend on her action, so each cell
learns by itself. After an auction she updates every action that its feedback has revealed.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from rlamech.agents.online.feedback import Feedback, Shows, revealed_by_price
from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.compiled import compiled
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.side import Side
from rlamech.envs.bid_controls import Grid, bid_controls, bidding, grid_levels

_FACTORS = Box(np.zeros(1), np.full(1, 2.0))
_SAMPLE = 2**13


@dataclass(frozen=True, eq=False)
class Table:
    edges: Floats  # between cells, in the sum of her latent type
    levels: Floats  # of the actions
    are_factors: bool

    @classmethod
    def of(cls, side: Side, cells: int, grid: Grid) -> "Table":
        """Cells are equally likely, unless there are enough to give each type its own."""
        seat, distribution = side.seat, side.seat.distribution
        uniforms = spread_uniforms(stream(0, "cells"), _SAMPLE, distribution.uniform_count)
        sums = distribution.types(distribution.draw(uniforms)).latent.sum(axis=1)
        distinct = np.unique(sums)
        edges = (distinct[1:] + distinct[:-1]) / 2
        if len(distinct) > cells:
            above = np.searchsorted(edges, np.quantile(sums, np.arange(1, cells) / cells))
            edges = edges[np.unique(above.clip(max=len(edges) - 1))]
        is_bid = side.market.game.turns == seat.rank == 1 and seat.places[0].protocol.is_by_report
        levels = bid_controls(side, 1, grid).levels if is_bid else grid_levels(_FACTORS, grid)
        assert levels is not None
        return cls(edges, levels[:, 0], not is_bid)

    def cells(self, situation: Situation) -> Ints:
        return self.edges.searchsorted(situation.types.latent.sum(axis=1))

    def answers(self, situation: Situation, actions: Ints) -> Floats:
        chosen = self.levels[actions, None]
        if self.are_factors:
            return chosen * situation.answers
        return chosen if situation.seat.is_direct else bidding(situation, chosen)

    def all_answers(self, situation: Situation) -> Floats:
        """Return those of every action: (actions, batch, answers)."""
        count = len(situation.types)
        if self.are_factors:
            return self.levels[:, None, None] * situation.answers
        if situation.seat.is_direct:
            return self.levels.repeat(count).reshape(-1, count, 1)
        return np.array([bidding(situation, np.full((count, 1), bid)) for bid in self.levels])

    def revealed(self, side: Side, shows: Shows) -> Bools:
        """Return, for each action, those whose utility she knows after it."""
        count = len(self.levels)
        if shows == "price" and not self.are_factors and all(s.is_direct for s in side.real.seats):
            return revealed_by_price(side.market, side.places[0], self.levels)
        return np.eye(count, dtype=bool) | (shows == "bids")


@dataclass(frozen=True, eq=False)
class TablePlay:
    """The frozen play of such a learner. She draws one action for a whole episode."""

    table: Table
    chances: Floats  # (cells, actions)

    @property
    def is_mixed(self) -> bool:
        return bool((self.chances.max(axis=1) < 1).any())

    def answers(self, situation: Situation) -> Floats:
        if (actions := situation.recall(self)) is None:
            cells = self.table.cells(situation)
            if self.is_mixed:
                actions = _draw(self.chances[cells], _rng(situation))
            else:
                actions = self.chances.argmax(axis=1)[cells]
        situation.memory[self] = actions
        return self.table.answers(situation, actions)


@dataclass(eq=False)
class TableLearner(ABC):
    table: Table
    revealed: Bools  # (actions, actions)
    scores: Floats  # (runs, cells, actions)

    def __post_init__(self) -> None:
        self.alternatives: Floats | None = None
        self._weighs_all = self.revealed.sum() > len(self.revealed)
        self._chosen: tuple[Ints, Ints] | None = None  # cells and actions, in this episode

    def answers(self, situation: Situation) -> Floats:
        if self._chosen is None:
            cells = self.table.cells(situation)
            self._chosen = cells, self.choose(cells, _rng(situation))
            if self._weighs_all:
                self.alternatives = self.table.all_answers(situation)
        return self.table.answers(situation, self._chosen[1])

    def learn(self, feedback: Feedback) -> None:
        if self._chosen is not None:  # or else her turn never came
            weighed = feedback.alternatives
            self.update(*self._chosen, feedback.utility[None] if weighed is None else weighed)
        self._chosen = None

    @abstractmethod
    def choose(self, cells: Ints, rng: np.random.Generator) -> Ints:
        """Return an action for each run."""

    @abstractmethod
    def update(self, cells: Ints, actions: Ints, utilities: Floats) -> None:
        """`utilities` has a row for each action, of which only those that were revealed may be
        read; or just one row, for the action that she took."""


@dataclass(eq=False)
class QLearner(TableLearner):
    """Q(a) moves a share `rate` of the way to utility + `discount` * max Q. She takes the action of
    highest Q, but for a chance of `explore` * exp(-`decay` * rounds) of any."""

    rate: float
    discount: float
    explore: float
    decay: float
    rounds: int = 0

    def choose(self, cells: Ints, rng: np.random.Generator) -> Ints:
        chance = self.explore * math.exp(-self.decay * self.rounds)
        self.rounds += 1
        return _greedy(self.scores, cells, chance, rng.random((len(cells), 2)))

    def update(self, cells: Ints, actions: Ints, utilities: Floats) -> None:
        seen = self.revealed, cells, actions, utilities
        _update_q(self.scores, self.rate, self.discount, *seen)

    def strategy(self, run: int) -> Strategy:
        """It leaves out her exploring."""
        return TablePlay(self.table, np.eye(len(self.table.levels))[self.scores[run].argmax(1)])


@compiled()
def _greedy(scores: Floats, cells: Ints, chance: float, uniforms: Floats) -> Ints:
    """Among actions of equal Q, she takes any."""
    actions, count = np.empty(len(cells), np.int64), scores.shape[2]
    for run, (coin, pick) in enumerate(uniforms):
        own = scores[run, cells[run]]
        least = -np.inf if coin < chance else _highest(own)
        open_ones = 0
        for action in range(count):
            open_ones += own[action] >= least
        left = int(pick * open_ones)
        for action in range(count):
            if own[action] >= least:
                if left == 0:
                    actions[run] = action
                    break
                left -= 1
    return actions


@compiled()
def _update_q(
    scores: Floats,
    rate: float,
    discount: float,
    revealed: Bools,
    cells: Ints,
    actions: Ints,
    utilities: Floats,
) -> None:
    for run in range(len(scores)):
        own = scores[run, cells[run]]
        future = discount * _highest(own)
        for action in range(len(own)):
            if revealed[actions[run], action]:
                utility = utilities[min(action, len(utilities) - 1), run]
                own[action] += rate * (utility + future - own[action])


@compiled()
def _highest(scores: Floats) -> float:
    highest = scores[0]
    for score in scores:
        highest = max(highest, score)
    return highest


@dataclass(eq=False)
class ExponentialWeights(TableLearner):
    """She takes an action with a chance that grows as exp(score / temperature).

    A score is minus the sum of unbiased estimates of its losses. That is Hedge if she sees all of
    them, Exp3 if only her own, and Exp3-SET (Alon, Cesa-Bianchi, Gentile and Mansour) in between.
    A loss is the shortfall from the highest utility that she had seen before. The temperature is
    that of AdaHedge (de Rooij, van Erven, Grünwald and Koolen), which needs neither the scale of
    utility nor the number of rounds. Unless she sees all, she takes any action with a chance of
    1 / sqrt(visits). Without that she might never see the highest utility of one that seldom pays.
    """

    highest: Floats  # (runs, cells), as are the rest
    gaps: Floats  # the sum of AdaHedge's mixability gaps
    visits: Floats

    def choose(self, cells: Ints, rng: np.random.Generator) -> Ints:
        own = np.arange(len(cells)), cells
        self._chances, self._softmax = _weigh(self.scores[own], self._temperatures(own))
        self._played = self._chances
        if not self.revealed.all():
            exploring = (1 + self.visits[own][:, None]) ** -0.5
            self._played = (1 - exploring) * self._chances + exploring / len(self.revealed)
        return _draw(self._played, rng)

    def update(self, cells: Ints, actions: Ints, utilities: Floats) -> None:
        own, is_seen = (np.arange(len(cells)), cells), self.revealed[actions]
        scores, temperatures = self.scores[own], self._temperatures(own)
        shortfalls = (self.highest[own] - utilities).T * is_seen
        self.highest[own] -= np.minimum(shortfalls.min(axis=1), 0.0)
        self.visits[own] += 1
        # Only the surprise in a loss need be divided by the chance of seeing it. But a rare good
        # surprise must not outweigh the temperature, so she expects less loss of a rare action.
        seeing, usual = self._played @ self.revealed, -scores.max(axis=1) / self.visits[own]
        expected = np.minimum(np.maximum(usual, 0.0)[:, None], seeing * temperatures[:, None])
        losses = expected + is_seen * (np.maximum(shortfalls, 0.0) - expected) / seeing
        self.scores[own] = scores = scores - losses
        mix_losses = self._softmax - _weigh(scores, temperatures)[1]
        self.gaps[own] += np.maximum((self._chances * losses).sum(axis=1) - mix_losses, 0.0)

    def strategy(self, run: int) -> Strategy:
        return TablePlay(self.table, _weigh(self.scores[run], self._temperatures(run))[0])

    def _temperatures(self, rows: Any) -> Floats:
        return self.gaps[rows] / math.log(len(self.revealed)) + 1e-200


@compiled()
def _weigh(scores: Floats, temperatures: Floats) -> tuple[Floats, Floats]:
    """Return the chances that go with each row of scores, and its soft maximum."""
    chances, softmax = np.empty(scores.shape), np.empty(len(scores))
    for row, temperature in enumerate(temperatures):
        best = _highest(scores[row])
        chances[row] = np.exp(np.maximum((scores[row] - best) / temperature, -200.0))
        total = chances[row].sum()
        chances[row] /= total
        softmax[row] = best + temperature * math.log(total)
    return chances, softmax


def _draw(chances: Floats, rng: np.random.Generator) -> Ints:
    sums = chances.cumsum(axis=1)
    return (sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1)


def _rng(situation: Situation) -> np.random.Generator:
    assert situation.rng is not None
    return situation.rng
