"""The worst case of a game that is played turn by turn: what she knows at the start, and her plan.

It finds where the learners' lies gain most. Few of their draws fell there, so it holds that type
or region fixed, and lets them learn on. With the better plan, it then looks nearby once more.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case, Deviation
from rlamech.agents.learners.gradient import PolicyGradient
from rlamech.agents.learners.induction import Induction
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.network import NetworkPolicy
from rlamech.agents.worst_case.by_region import affordable_draws, worst_region
from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.market import split
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Truthful

_LEGS, _CHILDREN = 5, 8
_FEWEST_TYPES, _MOST_TYPES = 4, 256


def worst_plan(arena: Arena, lies: Sequence[Strategy]) -> Case:
    budget, party = arena.remaining, arena.side.party
    found = [lie for lie in lies if not isinstance(lie, Truthful)][:2] or [Truthful()]
    with arena.keeping(budget - int(0.3 * budget)):
        if arena.market.joint is not None:
            case = worst_region(arena, found)
        else:
            own = _worst_type(arena, found, _first_types(arena))
            case = Case(Deviation(party, found[0], own), own)
    lie, gain = _learn_on(arena, case.deviation, found, int(0.5 * budget))
    case = replace(case, deviation=replace(case.deviation, strategy=lie), gain=gain)
    if case.deviation.type_params is None:
        return case
    own = _worst_type(arena, [lie], _with_neighbours(arena, case.example, 0))
    return replace(case, deviation=Deviation(party, lie, own), example=own)


def _learn_on(
    arena: Arena, held: Deviation, lies: Sequence[Strategy], budget: int
) -> tuple[Strategy, float]:
    """Return the best lie for those who are `held`, and its gain."""
    budget = min(budget, 8 * affordable_draws(budget, held.region))  # each draw is played often
    lies = list(lies)
    for policy in [lie for lie in lies if isinstance(lie, NetworkPolicy)][:1]:
        with arena.holding(held, int(0.4 * budget)):
            lies.append(PolicyGradient().learn(arena, policy))
    for share in (0.4, 0.0):
        with arena.holding(held, int(0.1 * budget)):
            draws = arena.remaining // (len(lies) + 1)
            gains = arena.gains(lies, draws) if draws else np.zeros(1)
        lies = [lies[gains.argmax()]]
        with arena.holding(held, int(share * budget)):
            lies.append(Induction().learn(arena, lies[0]))
    return lies[0], float(gains.max())


def _count(arena: Arena) -> int:
    """Return how many types the budget can try."""
    return int(np.clip(arena.remaining**0.5 / 2, _FEWEST_TYPES, _MOST_TYPES))


def _first_types(arena: Arena) -> Floats:
    """Regret is often greatest on the faces and corners of her range, where no sample falls."""
    distribution, count = arena.seat.distribution, _count(arena)
    if (listing := distribution.listing()) is not None and len(listing[0]) <= 4 * count:
        return listing[0]
    type_params = arena.own_type_params(count)
    latent = distribution.types(type_params).latent
    shares = arena.rng.integers(2, size=latent.shape)
    is_pushed = arena.rng.random(latent.shape) < 0.1
    shares[0], shares[1], is_pushed[:2] = 1, 0, True
    pushed = np.where(is_pushed, _usual_types(arena).at(shares), latent)
    return np.unique(distribution.moved(type_params, pushed), axis=0)


def _usual_types(arena: Arena) -> Box:
    return Box.joined([place.prior.usual for place in arena.seat.places])


def _with_neighbours(arena: Arena, leaders: Floats, leg: int) -> Floats:
    """Add some types, which lie the nearer to them the later the leg."""
    distribution, parents = (
        arena.seat.distribution,
        np.resize(leaders, (_CHILDREN, leaders.shape[1])),
    )
    latent, sizes = distribution.types(parents).latent, np.geomspace(0.03, 1, _CHILDREN)[:, None]
    steps = 0.1 / 2**leg * sizes * arena.rng.normal(size=latent.shape) * _usual_types(arena).width
    return np.unique(np.vstack([leaders, distribution.moved(parents, latent + steps)]), axis=0)


def _worst_type(arena: Arena, lies: Sequence[Strategy], type_params: Floats) -> Floats:
    """Race the types and their neighbours, each with the best of `lies`."""

    def score(types: Floats, leg: int) -> Floats:
        draws = arena.remaining // (_LEGS - leg) // (len(lies) + 1) // len(types)
        step, totals = (
            max(arena.market.batch_size // len(types), 1),
            np.zeros((len(lies), len(types))),
        )
        for count in split(draws, step):
            view = arena.any_view(count * len(types)).with_types(np.tile(types, (count, 1)))
            gains = np.array([view.utility_of(lie) for lie in lies]) - view.utility_of(None)
            totals += gains.reshape(len(lies), count, -1).sum(axis=1)
        return totals.max(axis=0) if draws else np.empty(0)

    def breed(leaders: Floats, leg: int) -> Floats:
        return _with_neighbours(arena, leaders, leg) if leg < _LEGS - 2 else leaders

    return race(type_params, _LEGS, score, lambda count: count // 4 + 1, breed)[0][:1]
