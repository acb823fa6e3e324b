"""Seeded random games with correlated types, common values, and utilities that are not linear."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction
from functools import partial
from math import prod

import numpy as np

from rlamech import Scenario
from second_opinion.games import (
    LEVELS,
    Case,
    Style,
    prior_table,
    random_prior,
    random_rule,
    written_mechanism,
)
from second_opinion.general_solver import GeneralGame, solve_general


def random_general_case(seed):
    choose = random.Random(f"general {seed}")
    bidders, items = choose.choice([2, 2, 3]), choose.choice([1, 1, 2])
    tick, types = (
        choose.choice([0.2, 0.003, 70.0]),
        choose.choice(["independent", "joint", "signals"]),
    )
    odds = choose.choice([1, 1, Fraction(1, 2), Fraction(1, 10)])
    rules = [
        (replace(random_rule(choose, bidders), ties=choose.choice(["drawn", "first seat"])), chance)
        for chance in (odds, 1 - odds)
        if chance
    ]
    dtype, draws = choose.choice([np.float64, np.float32]), choose.choice(["auction", "call"])
    keys = {"mechanism": written_mechanism(rules, Style(tick, dtype, draws, "rng", 1, 1), seed)}

    priors = [random_prior(choose, items) for _ in range(bidders)]
    if types == "independent":
        profiles = independent_profiles(priors)
        keys["prior"] = [prior_table(prior, tick) for prior in priors]
        for table in keys["prior"]:
            table["types"] = np.array(table["types"])
    else:
        profiles = joint_profiles(choose, priors, types == "signals")
        keys["prior"] = written_draw(profiles, tick, types == "signals")
    tops = np.max([[signals, values] for signals, values, _ in profiles], axis=(0, 1, 2))
    bids = [list(itertools.product(*(range(top + 1) for top in tops)))] * bidders
    if types == "independent" and choose.random() < 0.6:
        keys["robustify"] = {"delta": 0.0}  # each bid then counts as the nearest type of her prior
        bids = [[values for values, _ in prior] for prior in priors]

    utilities = [random_utility(choose, tick) for _ in range(choose.choice([1, bidders]))]
    scenario = Scenario(
        bidders=bidders, items=items, utility=list(map(utility_table, utilities)), **keys
    )
    utilities *= bidders // len(utilities)
    game = GeneralGame(tuple(profiles), tuple(rules), tuple(bids), tuple(utilities), tick)
    return Case(partial(solve_general, game), 30 * max(LEVELS * tick, tick**0.5), scenario)


def independent_profiles(priors):
    return [
        (*[tuple(values for values, _ in drawn)] * 2, prod(chance for _, chance in drawn))
        for drawn in itertools.product(*priors)
    ]


def joint_profiles(choose, priors, has_signals):
    weights, profiles = [choose.choice([1, 10, 20, 40]) for _ in range(choose.randint(3, 6))], []
    for weight in weights:
        signals = tuple(choose.choice(prior)[0] for prior in priors)
        common = tuple(choose.randrange(LEVELS) for _ in signals[0])
        values = (common,) * len(priors) if has_signals else signals
        profiles.append((signals, values, Fraction(weight, sum(weights))))
    return profiles


def written_draw(profiles, tick, has_signals):
    signals, values, chances = (np.array(part, dtype=float) for part in zip(*profiles, strict=True))

    def draw(rng, count):
        rows = rng.choice(len(chances), count, p=chances)
        return (tick * signals[rows], tick * values[rows]) if has_signals else tick * signals[rows]

    return draw


def random_utility(choose, tick):
    return choose.choice(
        [
            ("quasilinear", None),
            ("cost", None),
            ("crra", choose.choice([0.2, 0.5])),
            ("cara", choose.choice([0.1, 0.4]) / tick),
            ("budget", (choose.randint(1, 4) + 0.1) * tick),
            ("loss averse", 2.5),
        ]
    )


def utility_table(utility):
    kind, number = utility

    def loss_averse(values, allocation, payments):
        surplus = (values * allocation).sum(axis=1) - payments
        return 7 + np.where(surplus < 0, number * surplus, surplus)

    if kind == "loss averse":
        return {"python": loss_averse}
    return {"kind": kind, "limit" if kind == "budget" else "aversion": number}
