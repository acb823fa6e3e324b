"""A plan: decision trees, each of which changes her bid in some turns by what she has seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints, Rows, any_in_row
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation, Strategy
from rlamech.envs.history_controls import HistoryControls


@dataclass(frozen=True, eq=False)
class Moves(Rows):
    """Each row is a way to bid: every coordinate is `scales` times a source, plus `shifts`.

    The sources are the coordinates of her bid so far, then of her usual bid, then what is shown.
    Where `limits` is 1 she bids no more than usual, and where it is -1 no less.
    """

    sources: Ints
    scales: Floats
    shifts: Floats
    limits: Floats

    def bids(self, sources: Floats, choices: Ints) -> Floats:
        """Return the bids of the moves `choices`, one for each auction."""
        return _moved(sources, choices, self.sources, self.scales, self.shifts, self.limits)


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the root. A node with children goes to `lefts`, or to the node after that if her
    observation's entry `features` is above `thresholds`. A leaf has `lefts` of 0, and a move."""

    turns: Sequence[int]  # the first in which it applies, and the one after the last
    inputs: int  # the length of an observation
    features: Ints
    thresholds: Floats
    lefts: Ints
    moves: Moves

    def leaves(self, observations: Floats) -> Ints:
        return _descend(observations, self.features, self.thresholds, self.lefts)


@dataclass(frozen=True, eq=False)
class Plan:
    """She starts from the answers of `start`, and then each tree in turn may change them."""

    controls: HistoryControls
    start: Strategy | None
    trees: Sequence[Tree]

    def answers(self, situation: Situation) -> Floats:
        return self.saying(situation, self.sources(situation))

    def sources(self, situation: Situation, observations: Floats | None = None) -> Floats:
        """Return the sources of a further move. The first are the bid that this plan makes."""
        controls, rank = self.controls, situation.seat.rank
        shown = situation.shown if situation.shown is not None else np.empty((1, 0))
        sources = np.zeros((len(situation.types), 2 * rank + controls.shown.shape[1]))
        sources[:, :rank] = controls.reports(situation.after(self.start))
        sources[:, rank : 2 * rank] = controls.reports(situation)
        width = min(shown.shape[1], controls.shown.shape[1])
        sources[:, 2 * rank : 2 * rank + width] = shown[:, :width]
        for tree in self.trees:
            if situation.round in range(*tree.turns):
                observations = controls.observe(situation) if observations is None else observations
                if (observations.shape[1], rank) != (tree.inputs, tree.moves.scales.shape[1]):
                    raise InputError("this plan was made for a game that shows or asks otherwise")
                bids = tree.moves.bids(sources, tree.leaves(observations))
                sources[:, :rank] = situation.seat.accepted_reports.clip(bids)
        return sources

    def saying(self, situation: Situation, sources: Floats) -> Floats:
        bids, usual = np.split(sources[:, : 2 * situation.seat.rank], 2, axis=1)
        return self.controls.saying(situation, bids, any_in_row(bids != usual))


@compiled(boundscheck=True)
def _descend(observations: Floats, features: Ints, thresholds: Floats, lefts: Ints) -> Ints:
    nodes = np.zeros(len(observations), np.int64)
    for row in range(len(observations)):
        node = 0
        while lefts[node] > node:
            node = lefts[node] + (observations[row, features[node]] > thresholds[node])
        nodes[row] = node
    return nodes


@compiled(boundscheck=True)
def _moved(
    table: Floats, choices: Ints, sources: Ints, scales: Floats, shifts: Floats, limits: Floats
) -> Floats:
    rank = sources.shape[1]
    bids = np.empty((len(table), rank))
    for row, move in enumerate(choices):
        for axis in range(rank):
            source = table[row, sources[move, axis]]
            bid, usual = scales[move, axis] * source + shifts[move, axis], table[row, rank + axis]
            bids[row, axis] = usual if limits[move, axis] * (bid - usual) > 0 else bid
    return bids
