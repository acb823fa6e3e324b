"""Regret on validation users, by the steps of the learners `climb` and `items`.

Those search each user's reports. Where there are no reports, or too few auctions to search them,
the audit's own learners look for one rule for all users.
"""

from functools import partial

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners import default_portfolio
from rlamech.agents.learners.climb import first_lies
from rlamech.agents.learners.items import modelled_lies, suits_item_model
from rlamech.agents.search.climbing import climb, user_gains, user_trials
from rlamech.agents.search.rules import plain_aim
from rlamech.core.arrays import Bools, Floats
from rlamech.core.market import Market
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import InterimTable
from rlamech.deviations.needs import CONTESTED_ITEMS
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.judging.stakes import stake_caps

_USERS = (24, 400)  # the fewest and the most that are searched for
_LEAST_FOR_RULES = 48  # auctions


def quick_gains(market: Market, seat: int, auctions: int, rng: np.random.Generator) -> Floats:
    """Each user's gain from a short search, scored on fresh draws. Its mean errs low."""
    if market.is_costly or not market.game.has_reports:
        return _rule_gains(market, seat, auctions, rng, is_deep=False)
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
    if market.is_costly or not market.game.has_reports:
        return _rule_gains(market, seat, auctions, rng, is_deep=True)
    arena, users = _arena(market, seat, auctions, auctions, rng)
    own = BidderView.alone(arena.side, users, rng)
    first, _ = first_lies(arena, own.situation(), int(0.15 * auctions))
    is_modelled = suits_item_model(arena.seat)
    climbing = int((0.55 if is_modelled else 0.6) * auctions)
    found = [climb(arena, first, partial(user_trials, arena, users), climbing)]
    if is_modelled:
        found.append(modelled_lies(arena, own.situation(), auctions // 20))
    truths = own.baseline_reports(own.situation())
    reports = np.vstack([truths, first, *map(arena.seat.reachable, found)])
    table = InterimTable(arena.side, reports, own.types)
    for view in arena.views(max(auctions // (4 * len(reports)), 1)):
        table.add(view)
    utilities = table.utilities()
    gains = utilities.max(axis=1) - utilities.diagonal()
    return gains * _pays(market, gains)


def _rule_gains(
    market: Market, seat: int, auctions: int, rng: np.random.Generator, is_deep: bool
) -> Floats:
    """The gains of the best rule found, on fresh draws. They err low, however deep the search."""
    side, auctions = Side.of(market, seat, {}), max(auctions, _LEAST_FOR_RULES)
    learners = default_portfolio(side)
    if is_deep or not CONTESTED_ITEMS.is_met(side):
        share = auctions // (2 * len(learners))
        lies = [each.learn(Arena(market, seat, {}, share, rng), None) for each in learners]
    else:
        lies = [plain_aim(Arena(market, seat, {}, auctions, rng))]
    arena, lie = Arena(market, seat, {}, auctions, rng), lies[0]
    if len(lies) > 1:
        lie = lies[arena.gains(lies, max(auctions // (8 * (len(lies) + 1)), 1)).argmax()]
    distribution, draws = arena.seat.distribution, auctions // 4
    listing = distribution.listing() if distribution.is_held_out else None
    users = rng.permutation(listing[0])[:draws] if listing else distribution.sample(rng, draws)
    repeats, gains = draws // len(users), []
    players, start = np.tile(users, (repeats, 1)), 0
    for count in market.batches(len(players)):
        view = arena.any_view(count).with_types(players[start : start + count])
        start = start + count
        gains.append(view.utility_of(lie) - view.utility_of(None))
    means = np.concatenate(gains).reshape(repeats, -1).mean(axis=0)
    return means * _pays(market, np.abs(means))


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
