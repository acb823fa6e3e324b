"""The same brute force for joint types, common values and any utility.

Means no longer suffice. Every outcome is played out, and what a bidder expects is conditioned on
her signal.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations

from second_opinion.solver import Solution, sell


@dataclass(frozen=True)
class GeneralGame:
    profiles: tuple  # of (each seat's signal, each seat's values, chance), in ticks
    rules: tuple  # pairs of a rule and its chance; ties are shared only if utilities are linear
    bids: tuple  # for each seat, every bid that she can make
    utilities: tuple  # for each seat, a kind and its number
    tick: float


def settle(utility, worth, price):
    """Her utility, what she pays, and what she adds to welfare. All amounts are money."""
    kind, number = utility
    surplus = worth - price
    if kind == "cost":
        return -worth - price, price, -worth
    if kind == "budget" and price > number:
        return -number, 0, 0
    if kind == "crra":
        return math.copysign(abs(surplus) ** (1 - number), surplus), price, worth
    if kind == "cara":
        return (1 - math.exp(-number * surplus)) / number, price, worth
    if kind == "loss averse":  # a user's own, whose welfare is utility plus payment
        felt = surplus * (number if surplus < 0 else 1)
        return felt, price, felt + price
    return surplus, price, worth


def play_out(game, bids):
    """Every outcome of one auction, as its chance, what each seat wins, and what each pays."""
    is_linear = all(kind in ("quasilinear", "cost") for kind, _ in game.utilities)
    orders = [None] if is_linear else list(permutations(range(len(bids))))
    return [
        (chance / len(orders), *sell(rule, bids, order))
        for rule, chance in game.rules
        for order in orders
    ]


def most_welfare(game):
    """Each item goes to the buyer who values it most. A seller could only lose by it."""
    buyers = [seat for seat, (kind, _) in enumerate(game.utilities) if kind != "cost"]
    return game.tick * sum(
        odds * max((values[seat][item] for seat in buyers), default=0)
        for _, values, odds in game.profiles
        for item in range(len(values[0]))
    )


def solve_general(game):
    seats, outcomes = range(len(game.bids)), cache(partial(play_out, game))

    def expected(seat, bid, profiles):
        """Sums of `settle`, weighted by chance, against truthful rivals."""
        totals = [0.0, 0.0, 0.0]
        for signals, values, odds in profiles:
            for chance, won, paid in outcomes((*signals[:seat], bid, *signals[seat + 1 :])):
                worth = sum(v * share for v, share in zip(values[seat], won[seat], strict=True))
                amounts = float(worth) * game.tick, float(paid[seat]) * game.tick
                for place, part in enumerate(settle(game.utilities[seat], *amounts)):
                    totals[place] += float(odds * chance) * part
        return totals

    means, maxima, revenue, welfare = [], [], 0, 0
    for seat in seats:
        by_signal, mean, worst = defaultdict(list), 0, 0
        for profile in game.profiles:
            by_signal[profile[0][seat]].append(profile)
        for signal, profiles in by_signal.items():
            truthful, paid, worth = expected(seat, signal, profiles)
            gain = max(expected(seat, bid, profiles)[0] for bid in game.bids[seat]) - truthful
            gain *= gain > 1e-12
            mean, worst = mean + gain, max(worst, gain / sum(odds for *_, odds in profiles))
            revenue, welfare = revenue + paid, welfare + worth
        means.append(mean)
        maxima.append(worst)
    return Solution(means, maxima, revenue, welfare, most_welfare(game))
