"""Where true types are a list of users, each climbs to a best report of her own.

She starts from the best of a menu that all share. Then, on fresh draws at every step, she tries a
random move and its mirror image, and steps towards the better (Spall's simultaneous perturbation).
This finds the part of a lie that rests on her own tastes, which no rule for all users captures.
"""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.menu import price_menu
from rlamech.agents.menus import AnchoredMenu
from rlamech.agents.strategies import Truthful
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.interim import finite_bids
from rlamech.core.market import Market, split
from rlamech.core.randomness import spread_uniforms
from rlamech.core.seat import Situation, Strategy

_MAX_USERS = 2_048
_PROBE = 0.25  # of the spread of reports
_MOST_STEPS = 1_000


def can_climb(market: Market, seat: int) -> bool:
    listing = market.seats[seat].distribution.listing()
    return listing is not None and len(listing[0]) <= _MAX_USERS


class UserClimb:
    name = "climb"

    def weight(self, market: Market, seat: int) -> float:
        return 5.0 if can_climb(market, seat) and finite_bids(market, seat) is None else 0.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        listing, budget = arena.seat.distribution.listing(), arena.remaining
        if listing is None or len(listing[0]) > _MAX_USERS:
            raise InputError(
                f"the learner climb needs true types that are at most {_MAX_USERS:,} users"
            )
        type_params, chances = listing
        if budget < 20 * len(type_params):
            return Truthful()
        users = arena.situation_of(type_params)
        lies = (
            start.reports
            if isinstance(start, AnchoredMenu)
            else _first_lies(arena, users, budget // 2)
        )
        lies = _climb(arena, type_params, lies, _shape(arena, users), int(0.85 * arena.remaining))

        total, squares, draws = np.zeros(len(type_params)), np.zeros(len(type_params)), 0
        for repeats in _batches(arena, len(type_params), arena.remaining // 2):
            view = arena.view(repeats * len(type_params), spread=False).with_types(
                np.tile(type_params, (repeats, 1))
            )
            told = np.tile(lies, (repeats, 1))[None]
            gains = arena.report_gains(view, view.situation(), 1, told.__getitem__).reshape(
                repeats, -1
            )
            total, squares, draws = (
                total + gains.sum(0),
                squares + (gains**2).sum(0),
                draws + repeats,
            )
        arena.log(float(chances @ total) / draws)
        # She keeps her lie unless it is seen to lose, since these few draws can hide a small gain.
        return AnchoredMenu(users.types.latent, lies, (total + np.sqrt(squares)) / draws)


def _first_lies(arena: Arena, users: Situation, budget: int) -> Floats:
    box, count = arena.seat.reports, min(len(users.types), 512)
    cover = arena.region.at(
        spread_uniforms(arena.rng, max(count // 2, min(budget // 64, 256)), arena.seat.rank) * 1.2
        - 0.1
    )
    entries = box.clip(np.vstack([arena.rng.permutation(users.types.latent)[:count], cover]))
    menu, _, gains = price_menu(arena, users, entries, budget, 1)
    arena.log(gains.mean())
    return menu.best(users)[0]


def _shape(arena: Arena, users: Situation) -> Floats:
    """Maps standard normal numbers to moves that change her values alike in every direction."""
    archetypes, rank = arena.seat.archetypes, arena.seat.rank
    metric = np.eye(rank) if archetypes is None else np.linalg.qr(archetypes, mode="r")
    spread = np.sqrt((users.report @ np.transpose(metric)).var(axis=0).mean())
    floor = 0.02 * np.linalg.norm(arena.region.core.scale @ np.transpose(metric)) / rank**0.5
    return max(spread, floor) * np.linalg.inv(metric).T


def _batches(arena: Arena, users: int, draws: int) -> list[int]:
    """How many times over to play all users, in each batch."""
    return split(draws // users, max(arena.market.batch_size // users, 1))


def _climb(arena: Arena, type_params: Floats, lies: Floats, shape: Floats, budget: int) -> Floats:
    rounds = budget // (2 * len(type_params))
    repeats = max(rounds // _MOST_STEPS, min(2, rounds), 1)
    steps, box, size = rounds // repeats, arena.seat.reports, 0.0
    for step in range(steps):
        slopes = np.zeros(lies.shape)
        for times in _batches(arena, len(type_params), repeats * len(type_params)):
            view = arena.view(times * len(type_params), spread=False).with_types(
                np.tile(type_params, (times, 1))
            )
            directions = arena.rng.standard_normal((len(view), lies.shape[1]))
            here, moves = np.tile(lies, (times, 1)), _PROBE * directions @ shape
            ahead, behind = (
                view.utility(view.types, box.clip(here + way * moves)) for way in (1, -1)
            )
            slopes += (
                ((ahead - behind)[:, None] * directions).reshape(times, *lies.shape).sum(axis=0)
            )
        size += (np.sqrt((slopes**2).mean()) - size) / min(step + 1, 20)
        if size > 0:
            lies = box.clip(lies + (1 - step / steps) / (2 * steps) ** 0.5 / size * slopes @ shape)
        if step % 50 == 49:  # so that nobody climbs on where answers cannot follow
            lies = arena.seat.reachable(lies)
    return lies
