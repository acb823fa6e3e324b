"""A global search over reports: price a whole menu of them, and let each type pick her best.

The menu starts as a cover of the report box, or as the finitely many reports that matter. Each
round keeps the entries that some type picks, and adds new ones near those that gain most. It needs
no gradient, so flat, discontinuous and narrow payoffs are all alike to it. It is strongest up to
about three dimensions, and wherever reports are mapped to a finite prior.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from rlamech.agents.arena import Arena
from rlamech.agents.strategies import Truthful
from rlamech.arrays import Floats, Ints
from rlamech.interim import InterimTable, finite_bids, is_linear
from rlamech.market import split
from rlamech.randomness import spread_uniforms
from rlamech.records import storable
from rlamech.seat import Situation, Strategy
from rlamech.true_types import Types

_MAX_ENTRIES = 2_048
_ROUND_SHARES = (0.2, 0.15, 0.15, 0.5)
_SCORE_CELLS = 2**17  # types times entries that are scored at once


@storable
@dataclass(frozen=True, eq=False)
class MenuChoice:
    """For additive bidders: pick the entry whose interim outcome her own type values most.

    The entry nearest her standing report stands in for it, and she lies only if she expects to
    gain more than `margin`.
    """

    reports: Floats
    allocations: Floats
    payments: Floats
    margin: float = 0.0

    def answers(self, situation: Situation) -> Floats:
        lies, gains = self.best(situation)
        return situation.imitate(lies, gains > self.margin)

    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        values = situation.types.dense
        priced = np.concatenate([values, np.ones((len(values), 1))], axis=1, dtype=np.float32)
        step = max(_SCORE_CELLS // len(self.reports), 64)
        starts = range(0, len(values), step)
        picks = np.concatenate([(priced[at : at + step] @ self._terms).argmax(1) for at in starts])
        standing = self._nearest(situation.report)
        extra = self.allocations[picks] - self.allocations[standing]
        gains = (
            np.einsum("bm,bm->b", values, extra) - self.payments[picks] + self.payments[standing]
        )
        return self.reports[picks], gains

    @cached_property
    def _terms(self) -> Floats:
        return np.vstack([self.allocations.T, -self.payments], dtype=np.float32)

    @cached_property
    def _nearest(self) -> "_Nearest":
        return _Nearest(self.reports)


@storable
@dataclass(frozen=True, eq=False)
class NearestAnchor:
    """For other bidders: tell the lie that was best for the most similar type in a sample."""

    anchors: Floats  # latent types
    reports: Floats  # each anchor's best
    gains: Floats
    margin: float = 0.0

    def answers(self, situation: Situation) -> Floats:
        lies, gains = self.best(situation)
        return situation.imitate(lies, gains > self.margin)

    def best(self, situation: Situation) -> tuple[Floats, Floats]:
        similar = self._nearest(situation.types.latent)
        return self.reports[similar], self.gains[similar]

    @cached_property
    def _nearest(self) -> "_Nearest":
        return _Nearest(self.anchors)


class _Nearest:
    """The index of the nearest of some points. On a line, bisection beats a tree several times."""

    def __init__(self, points: Floats) -> None:
        self._tree = KDTree(points) if points.shape[1] > 1 else None
        self._order = np.argsort(points[:, 0])
        line = points[self._order, 0]
        self._midpoints = (line[1:] + line[:-1]) / 2

    def __call__(self, queries: Floats) -> Ints:
        if self._tree is None:
            return self._order[np.searchsorted(self._midpoints, queries[:, 0])]
        return self._tree.query(queries)[1]


class MenuSearch:
    name = "menu"

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        budget = int(0.9 * arena.remaining)
        if budget < 200:
            return Truthful()
        size = min(int(2 * budget**0.5), _MAX_ENTRIES if arena.seat.rank > 1 else 512)
        anchors = self._anchors(arena, budget)
        finite = finite_bids(arena.market, arena.index)
        if finite is not None and len(finite) <= min(2 * _MAX_ENTRIES, budget // 8):
            reports, shares = finite, (1.0,)
        else:
            reports, shares = self._first_menu(arena, size, start), _ROUND_SHARES  # type: ignore[assignment]
        for step, share in enumerate(shares):
            table = _price(arena, arena.seat.reachable(reports), anchors.types, int(share * budget))
            picks, gains = _best_entries(table, anchors)
            arena.log(gains.mean())
            if step + 1 < len(shares):
                reports = self._next_menu(arena, reports, picks, gains, size, step)
        choice: MenuChoice | NearestAnchor
        if table.is_linear:
            choice = MenuChoice(table.reports, table.allocations, table.payments)
        else:
            choice = NearestAnchor(anchors.types.latent, table.reports[picks], gains)
        return _with_best_margin(arena, choice, gains)

    def _anchors(self, arena: Arena, budget: int) -> Situation:
        """Types that stand for all. Where each costs work in every auction, they are fewer."""
        items = arena.market.valuation.items
        if is_linear(arena.market):
            count = min(2_048, 2**21 // items, budget // 50)
        else:
            count = min(512, budget // 50, 2**31 // (budget * arena.market.valuation.cross_cost))
        count = max(count, 32)
        listing = arena.seat.population.listing()
        if listing is not None and len(listing[0]) <= max(count, 512):
            return arena.situation_of(listing[0])
        return arena.situations(count)

    def _first_menu(self, arena: Arena, size: int, start: Strategy | None) -> Floats:
        box, rank = arena.seat.reports, arena.seat.rank
        known = [box.low[None], box.high[None]]
        if isinstance(start, MenuChoice | NearestAnchor):
            lies = np.unique(start.best(arena.situations(2 * size))[0], axis=0)
            known.append(arena.rng.permutation(lies)[: size // 2])
        if rank > 1:
            known.append(arena.situations(size // (8 if rank == 2 else 3) + 1).report)
        # A slightly larger box, clipped, puts entries on the faces too, where best lies often are.
        shares = spread_uniforms(arena.rng, size - sum(map(len, known)), rank) * 1.04 - 0.02
        return np.vstack([*known, box.clip(box.at(shares))])

    def _next_menu(
        self, arena: Arena, reports: Floats, picks: Ints, gains: Floats, size: int, step: int
    ) -> Floats:
        box, rng, rank = arena.seat.reports, arena.rng, arena.seat.rank
        worth = np.bincount(picks, gains, len(reports))
        kept = np.argsort(-worth, kind="stable")[: min(np.count_nonzero(worth), size // 2)]
        standing = arena.situations(size // 4).report  # so that the truth keeps a near stand-in
        count = size - len(kept) - len(standing)
        appeal = np.sqrt(worth) if worth.any() else np.ones(len(reports))
        parents = reports[rng.choice(len(reports), count, p=appeal / appeal.sum())]
        spacing = size ** (-1 / rank) / (step + 1)
        steps = spacing * np.exp(rng.uniform(-2, 1, (count, 1))) * rng.normal(size=parents.shape)
        return np.vstack([reports[kept], standing, box.clip(parents + steps * box.width)])


def _price(arena: Arena, reports: Floats, types: Types, budget: int) -> InterimTable:
    table = InterimTable(arena.market, reports, types)
    for count in split(max(budget // len(reports), 1), min(arena.market.batch_size, 4_096)):
        table.add(arena.scene(count))
    return table


def _best_entries(table: InterimTable, anchors: Situation) -> tuple[Ints, Floats]:
    """Each anchor's best entry, and its gain over the entry nearest her standing report."""
    utilities = table.utilities()
    standing = utilities[np.arange(len(utilities)), _Nearest(table.reports)(anchors.report)]
    return utilities.argmax(axis=1), utilities.max(axis=1) - standing


def _with_best_margin(arena: Arena, choice: MenuChoice | NearestAnchor, gains: Floats) -> Strategy:
    """Small expected gains are mostly the menu's own coarseness. Find where they begin to pay."""
    margins = np.append(0.0, np.geomspace(1e-4, 1, 17) * max(gains.max(), 1e-300))
    totals = np.zeros(len(margins))
    for count in arena.market.batches(arena.remaining // 2):
        scene = arena.scene(count)
        situation = scene.situation()
        lies, expected = choice.best(situation)
        real = arena.report_gains(scene, situation, 1, lambda _, lies=lies: lies)[0]  # type: ignore[misc]
        totals += (expected > margins[:, None]) @ real
    return replace(choice, margin=float(margins[totals.argmax()]))
