"""Where true types are a list of users, each climbs to a best report of her own.

She starts from the best of a menu that all share. The climb then finds the part of a lie that rests
on her own tastes, which no rule for all users captures.
"""

from functools import partial

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.menu import price_menu
from rlamech.agents.search.climbing import climb, user_gains, user_trials
from rlamech.agents.strategies.menus import AnchoredMenu
from rlamech.core.arrays import Floats
from rlamech.core.randomness import spread_uniforms
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import REPORTS, Need
from rlamech.deviations.side import Side

_MAX_USERS = 2_048


def _has_few_users(side: Side) -> bool:
    listing = side.seat.distribution.listing()
    return listing is not None and len(listing[0]) <= _MAX_USERS


LISTED_USERS = Need(f"true types that are at most {_MAX_USERS:,} users", _has_few_users)


class UserClimb:
    name = "climb"
    needs = (REPORTS, LISTED_USERS)

    def weight(self, side: Side) -> float:
        return 5.0 if side.finite_bids is None else 0.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        listing, budget = arena.seat.distribution.listing(), arena.remaining
        assert listing is not None
        type_params, chances = listing
        if budget < 20 * len(type_params):
            return Truthful()
        users = arena.situation_of(type_params)
        lies = (
            start.reports
            if isinstance(start, AnchoredMenu)
            else first_lies(arena, users, budget // 2)[0]
        )
        trials = partial(user_trials, arena, type_params)
        lies = climb(arena, lies, trials, int(0.85 * arena.remaining))
        gains, errors = user_gains(arena, type_params, lies, arena.remaining // (2 * len(lies)))
        arena.log(float(chances @ gains))
        # She keeps her lie unless it is seen to lose, since these few draws can hide a small gain.
        return AnchoredMenu(users.types.latent, lies, gains + errors)


def first_lies(arena: Arena, users: Situation, budget: int) -> tuple[Floats, Floats]:
    """Each user's best from a menu of their latent types and a cover, and its gain there."""
    box, count = arena.seat.accepted_reports, min(len(users.types), 512)
    cover = arena.region.at(
        spread_uniforms(arena.rng, max(count // 2, min(budget // 64, 256)), arena.seat.rank) * 1.2
        - 0.1
    )
    entries = box.clip(np.vstack([arena.rng.permutation(users.types.latent)[:count], cover]))
    menu, _, gains = price_menu(arena, users, entries, budget, 1)
    arena.log(gains.mean())
    return menu.best(users)
