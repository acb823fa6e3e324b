"""A global search over reports: price a whole menu of them, and let each type pick her best.

The menu starts as a cover of the report box, or as the finitely many reports that matter. Each
round keeps the entries that some type picks, and adds new ones near those that gain most. It needs
no gradient, so flat, discontinuous and narrow payoffs are all alike to it. It is strongest up to
about three dimensions, and wherever reports are mapped to a finite prior.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.strategies.menus import AnchoredMenu, Menu, Neighbours, PricedMenu
from rlamech.core.arrays import Floats, Ints
from rlamech.core.randomness import spread_uniforms
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.interim import InterimTable
from rlamech.deviations.needs import INDEPENDENT, REPORTS
from rlamech.deviations.side import Side

_Menu = TypeVar("_Menu", PricedMenu, AnchoredMenu)
# Entries and a budget -> the menu, and each anchor's pick and gain.
Pricing = Callable[[Floats, int], tuple[_Menu, Ints, Floats]]

_MAX_ENTRIES = 2_048
_FEW_BIDDERS = 4
_ROUND_SHARES = (0.15, 0.15, 0.15, 0.55)
SEARCH_SHARE = 0.9  # of a budget; the rest sets the margin


class MenuSearch:
    name = "menu"
    needs = (REPORTS, INDEPENDENT)

    def weight(self, side: Side) -> float:
        return 2.5 if side.seat.rank < 3 or side.finite_bids is not None else 0.6

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        budget = int(SEARCH_SHARE * arena.remaining)
        if budget < 200:
            return Truthful()
        anchors = choose_anchors(arena, budget)
        finite = arena.side.finite_bids
        is_listed = finite is not None and len(finite) <= min(2 * _MAX_ENTRIES, budget // 8)

        def price(entries: Floats, auctions: int) -> tuple[PricedMenu, Ints, Floats]:
            return price_menu(arena, anchors, entries, auctions, 1 if is_listed else 2)  # type: ignore[return-value]

        if is_listed and finite is not None:
            menu, _, gains = price(finite, budget)
            arena.log(gains.mean())
        else:
            menu, gains = refine_menu(arena, np.arange(arena.seat.rank), price, budget, start)
        menu, gain = with_best_margin(arena, menu, gains, arena.remaining)
        arena.log(gain)  # earlier points are what the menu promised; this is what it gave
        return menu


def choose_anchors(arena: Arena, budget: int) -> Situation:
    """Types that stand for all. Where each costs work in every auction, they are fewer."""
    valuation = arena.seat.utility.valuation
    if arena.seat.utility.is_linear:
        count = min(2_048, 2**21 // valuation.items, budget // 50)
    else:
        count = min(
            512,
            budget // 50,
            2**31 // (budget * valuation.cross_cost * arena.seat.utility.cross_cost),
        )
    listing = arena.seat.distribution.listing()
    if listing is not None and len(listing[0]) <= max(count, 512):
        return arena.situation_of(listing[0])
    return arena.situations(max(count, 32))


def refine_menu(
    arena: Arena, axes: Ints, price: Pricing[_Menu], budget: int, start: Strategy | None
) -> tuple[_Menu, Floats]:
    """A menu over the coordinates `axes`, and the gain that each anchor expects of it."""
    size = min(int(2 * budget**0.5), _MAX_ENTRIES if len(axes) > 1 else 512)
    region = arena.region.on(axes)
    known: list[Floats] = [region.box.low[None], region.box.high[None]]
    if isinstance(start, Menu):
        lies, expected = start.best(arena.situations(2 * size))
        told = np.unique(lies[expected > start.margin][:, axes], axis=0)
        known.append(arena.rng.permutation(told)[: size // 3])
    if len(axes) > 1:
        known.append(arena.situations(size // (8 if len(axes) == 2 else 3) + 1).report[:, axes])
    # A slightly larger box, clipped, puts entries on the faces too, where best lies often are.
    shares = spread_uniforms(arena.rng, size - sum(map(len, known)), len(axes)) * 1.04 - 0.02
    entries = np.vstack([*known, region.at(shares)])

    # In a crowd she seldom wins, so each entry needs more draws, and later menus are shorter.
    size = max(int(size * min(_FEW_BIDDERS / arena.market.bidders, 1) ** 0.5), min(size, 64))
    for step, share in enumerate(_ROUND_SHARES):
        entries = np.unique(entries, axis=0)
        menu, picks, gains = price(entries, int(share * budget))
        arena.log(gains.mean())
        worth = np.bincount(picks, np.maximum(gains, 0.0), len(entries))
        baseline = arena.situations(size // 4).report[:, axes]  # the truth keeps near stand-ins
        kept = entries[np.argsort(-worth, kind="stable")[: min(np.count_nonzero(worth), size // 2)]]
        count = size - len(kept) - len(baseline)
        appeal = np.sqrt(worth) if worth.any() else np.ones(len(entries))
        parents = entries[arena.rng.choice(len(entries), count, p=appeal / appeal.sum())]
        spacing = (
            size ** (-1 / len(axes)) / (step + 1) * np.exp(arena.rng.uniform(-2, 1, (count, 1)))
        )
        children = region.moved(parents, spacing * arena.rng.normal(size=parents.shape))
        entries = np.vstack([kept, baseline, children])
    return menu, gains


def with_best_margin(arena: Arena, menu: _Menu, gains: Floats, budget: int) -> tuple[_Menu, float]:
    """Small expected gains are mostly the menu's own coarseness. Find where they begin to pay.

    Also returns the mean gain at that margin.
    """
    margins = np.append(np.geomspace(1, 1e-4, 17) * max(gains.max(), 1e-300), 0.0)
    bands, squares = np.zeros((2, len(margins) + 1))
    for count in arena.market.batches(budget // 2):
        view = arena.view(count)
        situation = view.situation()
        lies, expected = menu.best(situation)
        real = arena.report_gains(view, situation, 1, lies[None].__getitem__)[0]
        band = np.searchsorted(-margins, -expected, side="right")
        bands += np.bincount(band, real, len(bands))
        squares += np.bincount(band, real**2, len(bands))
    best = np.cumsum(bands - np.sqrt(squares) / 2)[:-1].argmax()
    return replace(menu, margin=float(margins[best])), bands[: best + 1].sum() / max(budget // 2, 1)


def price_menu(
    arena: Arena, anchors: Situation, entries: Floats, budget: int, stand_ins: int
) -> tuple[PricedMenu | AnchoredMenu, Ints, Floats]:
    table = InterimTable(arena.side, arena.seat.reachable(entries), anchors.types)
    for view in arena.views(max(budget // len(entries), 1)):
        table.add(view)
    if table.is_linear:
        menu = PricedMenu(table.reports, table.allocations, table.payments, stand_ins)
        return menu, *menu.pick(anchors.types.dense, anchors.report)
    utilities = table.utilities()
    (nearest,) = Neighbours(table.reports)(anchors.report)
    picks = utilities.argmax(axis=1)
    gains = utilities.max(axis=1) - utilities[np.arange(len(utilities)), nearest]
    return AnchoredMenu(anchors.types.latent, table.reports[picks], gains), picks, gains
