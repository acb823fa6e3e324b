"""The search behind `regret.max`: the type who gains most, together with her lie.

It races many types, each with the lies that the learners would have her tell. It then moves the
leaders about, type and lie together or apart, on every scale from a third of the box down.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies.fixed import Imitate
from rlamech.agents.strategies.menus import Menu
from rlamech.core.arrays import Floats, Ints
from rlamech.core.interim import finite_bids
from rlamech.core.seat import Strategy
from rlamech.deviations.false_names import FalseName
from rlamech.deviations.party import Party
from rlamech.deviations.party_seat import PartySeat

_PARENTS = 6
_CHILDREN = 42
_MOST_LISTED = 256  # cases; past this, the learners' lies are the better start


@dataclass(frozen=True, eq=False)
class Cases:
    """Types, each with the latent report that she would imitate."""

    type_params: Floats
    lies: Floats

    def __len__(self) -> int:
        return len(self.type_params)

    def __getitem__(self, chosen: Ints | slice) -> "Cases":
        return Cases(self.type_params[chosen], self.lies[chosen])

    def deviation(self, party: Party) -> Deviation:
        """Of the first case."""
        return Deviation(party, Imitate(self.lies[0]), self.type_params[:1])

    def __add__(self, other: "Cases") -> "Cases":
        return Cases(
            np.vstack([self.type_params, other.type_params]), np.vstack([self.lies, other.lies])
        )


def find_worst_case(
    arena: Arena, strategies: Sequence[Strategy], known: Cases | None = None
) -> tuple[Cases, float]:
    """One type and lie, and its gain on the draws that chose it. `strategies` come best first.

    Given `known` cases, it starts from those alone.
    """
    budget = arena.remaining
    count = int(np.clip(budget // 600, 2, 4_096))
    if (cases := _every_case(arena, count)) is not None:
        for rungs_left in range(max(len(cases) - 1, 1).bit_length(), 0, -1):
            cases, gain = _best(arena, cases, arena.remaining // rungs_left, -(-len(cases) // 2))
        return cases, gain
    cases = known or _first_cases(arena, strategies, count)
    rungs = max(int(np.ceil(np.log(len(cases) / _PARENTS) / np.log(4))), 1)
    for _ in range(rungs):
        cases, _ = _best(arena, cases, int(0.35 * budget) // rungs, max(len(cases) // 4, _PARENTS))
    raced = cases = cases[:_PARENTS]
    refining = int(0.5 * budget)
    generations = min(10 + 5 * arena.seat.rank, 80, refining // (2 * 32 * (_PARENTS + _CHILDREN)))
    for _ in range(generations):
        cases, _ = _best(arena, cases + _children(arena, cases), refining // generations, _PARENTS)
    return _best(arena, cases + raced if generations else cases, arena.remaining, 1)


def _every_case(arena: Arena, most: int) -> Cases | None:
    """Each type with each bid, if those are few and are all the lies that there are."""
    market, listing = arena.market, arena.seat.distribution.listing()
    bids, robustifier = finite_bids(market, arena.index), market.robustifier
    may_exclude = robustifier is not None and np.isfinite(robustifier.constants.radius)
    if listing is None or bids is None or market.has_grid or may_exclude:
        return None
    type_params, lies = listing[0], arena.seat.accepted_reports.clip(bids)
    if len(type_params) * len(lies) > min(most, _MOST_LISTED):
        return None
    return Cases(np.repeat(type_params, len(lies), axis=0), np.tile(lies, (len(type_params), 1)))


def _first_cases(arena: Arena, strategies: Sequence[Strategy], count: int) -> Cases:
    distribution, box, rng = arena.seat.distribution, arena.seat.own_reports, arena.rng
    listing = distribution.listing()
    pool = min(8 * count, 2**22 // arena.market.seat_width + 2)
    if listing is not None and len(listing[0]) <= max(pool, 1_024):
        type_params = listing[0]
    else:
        type_params = arena.own_type_params(pool)
        if not distribution.is_bounded:  # there is no worst type, so keep to usual ones
            type_params = distribution.moved(type_params, distribution.types(type_params).latent)
        # Regret is often greatest on the faces and corners of the box, where no sample falls.
        edgy = type_params[: pool // 4]
        latent, ends = (
            distribution.types(edgy).latent,
            box.at(rng.integers(2, size=(len(edgy), len(box.low)))),
        )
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
    return sum(found, _children(arena, Cases(type_params, situation.report)[some], len(some)))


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


def _best(arena: Arena, cases: Cases, budget: int, keep: int) -> tuple[Cases, float]:
    """The `keep` cases that gain most on common draws, best first, and the best gain."""
    gains = case_gains(arena, cases, budget)
    return cases[np.argsort(-gains, kind="stable")[:keep]], float(gains.max())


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


def without_idle_names(arena: Arena, case: Cases) -> Cases:
    """The same lie, less each false name that adds nothing to it, which would only mislead."""
    assert isinstance(arena.seat, PartySeat)
    for place in range(len(arena.seat.places) - 1, 0, -1):
        parts = arena.seat.reports_by_place(case.lies)
        parts[place] = cast(FalseName, arena.seat.places[place]).absence[None]
        both = case + Cases(case.type_params, np.hstack(parts))
        with_it, without = case_gains(arena, both, arena.remaining // place)
        case = both[1:] if without >= 0.995 * with_it > 0 else case
    return case
