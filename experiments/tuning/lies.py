"""Regret on validation users, by the steps of the learners `climb` and `items`.

Those search each user's reports: on Jester at ranks 1 and 4, the audit's `Portfolio` takes two to
three times as long and finds less. Where there are no reports, or too few auctions
to search them, the `Portfolio` looks for one rule for all users.
"""

from functools import partial
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners import default_portfolio
from rlamech.agents.learners.climb import first_lies
from rlamech.agents.learners.infer import Effort, inferred_gains
from rlamech.agents.learners.items import modelled_lies, suits_item_model
from rlamech.agents.search.climbing import climb, user_gains, user_trials
from rlamech.agents.search.rules import plain_aim
from rlamech.core.arrays import Bools, Floats
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed
from rlamech.core.seat import Strategy
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import InterimTable
from rlamech.deviations.needs import CONTESTED_ITEMS, REPORTS
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import SeatBudget, may_recognise
from rlamech.experiments.auditing.judging.stakes import stake_caps
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.auditing.search.portfolio import Portfolio
from rlamech.experiments.running.work import Simulation

_USERS = (24, 400)  # the fewest and the most that are searched for
_LEAST_FOR_RULES, _LEAST_INFERRED = 48, 32  # auctions
_PLAIN_ERRORS = 1.5  # fewer than an audit asks for: a limit should err on the safe side


def quick_gains(market: Market, seat: int, auctions: int, rng: np.random.Generator) -> Floats:
    """Each user's gain from a short search, scored on fresh draws. Its mean errs low."""
    if not _can_search_users(side := Side.of(market, seat, {})):
        return _rule_gains(side, auctions, rng, is_deep=False)
    arena, users = _arena(side, auctions, auctions // 3, rng)
    situation = arena.situation_of(users)
    if suits_item_model(arena.seat):
        lies, expected = modelled_lies(arena, situation, auctions // 2), np.full(len(users), np.inf)
    else:
        lies, expected = first_lies(arena, situation, int(0.8 * auctions))
    gains, _ = user_gains(arena, users, lies, max(auctions // (10 * len(users)), 1))
    return gains * _pays(market, expected)


def deep_gains(
    market: Market, seat: int, auctions: int, rng: np.random.Generator, infers: bool = False
) -> Floats:
    """Each user's gain from a long search, scored on the draws that chose it. That errs high."""
    if not _can_search_users(side := Side.of(market, seat, {})):
        return _rule_gains(side, auctions, rng, is_deep=True, infers=infers and may_recognise(side))
    arena, users = _arena(side, auctions, auctions, rng)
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


def _can_search_users(side: Side) -> bool:
    return REPORTS.is_met(side) and not side.market.is_costly


def _rule_gains(
    side: Side, auctions: int, rng: np.random.Generator, is_deep: bool, infers: bool = False
) -> Floats:
    """The gains of the best rule found, on fresh draws. They err low, however deep the search."""
    market, auctions = side.market, max(auctions, _LEAST_FOR_RULES)
    arena, draws = Arena(market, side.party, {}, auctions, rng), auctions // 4
    if is_deep or not CONTESTED_ITEMS.is_met(side):
        lie = _best_rule(side, 5 * auctions // 8, rng)
    else:  # so few auctions cannot better the rule that `aim` starts from
        lie = plain_aim(arena)
    users = _users(side, draws, rng)
    repeats, gains = draws // len(users), []
    players, start = np.tile(users, (repeats, 1)), 0
    for count in market.batches(len(players)):
        view = arena.any_view(count).with_types(players[start : start + count])
        start = start + count
        gains.append(view.utility_of(lie) - view.utility_of(None))
    means = np.concatenate(gains).reshape(repeats, -1).mean(axis=0)
    means += _gain_by_inferring(side, lie, auctions // 2, rng) if infers else 0.0
    return means * _pays(market, np.abs(means))


def _gain_by_inferring(side: Side, lie: Strategy, auctions: int, rng: np.random.Generator) -> float:
    """Return what it adds to `lie`. A gain within its error counts for nothing, as she may stop."""
    cost = Effort.for_side(side).most_auctions(side)
    draws = max(auctions // cost, _LEAST_INFERRED)
    arena = Arena(side.market, side.party, {}, draws * cost, rng)
    more = Tally.of(inferred_gains(arena, lie, draws))
    return more.mean if more.mean > _PLAIN_ERRORS * more.standard_error else 0.0


def _best_rule(side: Side, auctions: int, rng: np.random.Generator) -> Strategy:
    """Run the audit's search for the mean, in this process."""
    budget = SeatBudget(1.0, auctions // 2, auctions // 2, worst_type=0, judge_mean=0, judge_max=0)
    portfolio = Portfolio(side, (draw_seed(rng),), default_portfolio(side), budget)
    simulation = Simulation.in_process(side.real)
    results: dict[str, Any] = {}
    for tasks in portfolio.rounds(results):
        results.update(simulation.run("Searching", tasks))
    return portfolio.choice()[1]


def _arena(side: Side, budget: int, effort: int, rng: np.random.Generator) -> tuple[Arena, Floats]:
    """And the users to search for. There is room to try each, however small the budget."""
    count = int(np.clip(effort**0.5 / 2 / side.market.valuation.cross_cost**0.5, *_USERS))
    return Arena(side.market, side.party, {}, budget + 16 * count, rng), _users(side, count, rng)


def _users(side: Side, most: int, rng: np.random.Generator) -> Floats:
    distribution = side.seat.distribution
    listing = distribution.listing() if distribution.is_held_out else None
    return rng.permutation(listing[0])[:most] if listing else distribution.sample(rng, most)


def _pays(market: Market, gains: Floats) -> Bools:
    return gains > market.rounding * stake_caps(market)[-1]
