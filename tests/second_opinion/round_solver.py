"""The exact regret of a small finite game in rounds, by backward induction.

The seller has a hidden state. Each round cuts the bids into levels and makes a draw. A table
then gives each seat's share, payment and signal, and the next state. Amounts are in ticks.

A liar remembers all that she has seen and done, and never sees the state, a draw, or a value that
is yet to come. Each of her information sets is a belief: the chance of each `World`, given her
history. Its worth is that of her best bid, summed over the information sets to which it leads.
Only the level of a bid matters to the seller or a rival, so she tries the lowest bid of each.

It shares no code with the audit, nor with the mechanisms and strategies that the audit is given.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import inf, prod
from typing import NamedTuple

import numpy as np

from second_opinion.solver import Solution

HIGH_PRICE = 1.25  # between two payments that can occur


class Tables(NamedTuple):
    """Arrays indexed by round, state, each seat's level and the draw. All draws are as likely."""

    shares: np.ndarray  # and then by seat
    payments: np.ndarray  # and then by seat
    signals: np.ndarray  # and then by seat; 0 or 1
    states: np.ndarray


@dataclass(frozen=True)
class Reaction:
    """A strategy. She bids her value at first, and then by its level and by whether she is roused.

    What rouses her depends on what is shown: a signal of 1, a win, a high price, or a bid in the
    top level from the seat before hers.
    """

    levels: tuple  # that she bids, if calm and if roused, for each level of her value
    stays_roused: bool = False


@dataclass(frozen=True)
class RoundGame:
    priors: tuple  # for each seat, pairs of a value and its chance
    floors: tuple  # the lowest bid of each level, from 0 up
    tables: Tables
    weights: tuple  # of each round
    shows: str  # her "signal"; or "outcome", "price" or "bids", as in [repeat]
    reactions: tuple  # for each seat, a Reaction, or None if she bids her value
    starts: tuple = (1.0,)  # the chance of each first state
    is_start_public: bool = False
    is_fresh: bool = False
    budget: float = inf


class World(NamedTuple):
    state: int
    values: tuple
    roused: tuple
    money: tuple


def solve_rounds(game, tick=1.0):
    seats = range(len(game.priors))
    means, maxima, revenue, welfare = [], [], 0.0, 0.0
    for seat in seats:
        worth, mean, worst = _worth_of_beliefs(game, seat), 0.0, 0.0
        for chance, belief in _first_beliefs(game, seat):
            (best, _), (played, paid) = worth(0, belief, True), worth(0, belief, False)
            gain = best - played if best - played > 1e-10 else 0.0
            mean, worst = mean + chance * gain, max(worst, gain)
            revenue, welfare = revenue + chance * paid, welfare + chance * (played + paid)
        means.append(tick * mean)
        maxima.append(tick * worst)
    most = sum(game.weights) * sum(chance * max(values) for values, chance in _profiles(game))
    return Solution(means, maxima, tick * revenue, tick * welfare, tick * most)


def _profiles(game):
    return [
        (tuple(value for value, _ in drawn), float(prod(chance for _, chance in drawn)))
        for drawn in product(*game.priors)
    ]


def _first_beliefs(game, seat):
    known, count = defaultdict(dict), len(game.priors)
    for (state, odds), (values, chance) in product(enumerate(game.starts), _profiles(game)):
        world = World(state, values, (False,) * count, (game.budget,) * count)
        known[values[seat], state if game.is_start_public else None][world] = odds * chance
    return map(_normalised, known.values())


def _normalised(chances):
    """The total of these chances, and the belief. Rounding lets equal beliefs share their work."""
    total = sum(chances.values())
    return total, frozenset((key, round(chance / total, 14)) for key, chance in chances.items())


def _worth_of_beliefs(game, seat):
    """A function that gives her utility and her payments from a round on, if she lies or not."""
    profiles = _profiles(game)

    @cache
    def play(turn, world, lie):
        return _play_round(game, turn, world, seat, lie)

    @cache
    def worth(turn, belief, lies):
        return max(worth_of_bid(turn, belief, bid) for bid in (game.floors if lies else [None]))

    def worth_of_bid(turn, belief, lie):
        utility, paid, following = 0.0, 0.0, defaultdict(lambda: defaultdict(float))
        for world, chance in belief:
            share, payment, results = play(turn, world, lie)
            utility += chance * game.weights[turn] * (world.values[seat] * share - payment)
            paid += chance * game.weights[turn] * payment
            for odds, seen, after in results:
                following[seen][after] += chance * odds
        for worlds in following.values():
            for chance, after in map(_normalised, with_next_values(worlds)):
                later_utility, later_paid = worth(turn + 1, after, lie is not None)
                utility, paid = utility + chance * later_utility, paid + chance * later_paid
        return utility, paid

    def with_next_values(worlds):
        """The worlds of the next round, in a group for each value that she may then have."""
        if not game.is_fresh:
            return [worlds]
        groups = defaultdict(dict)
        for ((state, _, roused, money), chance), (values, odds) in product(
            worlds.items(), profiles
        ):
            groups[values[seat]][World(state, values, roused, money)] = chance * odds
        return groups.values()

    return worth


def _play_round(game, turn, world, liar, lie):
    """Her mean share and payment, and for each draw its chance, what she sees and what follows."""
    seats = range(len(world.values))
    bids = [_stated_bid(game, turn, world, seat) for seat in seats]
    if lie is not None:
        bids[liar] = lie
    bids = tuple(map(min, bids, world.money))
    cell = (turn, world.state, *(_level(game, bid) for bid in bids))
    draws = list(zip(*(table[cell].tolist() for table in game.tables), strict=True))
    share = sum(shares[liar] for shares, *_ in draws) / len(draws)
    payment = sum(payments[liar] for _, payments, *_ in draws) / len(draws)
    if turn + 1 == len(game.weights):
        return share, payment, []

    results = []
    for shares, payments, signals, state in draws:
        own, price = (shares[liar], payments[liar]), max(payments)
        seen, is_rousing = {
            "signal": (signals[liar], [signal == 1 for signal in signals]),
            "outcome": (own, [won > 0 for won in shares]),
            "price": ((own, price), [price > HIGH_PRICE for _ in seats]),
            "bids": ((own, price, bids), [bids[seat - 1] >= game.floors[-1] for seat in seats]),
        }[game.shows]
        roused = tuple(
            reaction is not None and (now or (before and reaction.stays_roused))
            for reaction, before, now in zip(game.reactions, world.roused, is_rousing, strict=True)
        )
        money = tuple(left - paid for left, paid in zip(world.money, payments, strict=True))
        after = World(state, None if game.is_fresh else world.values, roused, money)
        results.append((1 / len(draws), seen, after))
    return share, payment, results


def _stated_bid(game, turn, world, seat):
    reaction, value = game.reactions[seat], world.values[seat]
    if reaction is None or turn == 0:
        return value
    return game.floors[reaction.levels[world.roused[seat]][_level(game, value)]]


def _level(game, bid):
    return sum(bid >= floor for floor in game.floors[1:])
