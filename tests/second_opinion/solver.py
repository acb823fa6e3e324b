"""The exact regret and revenue of a small finite game, by brute force in rational numbers.

It shares no code with the audit, nor with the mechanisms that the audit is given: it reads the
description of a game and applies the rules to one auction at a time. Amounts are in ticks.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product
from math import prod


@dataclass(frozen=True)
class Rule:
    """How each item is sold."""

    price: str  # "first", "second", "half" or "all-pay"
    reserve: int
    ties: str  # "first seat"; or else evenly, in one way or another
    discounts: tuple  # the share of its price that each seat is spared
    lucky_bid: int  # whoever bids this on the first item...
    subsidy: int  # ...is paid this, on average
    stipend: Fraction = 0  # paid to every seat; a negative one is a fee
    has_rebate: bool = False  # each of n seats gets 1/n of the second highest of the other bids


@dataclass(frozen=True)
class Game:
    priors: tuple  # for each seat, pairs of a type and its chance
    rules: tuple  # pairs of a rule and its chance
    bids: tuple  # for each seat, every bid that she can make


@dataclass(frozen=True)
class Threat:
    """Who lies, knowing what. The fields are keywords of the audit."""

    notion: str = "interim"
    coalition: int = 1
    identities: int = 1


ALONE = Threat()


@dataclass(frozen=True)
class Solution:
    mean_regret: list  # for each seat, or for each ring in the order of `combinations`
    max_regret: list
    revenue: Fraction
    welfare: Fraction
    most_welfare: Fraction


def sell(rule, profile, priority=None):
    """Each seat's chance of each item, and her expected payment.

    With `priority`, an order of the seats, the earliest of those who tie wins.
    """
    seats = range(len(profile))
    shares, payments = [[] for _ in seats], [Fraction(0) for _ in seats]
    for bids in zip(*profile, strict=True):
        winners = [seat for seat in seats if bids[seat] == max(bids) >= rule.reserve]
        winners = winners[:1] if rule.ties == "first seat" else winners
        winners = sorted(winners, key=priority.index)[:1] if priority else winners
        for seat in seats:
            share = Fraction(1, len(winners)) if seat in winners else Fraction(0)
            rivals = [bid for other, bid in enumerate(bids) if other != seat]
            due = {
                "first": share * bids[seat],
                "second": share * max([rule.reserve, *rivals]),
                "half": share * bids[seat] / 2,
                "all-pay": Fraction(bids[seat]),
            }[rule.price]
            shares[seat].append(share)
            payments[seat] += due * (1 - rule.discounts[seat])
            if rule.has_rebate and len(rivals) > 1:
                payments[seat] -= Fraction(sorted(rivals)[-2], len(bids))
    for seat in seats:
        payments[seat] -= rule.subsidy * (profile[seat][0] == rule.lucky_bid) + rule.stipend
    return shares, payments


def solve(game):
    @cache
    def outcomes(profile):
        return [(chance, *sell(rule, profile)) for rule, chance in game.rules]

    def expected(seat, bid):
        """Her chance of each item and her payment, against truthful rivals."""
        shares, payment = [0] * len(bid), 0
        for drawn in product(*game.priors[:seat], [(bid, 1)], *game.priors[seat + 1 :]):
            odds = prod(chance for _, chance in drawn)
            for chance, won, paid in outcomes(tuple(values for values, _ in drawn)):
                shares = [a + odds * chance * b for a, b in zip(shares, won[seat], strict=True)]
                payment += odds * chance * paid[seat]
        return shares, payment

    means, maxima, revenue, welfare = [], [], 0, 0
    for seat, prior in enumerate(game.priors):
        menu, regrets = {bid: expected(seat, bid) for bid in game.bids[seat]}, []
        for values, chance in prior:
            utilities = {
                bid: sum(v * share for v, share in zip(values, shares, strict=True)) - payment
                for bid, (shares, payment) in menu.items()
            }
            regrets.append(max(utilities.values()) - utilities[values])
            revenue += chance * menu[values][1]
            welfare += chance * (utilities[values] + menu[values][1])
        means.append(sum(r * chance for r, (_, chance) in zip(regrets, prior, strict=True)))
        maxima.append(max(regrets))
    most = sum(
        prod(chance for _, chance in drawn)
        * sum(map(max, zip(*(values for values, _ in drawn), strict=True)))
        for drawn in product(*game.priors)
    )
    return Solution(means, maxima, revenue, welfare, most)
