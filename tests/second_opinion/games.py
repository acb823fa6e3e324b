"""Seeded random games, each as a description for the solver and as a scenario for the audit.

The mechanisms are written as users write them: with draws for each call or each auction, from
`rng` or from elsewhere, with payments made as lotteries, and in float32.
"""

import itertools
import random
from collections.abc import Callable
from dataclasses import astuple, dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from rlamech import Scenario
from second_opinion.solver import ALONE, Game, Rule, Solution, Threat, solve

LEVELS = 6  # of a value, in ticks


@dataclass(frozen=True)
class Style:
    """How the mechanism is written. None of it changes the expected outcome."""

    tick: float
    dtype: type
    draws: str  # which rule applies, and who wins a tie: for each "auction" or each "call"
    source: str  # "rng", "global", "held" or "hidden"
    charge_chance: float  # a payment is made with this chance, and is that much larger
    subsidy_chance: float


@dataclass(frozen=True)
class Case:
    solve: Callable[[], Solution]  # in money
    scale: float  # about the most that is at stake
    scenario: Scenario
    false_claim: str | None = None  # a declaration that is untrue, for which it may be refused
    threat: Threat = ALONE
    strategies: dict | None = None  # by seat, for those who do not bid their values
    budget: int = 200_000


def random_case(seed):
    choose = random.Random(seed)
    bidders, items = choose.choice([1, 2, 2, 2, 3, 3, 5]), choose.choice([1, 1, 1, 2])
    items = 1 if bidders == 5 else items
    is_even = bidders == 5 or choose.random() < 0.5
    priors = [random_prior(choose, items) for _ in range(1 if is_even else bidders)]
    priors *= bidders // len(priors)
    odds = choose.choice([1, 1, Fraction(1, 2), Fraction(1, 10), Fraction(99, 100)])
    rules = [(random_rule(choose, bidders), chance) for chance in (odds, 1 - odds) if chance]
    style = random_style(choose)
    keys = {"mechanism": {"python": written_mechanism(rules, style, seed)}}
    tops = [max(values[item] for prior in priors for values, _ in prior) for item in range(items)]
    if choose.random() < 0.3:
        tops = [top + choose.randint(0, 3) for top in tops]
        keys["bids"] = {"high": [top * style.tick for top in tops]}
    bids = [list(itertools.product(*(range(top + 1) for top in tops)))] * bidders
    if choose.random() < 0.6:  # each bid then counts as the nearest type of her prior
        keys["robustify"] = {"delta": 0.0}
        bids = [[values for values, _ in prior] for prior in priors]
    keys["mechanism"]["symmetric"] = choose.random() < (0.5 if is_fair(rules) else 0.15)
    tables = [prior_table(prior, style.tick) for prior in priors]
    scenario = Scenario(bidders=bidders, items=items, prior=tables, **keys)
    game = Game(tuple(priors), tuple(rules), tuple(bids))
    return Case(
        partial(_solve_in_money, game, style.tick),
        LEVELS * style.tick,
        scenario,
        "symmetric" if keys["mechanism"]["symmetric"] and not is_fair(rules) else None,
    )


def _solve_in_money(game, tick):
    return Solution(*(tick * np.array(part, dtype=float) for part in astuple(solve(game))))


def is_fair(rules):
    return all(rule.ties != "first seat" and len(set(rule.discounts)) == 1 for rule, _ in rules)


def prior_table(prior, tick):
    return {
        "kind": "discrete",
        "types": [[value * tick for value in values] for values, _ in prior],
        "probabilities": [float(chance) for _, chance in prior],
    }


def random_style(choose):
    return Style(
        tick=choose.choice([0.2, 0.2, 0.003, 70.0]),
        dtype=choose.choice([np.float64, np.float32]),
        draws=choose.choice(["auction", "call"]),
        source=choose.choice(["rng", "rng", "rng", "global", "held", "hidden"]),
        charge_chance=choose.choice([1, 1, 1, 1, 0.5, 0.01, 1e-4]),
        subsidy_chance=choose.choice([1, 1, 0.1, 1e-3]),
    )


def random_prior(choose, items, levels=LEVELS):
    top = choose.randint(2, levels - 1)
    types = choose.sample(
        list(itertools.product(range(top + 1), repeat=items)), choose.randint(2, 3)
    )
    weights = [choose.choice([1, 10, 20, 40]) for _ in types]
    return tuple((t, Fraction(w, sum(weights))) for t, w in zip(types, weights, strict=True))


def random_rule(choose, bidders):
    discounts = [Fraction(0)] * bidders
    if choose.random() < 0.2:
        discounts[choose.randrange(bidders)] = Fraction(1, 2)
    return Rule(
        price=choose.choice(["second", "second", "second", "first", "half", "all-pay"]),
        reserve=choose.choice([0, 0, 1, 2]),
        ties=choose.choice(["shared", "shared", "drawn", "first seat"]),
        discounts=tuple(discounts),
        lucky_bid=choose.randrange(LEVELS),
        subsidy=choose.choice([0, 0, 0, 1]),
    )


def written_mechanism(rules, style, seed):
    held, calls = np.random.default_rng(seed), itertools.count()
    source = {
        "rng": lambda rng: rng,
        "global": lambda rng: np.random,
        "held": lambda rng: held,
        "hidden": lambda rng: np.random.default_rng([seed, next(calls)]),
    }[style.source]

    def auction(bids, rng):
        rng = source(rng)
        ticks = np.floor(bids.astype(style.dtype) / style.dtype(style.tick) + 1e-3)
        rows = len(bids) if style.draws == "auction" else 1
        won, paid = _run(rules[0][0], style, ticks, rows, rng)
        if len(rules) > 1:
            other_won, other_paid = _run(rules[1][0], style, ticks, rows, rng)
            is_first = rng.random((rows, 1)) < float(rules[0][1])
            won = np.where(is_first[..., None], won, other_won)
            paid = np.where(is_first, paid, other_paid)
        return won, paid * style.dtype(style.tick)

    return auction


def _run(rule, style, ticks, rows, rng):
    def by_lottery(amounts, chance):
        return amounts if chance == 1 else amounts * (rng.random(amounts.shape) < chance) / chance

    bidders = ticks.shape[1]
    won = (ticks == ticks.max(axis=1, keepdims=True)) & (ticks >= rule.reserve)
    if rule.ties != "shared":
        luck = rng.random((rows, bidders)) if rule.ties == "drawn" else -np.arange(bidders)[None]
        ranks = np.where(won, luck[..., None], -np.inf)
        won &= ranks == ranks.max(axis=1, keepdims=True)
    won = (won / np.maximum(won.sum(axis=1, keepdims=True), 1)).astype(style.dtype)
    second = np.sort(ticks, axis=1)[:, [-2]] if bidders > 1 else 0 * ticks
    due = {
        "first": won * ticks,
        "second": won * np.maximum(second, rule.reserve),
        "half": won * ticks / 2,
        "all-pay": ticks,
    }[rule.price].sum(axis=2) * (1 - np.array(rule.discounts[:bidders], dtype=style.dtype))
    paid = by_lottery(due, style.charge_chance)
    if rule.subsidy:
        lucky = (ticks[:, :, 0] == rule.lucky_bid) * style.dtype(rule.subsidy)
        paid = paid - by_lottery(lucky, style.subsidy_chance)
    if rule.has_rebate and bidders > 2:
        others = [np.sort(np.delete(ticks, seat, axis=1), axis=1) for seat in range(bidders)]
        paid = paid - np.stack([bids[:, -2].sum(axis=1) for bids in others], axis=1) / bidders
    return won, paid - style.dtype(rule.stipend)
