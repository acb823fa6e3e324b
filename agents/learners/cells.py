"""A search for bidders whose signals say something about their rivals, or about the value.

One simulated outcome cannot then serve every type, as it does for a menu. So her signals are cut
into cells, and each draw teaches only the cell in which her signal fell. Every cell takes the best
of an assortment of lies, and climbs on from there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.bandit import assorted_edits
from rlamech.agents.search.climbing import Trial, climb
from rlamech.agents.strategies.menus import Neighbours
from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import split
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Rescale, Truthful
from rlamech.deviations.needs import INDEPENDENT, REPORTS
from rlamech.deviations.side import Side

_MOST_CELLS = 256
_LEAST_BUDGET = 2_000


@dataclass(frozen=True, eq=False)
class CellLies:
    """In the cell of each anchor, she reports `scales` times her usual report, plus `shifts`."""

    anchors: Floats  # signals; a cell is what lies nearest to one
    scales: Floats  # (cells, k)
    shifts: Floats

    def answers(self, situation: Situation) -> Floats:
        cells = self.cells(situation)
        return Rescale(self.scales[cells], self.shifts[cells]).answers(situation)

    def cells(self, situation: Situation) -> Ints:
        return self._nearest(situation.types.latent)[0]

    @cached_property
    def _nearest(self) -> Neighbours:
        return Neighbours(self.anchors)


class CellSearch:
    name = "cells"
    needs = (REPORTS,)

    def weight(self, side: Side) -> float:
        return 0.0 if INDEPENDENT.is_met(side) else 4.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        budget = arena.remaining
        if budget < _LEAST_BUDGET:
            return Truthful()
        anchors = start.anchors if isinstance(start, CellLies) else _anchors(arena, budget)
        usual = CellLies(anchors, np.ones(anchors.shape), np.zeros(anchors.shape))
        known = [usual, start] if isinstance(start, CellLies) else [usual]
        edits = assorted_edits(arena, int(np.clip(budget**0.5 / 16, 8, 256)))
        assorted = [
            CellLies(anchors, *(np.broadcast_to(part, anchors.shape) for part in edit))
            for edit in zip(*edits, strict=True)
        ]
        raced = _best_by_cell(arena, [*known, *assorted], int(0.3 * budget))
        climbed = _climbed(arena, raced, int(0.5 * budget))
        return _best_by_cell(arena, [*known, raced, climbed], arena.remaining)


def _anchors(arena: Arena, budget: int) -> Floats:
    """Most cells are about equally likely. The rest go to the signals that lie furthest out."""
    signals = arena.situations(min(2**14, 2**20 // arena.side.width + 2)).types.latent
    count = int(np.clip((budget * min(arena.seat.rank, 4)) ** 0.5 / 24, 2, _MOST_CELLS))
    distinct = np.unique(signals, axis=0)
    if len(distinct) <= max(count, 16):
        return distinct
    if arena.seat.rank > 1:
        anchors = arena.rng.permutation(distinct)[:count]
    else:
        anchors = np.unique(np.quantile(signals, (np.arange(count) + 0.5) / count))[:, None]
    gaps = np.abs(distinct - anchors[Neighbours(anchors)(distinct)[0]]).sum(axis=1)
    for _ in range(count // 8 + 1):
        if gaps.max() > 0:
            anchors = np.vstack([anchors, distinct[gaps.argmax()]])
            gaps = np.minimum(gaps, np.abs(distinct - anchors[-1]).sum(axis=1))
    return anchors


def _best_by_cell(arena: Arena, lies: Sequence[CellLies], budget: int) -> CellLies:
    """In each cell, the one of `lies` that gains most on common draws. Ties go to the first."""
    scales, shifts = np.array([lie.scales for lie in lies]), np.array([lie.shifts for lie in lies])
    totals, draws = np.zeros(scales.shape[:2]), budget // (len(lies) + 1)
    for count in split(draws, min(arena.market.batch_size, 4_096)):
        view = arena.view(count)
        situation = view.situation()
        cells = lies[0].cells(situation)

        def reports(part: slice, cells: Ints = cells, usual: Floats = situation.report) -> Floats:
            return scales[part, cells] * usual + shifts[part, cells]

        gains = arena.report_gains(view, situation, len(lies), reports)
        totals += [np.bincount(cells, row, len(lies[0].anchors)) for row in gains]
    arena.log(totals.max(axis=0).sum() / max(draws, 1))
    best = totals.argmax(axis=0), np.arange(len(lies[0].anchors))
    return CellLies(lies[0].anchors, scales[best], shifts[best])


def _climbed(arena: Arena, lies: CellLies, budget: int) -> CellLies:
    """The shifts move, and the scales stay."""
    sample = arena.situations(4_096)
    usual = sample.report[Neighbours(sample.types.latent)(lies.anchors)[0]]  # at each anchor

    def trials(repeats: int) -> Iterator[Trial]:
        for count in arena.market.batches(repeats * len(usual)):
            view = arena.view(count, spread=False)
            situation = view.situation()
            cells = lies.cells(situation)
            yield Trial(view, cells, lies.scales[cells] * (situation.report - usual[cells]))

    start = arena.seat.accepted_reports.clip(lies.scales * usual + lies.shifts)
    return replace(lies, shifts=climb(arena, start, trials, budget) - lies.scales * usual)
