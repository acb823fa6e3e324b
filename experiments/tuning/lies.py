"""Regret on validation users, by the steps of the learners `climb` and `items`."""

from functools import partial

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.climbing import climb, user_gains, user_trials
from rlamech.agents.item_model import modelled_lies, suits_item_model
from rlamech.agents.learners.climb import first_lies
from rlamech.core.arrays import Bools, Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.interim import InterimTable
from rlamech.core.market import Market
from rlamech.experiments.auditing.stakes import stake_caps

_USERS = (24, 400)  # the fewest and the most that are searched for


def quick_gains(market: Market, seat: int, auctions: int, rng: np.random.Generator) -> Floats:
    """Each user's gain from a short search, scored on fresh draws. Its mean errs low."""
    arena, users = _arena(market, seat, auctions, auctions // 3, rng)
    situation = arena.situation_of(users)
    if suits_item_model(arena.seat):
        lies, expected = modelled_lies(arena, situation, auctions // 2), np.full(len(users), np.inf)
    else:
        lies, expected = first_lies(arena, situation, int(0.8 * auctions))
    gains, _ = user_gains(arena, users, lies, max(auctions // (10 * len(users)), 1))
    return gains * _pays(market, expected)


def deep_gains(market: Market, seat: int, auctions: int, rng: np.random.Generator) -> Floats:
    """Each user's gain from a long search, scored on the draws that chose it. That errs high."""
    arena, users = _arena(market, seat, auctions, auctions, rng)
    own = BidderView.alone(market, seat, users, rng, {})
    first, _ = first_lies(arena, own.situation(), int(0.15 * auctions))
    is_modelled = suits_item_model(arena.seat)
    climbing = int((0.55 if is_modelled else 0.6) * auctions)
    found = [climb(arena, first, partial(user_trials, arena, users), climbing)]
    if is_modelled:
        found.append(modelled_lies(arena, own.situation(), auctions // 20))
    truths = own.baseline_reports(own.situation())
    reports = np.vstack([truths, first, *map(arena.seat.reachable, found)])
    table = InterimTable(market, seat, reports, own.types)
    for view in arena.views(max(auctions // (4 * len(reports)), 1)):
        table.add(view)
    utilities = table.utilities()
    gains = utilities.max(axis=1) - utilities.diagonal()
    return gains * _pays(market, gains)


def _arena(
    market: Market, seat: int, auctions: int, effort: int, rng: np.random.Generator
) -> tuple[Arena, Floats]:
    """And the users to search for. There is room to try each, however small the budget."""
    count = int(np.clip(effort**0.5 / 2 / market.valuation.cross_cost**0.5, *_USERS))
    distribution = market.seats[seat].distribution
    listing = distribution.listing() if distribution.is_held_out else None
    users = rng.permutation(listing[0])[:count] if listing else distribution.sample(rng, count)
    return Arena(market, seat, {}, auctions + 16 * count, rng), users


def _pays(market: Market, gains: Floats) -> Bools:
    return gains > market.rounding * stake_caps(market)[-1]
