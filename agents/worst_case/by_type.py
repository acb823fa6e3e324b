"""The type who gains most, together with her lie.

It races many types, each with the lies that the learners would have her tell. Where a lie is a
report, it then moves the leaders about, type and lie together or apart, on every scale from a third
of the box down.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case, Deviation
from rlamech.agents.search.racing import race
from rlamech.agents.search.rules import plain_aim
from rlamech.agents.strategies.menus import Menu
from rlamech.agents.strategies.tilts import plain_tilts
from rlamech.core.arrays import Floats, Rows
from rlamech.core.seat import Strategy
from rlamech.deviations.false_names import FalseName
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import BUNDLES

_PARENTS = 6
_CHILDREN = 42
_FEW_CASES = 64
_LEGS, _STRATEGIES = 4, 3  # of a race between strategies; and those that each type tries
_FIRST_DRAWS, _MOST_TYPES = 4, 256


@dataclass(frozen=True, eq=False)
class Cases(Rows):
    """Types, each with the latent report that she would imitate."""

    type_params: Floats
    lies: Floats


def worst_type_and_report(arena: Arena, lies: Sequence[Strategy], known: Sequence[Case]) -> Case:
    names = arena.side.party.false_names
    with arena.keeping(tidying := arena.remaining // 25 if names else 0):
        cases, gains = _raced(arena, lies, known)
    with arena.keeping(arena.remaining - tidying):
        best = _without_idle_names(arena, cases[:1]) if tidying else cases[:1]
    case = Case.imitating(arena.side.party, best.type_params, best.lies[0])
    return replace(case, gain=float(gains[0]))


def worst_type_and_strategy(arena: Arena, lies: Sequence[Strategy]) -> Case:
    """Each type tries the learners' best strategy, and some plain ones of her own."""
    known = [lie for lie in lies if not isinstance(lie, Truthful)][:1]
    plain = _plain_strategies(arena, known)
    each = min(len(known) + len(plain), _STRATEGIES)
    count = max(arena.remaining // (_LEGS * _FIRST_DRAWS * (each + 1)), 1)
    cases = [
        Case(Deviation(arena.side.party, lie, own[None]), own[None], is_new=lie not in known)
        for own in np.unique(arena.own_type_params(min(count, _MOST_TYPES)), axis=0)
        for lie in [*known, *(plain[i] for i in arena.rng.permutation(len(plain)))][:each]
    ]
    totals, draws = dict.fromkeys(cases, 0.0), []

    def score(cases: list[Case], leg: int) -> Floats:
        by_type: dict[bytes, list[Case]] = {}
        for case in cases:
            by_type.setdefault(case.example.tobytes(), []).append(case)
        budget = arena.remaining // (_LEGS - leg)
        for size in arena.market.batches(budget // (len(cases) + len(by_type))):
            rivals = arena.any_view(size)
            draws.append(size)
            for own in by_type.values():
                view = rivals.with_types(np.repeat(own[0].example, size, axis=0))
                truthful = view.utility_of(None).sum()
                for case in own:
                    totals[case] += view.utility_of(case.deviation.strategy).sum() - truthful
        return np.array([totals[case] for case in cases]) / max(sum(draws), 1)

    leaders, gains = race(cases, _LEGS, score, lambda count: max(count // 4, 2))
    return replace(leaders[0], gain=float(gains[0]))


def _plain_strategies(arena: Arena, known: Sequence[Strategy]) -> Sequence[Strategy]:
    if BUNDLES.is_met(arena.side):
        return plain_tilts(arena.market)
    return [] if known else [plain_aim(arena)]  # an aim suits itself to her type


def _raced(arena: Arena, lies: Sequence[Strategy], known: Sequence[Case]) -> tuple[Cases, Floats]:
    budget = arena.remaining
    count = int(np.clip(budget // 600, 2, 4_096))

    def scoring(auctions: int) -> Callable[[Cases, int], Floats]:
        return lambda cases, _: case_gains(arena, cases, auctions)

    def bred(parents: Cases, _: int = 0) -> Cases:
        return parents + _children(arena, parents)

    if known:
        cases = Cases(*map(np.vstack, zip(*((c.example, c.point) for c in known), strict=True)))
    else:
        cases = _first_cases(arena, lies, count)
    legs = max(int(np.ceil(np.log(len(cases) / _PARENTS) / np.log(4))), 1)
    each = scoring(int(0.35 * budget) // legs)
    cases = race(cases, legs, each, lambda count: max(count // 4, _PARENTS))[0][:_PARENTS]
    refining = int(0.5 * budget)
    if legs := min(10 + 5 * arena.seat.rank, 80, refining // (2 * 32 * (_PARENTS + _CHILDREN))):
        each = scoring(refining // legs)
        cases = race(bred(cases), legs, each, lambda _: _PARENTS, bred)[0] + cases
    return race(cases, 1, scoring(arena.remaining), lambda _: 1)


def _first_cases(arena: Arena, strategies: Sequence[Strategy], count: int) -> Cases:
    distribution, box, rng = arena.seat.distribution, arena.seat.own_reports, arena.rng
    listing = distribution.listing()
    pool = min(8 * count, 2**22 // arena.side.width + 2)
    if listing is not None and len(listing[0]) <= max(pool, 1_024):
        type_params = listing[0]
    else:
        type_params = arena.own_type_params(pool)
        if not distribution.is_bounded:  # there is no worst type, so keep to usual ones
            type_params = distribution.moved(type_params, distribution.types(type_params).latent)
        # Regret is often greatest on the faces and corners of the box, where no sample falls.
        edgy = type_params[: pool // 4]
        latent = distribution.types(edgy).latent
        ends = box.at(rng.integers(2, size=(len(edgy), len(box.low))))
        ends[::3] = box.high
        is_pushed = rng.random(latent.shape) < 1.5 * rng.random((len(edgy), 1))
        type_params = np.vstack(
            [distribution.moved(edgy, np.where(is_pushed, ends, latent)), type_params[pool // 4 :]]
        )
    situation = arena.situation_of(type_params)
    found = []
    for place, strategy in enumerate(strategies):
        if isinstance(strategy, Menu):
            lies, appeal = strategy.best(situation)
        else:
            lies = situation.after(strategy).report
            appeal = (lies != situation.report).any(axis=1) * (1 + rng.random(len(type_params)))
        chosen = np.argsort(-appeal, kind="stable")[: count >> (place + 1)]
        found.append(Cases(type_params, lies)[chosen[appeal[chosen] > 0]])
    some = rng.integers(len(type_params), size=max(count - sum(map(len, found)), 1))
    cases = sum(found, _children(arena, Cases(type_params, situation.report)[some], len(some)))
    if count < _FEW_CASES and strategies:  # so few may well miss the type with most at stake
        top = situation.types.latent.sum(axis=1).argmax(keepdims=True)
        cases += Cases(type_params, situation.after(strategies[0]).report)[top]
    return cases


def _children(arena: Arena, parents: Cases, count: int = _CHILDREN) -> Cases:
    distribution, region, rng = arena.seat.distribution, arena.region, arena.rng
    is_all = count == len(parents)
    bred = parents[
        np.arange(count) if is_all else (rng.random(count) ** 2 * len(parents)).astype(int)
    ]
    latent = distribution.types(bred.type_params).latent
    rank = latent.shape[1]
    sizes = np.exp(rng.uniform(np.log(1e-3), np.log(0.5), (count, 1)))
    moving = rng.random((count, rank)).argsort(axis=1) < rng.choice([1, 1, 2, rank], (count, 1))
    steps = sizes * rng.normal(size=(count, rank)) * moving
    kind = rng.integers(5, size=(count, 1))
    # 0, 1: the type moves, alone or with her lie. 2, 3: the lie moves. 4: it returns to the truth.
    type_params = distribution.moved(bred.type_params, region.moved(latent, steps * (kind <= 1)))
    stays = distribution.listing() is not None and (type_params == bred.type_params).all(
        axis=1, keepdims=True
    )
    followed = (distribution.types(type_params).latent - latent) * (kind == 1)
    lies = region.moved(region.box.clip(bred.lies + followed), steps * ((kind >= 2) | stays))
    return Cases(
        type_params, region.box.clip(np.where((kind == 4) & moving & (rank > 1), latent, lies))
    )


def case_gains(arena: Arena, cases: Cases, budget: int) -> Floats:
    totals, draws = np.zeros(len(cases)), budget // (2 * len(cases))
    lies = arena.seat.reachable(cases.lies)
    for count in arena.market.batches(draws):
        for part, tiled in arena.view(count).for_each(len(cases)):
            view = tiled.with_types(np.repeat(cases.type_params[part], count, axis=0))
            situation = view.situation()
            gains = view.utility(np.repeat(lies[part], count, axis=0))
            gains -= view.utility(view.baseline_reports(situation))
            totals[part] += gains.reshape(-1, count).sum(axis=1)
    return totals / max(draws, 1)


def _without_idle_names(arena: Arena, case: Cases) -> Cases:
    """The same lie, less each false name that adds nothing to it, which would only mislead."""
    for place in range(len(arena.seat.places) - 1, 0, -1):
        parts = arena.side.split(case.lies)
        parts[place] = cast(FalseName, arena.seat.places[place]).absence[None]
        both = case + Cases(case.type_params, np.hstack(parts))
        with_it, without = case_gains(arena, both, arena.remaining // place)
        case = both[1:] if without >= 0.995 * with_it > 0 else case
    return case
