"""The menu search in many dimensions, one or two coordinates at a time.

An entry replaces those coordinates of her report and leaves the others truthful. An additive
bidder's utility is linear in her type, so one simulated outcome of an entry still serves every
value of the replaced coordinates. Coarse menus screen every coordinate and pair of coordinates,
and the promising ones get a full search. The lies that pay are then told together.
"""

from functools import partial
from itertools import combinations

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.climb import LISTED_USERS
from rlamech.agents.learners.menu import SEARCH_SHARE, choose_anchors, refine_menu, with_best_margin
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.menus import CombinedMenus, PricedMenu
from rlamech.core.arrays import Floats, Ints
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import INDEPENDENT, REPORTS
from rlamech.deviations.side import Side

_SCREEN_POINTS = {1: 256, 2: 6}  # on each axis, for one coordinate and for a pair
_LEAST_DRAWS = 16
_LEAST_SEARCH = 2_000  # auctions for one full search
_MAX_PAIRS = 400


class SliceSearch:
    name, least_auctions = "slices", 16_000
    needs = (REPORTS, INDEPENDENT)

    def weight(self, side: Side) -> float:
        if side.seat.rank < 3 or side.finite_bids is not None or not side.seat.utility.is_linear:
            return 0.0
        return 0.7 if LISTED_USERS.is_met(side) else 3.5

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        if not arena.seat.utility.is_linear or arena.remaining < 4 * _LEAST_SEARCH:
            return Truthful()
        anchors = choose_anchors(arena, arena.remaining)
        known = start.menus if isinstance(start, CombinedMenus) else []
        screening = int(arena.remaining * (0.25 if known else 0.65))
        scores = _screen(arena, anchors, screening)
        chosen = _disjoint(scores, [tuple(menu.axes) for menu in known])  # type: ignore[arg-type]
        chosen = chosen[: arena.remaining // _LEAST_SEARCH]
        top = max((scores.get(axes, 0.0) for axes in chosen), default=0.0)
        shares = [
            len(axes) * (0.02 + max(scores.get(axes, 0.0), 0.0) / (abs(top) or 1.0))
            for axes in chosen
        ]

        menus: list[PricedMenu] = []
        total, spare = 0.0, arena.remaining - _LEAST_SEARCH * len(chosen)
        logged = len(arena.curve)
        for axes, share in zip(map(np.array, chosen), shares, strict=True):
            budget = _LEAST_SEARCH + int(spare * share / sum(shares))
            searching = int(SEARCH_SHARE * budget)
            price = partial(_price, arena, anchors, axes)
            menu, gains = refine_menu(arena, axes, price, searching, start)
            menu, gain = with_best_margin(arena, menu, gains, budget - searching)
            if gain > 0:
                menus, total = [*menus, menu], total + gain
            del arena.curve[logged:]  # one slice's gain is not the learner's
            arena.log(total)
            logged += 1
        return CombinedMenus(menus)


def _screen(arena: Arena, anchors: Situation, budget: int) -> dict[tuple[int, ...], float]:
    """The gain of a coarse menu over each coordinate and pair, by successive halving."""
    singles = [(axis,) for axis in range(arena.seat.rank)]
    pairs = list(combinations(arena.rng.permutation(arena.seat.rank)[:64].tolist(), 2))
    scores: dict[tuple[int, ...], float] = {}

    def score(slices: list[tuple[int, ...]], leg: int) -> Floats:
        size, auctions = len(slices[0]), int((0.3, 0.2)[leg] * budget)
        affordable = auctions // (2 * _LEAST_DRAWS)
        points = min(_SCREEN_POINTS[size], max(affordable // len(slices), 16))
        slices = slices[: affordable // points**size]
        for axes in slices:
            scores[axes] = _cross_checked_gain(
                arena, anchors, axes, points, auctions // len(slices)
            )
            if size > 1:  # a pair earns only what its two coordinates do not earn alone
                scores[axes] -= sum(max(scores.get((axis,), 0.0), 0.0) for axis in axes)
        return np.array([scores[axes] for axes in slices])

    for slices in filter(None, (singles, [tuple(sorted(pair)) for pair in pairs])):
        order = arena.rng.permutation(len(slices))[:_MAX_PAIRS]
        race([slices[place] for place in order], 2, score, lambda count: max(count // 5, 2))
    return scores


def _cross_checked_gain(
    arena: Arena, anchors: Situation, axes: tuple[int, ...], points: int, budget: int
) -> float:
    """Pick by one pricing and score by another, so that noise alone gains nothing."""
    index = np.array(axes)
    entries = arena.region.on(index).grid(points)
    first, second = (_price(arena, anchors, index, entries, budget // 2, 1) for _ in range(2))
    values, baseline = anchors.types.latent[:, index], anchors.report[:, index]
    # Lies that are expected to gain little are mostly noise, so leave them out.
    return float(
        np.mean(
            [
                scoring[0].gains(values, baseline, picks) @ (gains > gains.max() / 4) / len(gains)
                for (_, picks, gains), scoring in ((first, second), (second, first))
            ]
        )
    )


def _disjoint(
    scores: dict[tuple[int, ...], float], known: list[tuple[int, ...]]
) -> list[tuple[int, ...]]:
    """The best slices that share no coordinate, down to a tenth of the best score."""
    best = max(scores.values(), default=0.0)
    promising = sorted(
        (a for a in scores if scores[a] > max(best / 10, 0.0)), key=lambda a: -scores[a]
    )
    chosen: list[tuple[int, ...]] = []
    for axes in [*promising[:1], *known, *promising]:
        if not set(axes) & {axis for taken in chosen for axis in taken}:
            chosen.append(axes)
    return chosen


def _price(
    arena: Arena, anchors: Situation, axes: Ints, entries: Floats, budget: int, stand_ins: int = 2
) -> tuple[PricedMenu, Ints, Floats]:
    archetypes, utility = arena.seat.archetypes, arena.seat.utility
    slopes, rest, draws = np.zeros(entries.shape), np.zeros(len(entries)), 0
    for view in arena.views(max(budget // len(entries), 1)):
        baseline, count = view.situation().report, len(view)
        draws += count
        for part, tiled in view.for_each(len(entries)):
            reports = np.tile(baseline, (len(tiled) // count, 1))
            reports[:, axes] = np.repeat(entries[part], count, axis=0)
            allocation, payments = tiled.offer(arena.seat.reachable(reports))
            own = allocation[:, axes] if archetypes is None else allocation @ archetypes[:, axes]
            own = utility.sign * own
            other = utility.settle(tiled.types, allocation, payments).utilities
            other -= np.einsum("bs,bs->b", tiled.types.latent[:, axes], own)
            slopes[part] += np.ones(count) @ own.reshape(-1, count, len(axes))
            rest[part] += other.reshape(-1, count).sum(axis=1)
    menu = PricedMenu(entries, slopes / draws, -rest / draws, stand_ins, axes)
    return menu, *menu.pick(anchors.types.latent[:, axes], anchors.report[:, axes])
