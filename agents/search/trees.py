"""Fit a policy tree: given what every move gained in each auction, find where to make which.

It is grown greedily on histograms. A node's worth is the total gain of its best move, less two
standard errors. Where no split adds to that, the one that best separates the gains is made all the
same, since a lie may pay only between two thresholds. Splits that lead to nothing are pruned.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled

_BINS, _DEPTH, _LEAST_LEAF = 64, 7, 24
_CAUTION = 2.0  # standard errors
_SPLIT_COST = 1.0  # more of them, since a split is the best of many


@dataclass
class _Node:
    worth: float
    move: int
    feature: int = 0
    threshold: float = 0.0
    children: tuple["_Node", ...] = ()


def fit_tree(observations: Floats, gains: Floats) -> tuple[Ints, Floats, Ints, Ints]:
    """Return features, thresholds and lefts, as a `Tree` has them, and each node's move.

    `gains` is (auctions, moves). The first move changes nothing, and so gains 0.
    """
    edges = np.quantile(observations, np.arange(1, _BINS) / _BINS, axis=0, method="lower").T
    columns = zip(edges, observations.T, strict=True)
    bins = np.column_stack([np.searchsorted(own, column) for own, column in columns])
    table = np.column_stack([gains, gains**2, np.ones(len(gains))])
    nodes, lefts = [_grown(bins, edges, table, np.arange(len(gains)), _DEPTH)], []
    for node in nodes:
        lefts.append(len(nodes) if node.children else 0)
        nodes += node.children
    features, thresholds, moves = zip(
        *((n.feature, n.threshold, n.move) for n in nodes), strict=True
    )
    return np.array(features), np.array(thresholds), np.array(lefts), np.array(moves)


def _worths(totals: Floats, caution: float) -> Floats:
    """Return a cautious total gain for each move, from sums of gains, of squares, and of ones."""
    sums, squares = np.split(totals[..., :-1], 2, axis=-1)
    return sums - caution * np.sqrt(np.maximum(squares, 0.0))


def _grown(bins: Ints, edges: Floats, table: Floats, rows: Ints, depth: int) -> _Node:
    below = _histograms(bins, table, rows).cumsum(axis=1)
    whole = below[0, -1]
    worths = _worths(whole, _CAUTION + _SPLIT_COST * (depth < _DEPTH))
    leaf = _Node(float(worths.max()), int(worths.argmax()))
    sides = np.array([below[:, :-1], whole - below[:, :-1]])
    is_allowed = sides[..., -1].min(axis=0) >= _LEAST_LEAF
    if not (depth and is_allowed.any()):
        return leaf
    scores = _worths(sides, _CAUTION + _SPLIT_COST).max(axis=-1).sum(axis=0) * is_allowed
    if scores.max() <= leaf.worth:
        sums = sides[..., : len(worths)]
        scores = ((sums**2).sum(axis=-1) / np.maximum(sides[..., -1], 1)).sum(axis=0) * is_allowed
    feature, edge = np.unravel_index(scores.argmax(), scores.shape)
    if not is_allowed[feature, edge]:
        return leaf
    is_low = bins[rows, feature] <= edge
    children = tuple(_grown(bins, edges, table, rows[own], depth - 1) for own in (is_low, ~is_low))
    worth = sum(child.worth for child in children)
    split = _Node(worth, 0, int(feature), float(edges[feature, edge]), children)
    return split if worth > leaf.worth else leaf


@compiled(fastmath=True)
def _histograms(bins: Ints, table: Floats, rows: Ints) -> Floats:
    totals = np.zeros((bins.shape[1], _BINS, table.shape[1]))
    for row in rows:
        for feature in range(bins.shape[1]):
            for column in range(table.shape[1]):
                totals[feature, bins[row, feature], column] += table[row, column]
    return totals
