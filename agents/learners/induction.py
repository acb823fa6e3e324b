"""Backward induction by simulation: policy iteration over whole episodes.

It takes the turns from last to first. For one turn it plays the same auctions once for each of some
moves, going on by its plan so far, and adds a tree that makes the best move where that pays. The
moves reach across the whole range, so it finds lies to which no slope leads. Later passes try
smaller moves too. In earlier turns she sometimes bids at random, so that the plan knows what to do
after a lie that it has yet to find.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.trees import fit_tree
from rlamech.agents.strategies.plans import Moves, Plan, Tree
from rlamech.core.arrays import Floats, Ints
from rlamech.core.randomness import draw_seed, stream
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import BY_TURN
from rlamech.deviations.side import Side
from rlamech.envs.history_controls import HistoryControls

_MOVES = 26  # for each tree
_STAGES = 4  # with a tree each: the first turn, two stretches, and the last turn
_LEAST_DRAWS, _USUAL_DRAWS, _MOST_DRAWS = 48, 6_000, 2**17  # for each tree
_MOST_PASSES = 4
_CHECKING = 0.1  # of a pass, to see whether it has helped


class Induction:
    name, needs = "induction", (BY_TURN,)

    def weight(self, side: Side) -> float:
        return 0.7 * min(_STAGES / side.market.game.turns, 1.0)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        turns = arena.market.game.turns
        is_new = start is None or isinstance(start, Truthful)
        controls = HistoryControls.of(arena.market)
        plan = start if isinstance(start, Plan) else Plan(controls, None if is_new else start, [])
        ends = sorted({0, 1, turns // 2, turns - 1, turns})
        stages = list(pairwise(ends))[::-1]
        passes = int(
            np.clip(arena.remaining / (len(stages) * _MOVES * _USUAL_DRAWS), 1, _MOST_PASSES)
        )
        for left in range(passes, 0, -1):
            budget, new = arena.remaining // left, plan
            draws = min(int((1 - _CHECKING) * budget) // (len(stages) * _MOVES), _MOST_DRAWS)
            if draws < _LEAST_DRAWS:
                break
            for stage in stages:
                new = _improved(arena, new, stage, draws, is_wide=is_new)
            gains = arena.gains([plan, new], int(_CHECKING * budget) // 3)
            plan, is_new = new if gains[1] >= gains[0] else plan, False
            arena.log(gains.max())
        return plan if plan.trees else start or Truthful()


def _improved(arena: Arena, plan: Plan, stage: tuple[int, int], draws: int, is_wide: bool) -> Plan:
    may_copy = stage[1] > 1 or plan.controls.turns == 1  # a first turn seldom shows anything
    moves, seen, gains = _some_moves(arena, plan.controls, may_copy, is_wide), [], []
    for count in arena.market.batches(draws):
        view, turns = arena.any_view(count), arena.rng.integers(*stage, size=count)
        trial = _Trial(plan, moves, turns, 0.5 if is_wide else 0.15, draw_seed(arena.rng))
        utilities = np.array([view.utility_of(replace(trial, move=i)) for i in range(len(moves))])
        for rows, observations in trial.seen:
            seen.append(observations)
            gains.append((utilities - utilities[0]).T[rows])
    if not seen:  # her turn never came
        return plan
    *nodes, chosen = fit_tree(np.vstack(seen), np.vstack(gains))
    # The last stage has no end, since a lie may make the game longer than it was seen to be.
    span = [stage[0], stage[1] if stage[1] < plan.controls.turns else 2**31]
    tree = Tree(span, seen[0].shape[1], *nodes, moves[chosen])  # type: ignore[call-arg, arg-type]
    return replace(plan, trees=[*plan.trees, tree]) if chosen.any() else plan


@dataclass(frozen=True, eq=False)
class _Trial:
    """It follows `plan`, but makes one `move` in each auction's turn of `turns`."""

    plan: Plan
    moves: Moves
    turns: Ints
    exploring: float  # about the share of auctions with a random move before that
    seed: int
    move: int = 0
    seen: list[tuple[Ints, Floats]] = field(default_factory=list)  # by move 0: rows, observations

    def answers(self, situation: Situation) -> Floats:
        is_now, observations = self.turns == situation.round, None
        if not self.move and is_now.any():
            observations = self.plan.controls.observe(situation)
            self.seen.append((np.flatnonzero(is_now), observations[is_now]))
        sources, choices = self.plan.sources(situation, observations), self.move * is_now
        if (is_before := self.turns > situation.round).any():
            draws = stream(self.seed, situation.round).random(len(choices))
            draws *= self.turns / self.exploring
            choices += (is_before & (draws < 1)) * (draws * len(self.moves)).astype(int)
        if choices.any():
            sources[:, : situation.seat.rank] = self.moves.bids(sources, choices)
        return self.plan.saying(situation, sources)


def _some_moves(arena: Arena, controls: HistoryControls, may_copy: bool, is_wide: bool) -> Moves:
    """The first changes nothing. Each of the others changes one coordinate, or all."""
    rng, rank, width = arena.rng, arena.seat.rank, arena.region.core.scale
    own, zeros, ones = np.arange(rank), np.zeros(rank), np.ones(rank)

    def spaced(count: int, low: float, high: float) -> Floats:
        return low + (high - low) * (np.arange(count) + rng.random()) / count

    def move(sources: Any, scale: float, shift: Floats = zeros, limit: float = 0.0) -> Any:
        return sources + 0 * own, scale * ones, shift, limit * ones

    def constant(share: float) -> Any:
        return move(own, 0, arena.region.at(share * ones))

    factors = [1, *spaced(8 if is_wide else 2, 0, 1), *np.exp(spaced(3 if is_wide else 1, 0, 1))]
    moves = [constant(0), constant(1), *(move(own + rank, factor) for factor in factors)]
    sign = arena.seat.utility.sign
    for column in rng.permutation(controls.shown.shape[1])[: 2 * may_copy]:  # to just outbid it
        moves += [move(2 * rank + column, 1, sign * 1e-6 * width, limit) for limit in (0, sign)]
    if not is_wide:
        for step in np.outer(np.exp(spaced(3, -4.5, -1.5)), [-1, 1]).ravel():
            moves += [move(own, 1 + 2 * step), move(own, 1, step * width)]
    moves += map(constant, spaced(_MOVES - 1 - len(moves), 0, 1))

    is_changed = own == rng.integers(rank, size=(len(moves), 1))
    is_changed |= rng.random((len(moves), 1)) < 0.4
    parts = zip(zip(*moves, strict=True), move(own, 1), strict=True)
    return Moves(*(np.vstack([kept, np.where(is_changed, new, kept)]) for new, kept in parts))
