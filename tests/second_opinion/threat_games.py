"""Seeded random games for informed liars, rings and false names, and with rules declared monotone.

The notions take turns, so that a few seeds cover them all. Seats often differ, so that it matters
who lies, and rules have stipends, rebates and discounts for late seats, so that false names pay.
"""

import itertools
import random
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from rlamech import Scenario
from second_opinion import games, general_games
from second_opinion.general_solver import GeneralGame
from second_opinion.solver import Threat
from second_opinion.threat_solver import solve_threat

NOTIONS = ("ex post", "ring", "names", "ex-post ring", "ex-post names", "monotone")


def notion_of(seed):
    return NOTIONS[seed % len(NOTIONS)]


def random_threat_case(seed):
    choose, notion = random.Random(f"threats {seed}"), notion_of(seed)
    is_general = notion != "monotone" and choose.random() < 0.3
    bidders, items, threat = _sizes(choose, notion, is_general)
    levels = games.LEVELS if items == 1 else 4
    priors = [games.random_prior(choose, items, levels) for _ in range(bidders)]
    priors = priors[:1] * bidders if choose.random() < 0.3 else priors
    odds = choose.choice([1, 1, 1, Fraction(1, 2), Fraction(1, 10)])
    seats = bidders + threat.identities - 1
    rules = [(_rule(choose, seats, is_general), chance) for chance in (odds, 1 - odds) if chance]
    style = games.random_style(choose)
    tick, keys = style.tick, {}

    types, utilities = "independent", [("quasilinear", None)] * bidders
    if is_general:
        style = replace(style, charge_chance=1, subsidy_chance=1)  # a lottery would be felt
        types = choose.choice([types, "joint", "joint" if "post" in notion else "signals"])
        if types == "independent" or choose.random() < 0.5:
            utilities = [general_games.random_utility(choose, tick) for _ in range(bidders)]
            if "names" in notion and any(kind == "cost" for kind, _ in utilities):
                utilities = utilities[:1] * bidders  # a market with two sides takes no false name
            keys["utility"] = list(map(general_games.utility_table, utilities))
    if types == "independent":
        profiles = general_games.independent_profiles(priors)
        keys["prior"] = [games.prior_table(prior, tick) for prior in priors]
    else:
        profiles = general_games.joint_profiles(choose, priors, types == "signals")
        keys["prior"] = general_games.written_draw(profiles, tick, types == "signals")

    tops = np.max([[signals, values] for signals, values, _ in profiles], axis=(0, 1, 2))
    if choose.random() < 0.3:
        tops += 1
        keys["bids"] = {"high": (tops * tick).tolist()}
    bids = [list(itertools.product(*(range(top + 1) for top in tops)))] * bidders
    if types == "independent" and notion != "monotone" and choose.random() < 0.4:
        keys["robustify"] = {"delta": 0.0}  # each bid then counts as the nearest type of her prior
        bids = [[values for values, _ in prior] for prior in priors]

    declared, false_claim = {"symmetric": games.is_fair(rules) and choose.random() < 0.5}, None
    if notion == "monotone":
        declared["monotone"], lucky, subsidy = True, 0, choose.choice([0, 0, 1])
        if tops[0] > 0 and choose.random() < 0.2:  # this bid is paid more than it can be charged
            lucky = choose.randint(1, tops[0])
            subsidy, false_claim = lucky + 1, "monotone"
        rules = [(replace(rule, lucky_bid=lucky, subsidy=subsidy), odds) for rule, odds in rules]
    keys["mechanism"] = {"python": games.written_mechanism(rules, style, seed), **declared}

    game = GeneralGame(tuple(profiles), tuple(rules), tuple(bids), tuple(utilities), tick)
    scale = 30 * max(games.LEVELS * tick, tick**0.5) if is_general else games.LEVELS * tick
    scenario = Scenario(bidders=bidders, items=items, **keys)
    return games.Case(partial(solve_threat, game, threat), scale, scenario, false_claim, threat)


def _sizes(choose, notion, is_general):
    """Bidders, items and the threat, small enough for every lie to be tried."""
    items = choose.choice([1, 1, 1, 2])
    is_roomy = items == 1 and not is_general
    bidders = choose.choice([2, 3, 3, 3, 4, 5] if is_roomy else [2, 3])
    liars = choose.choice([2, 2, 3]) if is_roomy and bidders < 5 else 2
    threat = Threat(
        "ex-post" if "post" in notion else "interim",
        coalition=min(liars, bidders) if "ring" in notion else 1,
        identities=liars if "names" in notion else 1,
    )
    return bidders, items, threat


def _rule(choose, seats, is_general):
    """A rule for up to this many seats. Half are second price with at most one twist."""
    rule = games.random_rule(choose, seats)
    if choose.random() < 0.5:
        rule = replace(rule, price="second", discounts=(0,) * seats, subsidy=0)
    if is_general and rule.ties == "shared":
        rule = replace(rule, ties="drawn")
    twists = [
        {},
        {},
        {"stipend": Fraction(choose.choice([1, 1, -1]), 4)},
        {"has_rebate": True},
        {"discounts": (*rule.discounts[:-1], Fraction(1, 2))},
    ]
    return replace(rule, **choose.choice(twists))
