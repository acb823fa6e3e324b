"""Exact winner determination for bundles of up to 20 items.

Take any prices on items that are not negative. Welfare can be no more than all the prices, plus
each bidder's best surplus at them. An allocation falls short of that ceiling by the surplus that
each bidder forgoes, plus the prices of what stays unsold. So an allocation that is within some
allowance of the ceiling uses only bundles that forgo less than the allowance, and at good prices
those are few. A dynamic program tries them all, and the allowance doubles until it finds one. That
one is then the best of all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import BundleTable
from rlamech.core.compiled import compiled
from rlamech.mechanisms.item_prices import bundle_price, clearing_prices

_ROUNDING, _FIRST_ALLOWANCE = 1e-11, 2e-3  # of the ceiling


class Winners(NamedTuple):
    bundles: Ints  # one for each bidder; 0 if she gets nothing
    values: Floats


def best_allocation(tables: Sequence[BundleTable], items: int) -> Winners:
    """Maximise welfare. Items may stay unsold, and ties go by the order of the bidders."""
    winners = Winners(np.zeros(len(tables), np.int64), np.zeros(len(tables)))
    if not tables:
        return winners
    prices, tops = clearing_prices(tables, items)
    surpluses = [float(top.max()) for top in tops]
    ceiling = bundle_price(prices, 2**items - 1) + sum(surpluses)
    allowance = _ROUNDING * ceiling
    while ceiling > 0:
        options = [
            _near_best(table.rows, table.columns, table.values, prices, top, surplus, allowance)
            for table, top, surplus in zip(tables, tops, surpluses, strict=True)
        ]
        order = sorted(range(len(tables)), key=lambda bidder: len(options[bidder][0]))
        starts = np.cumsum([0, *(len(options[bidder][0]) for bidder in order)])
        bundles, values, forgone = map(
            np.concatenate, zip(*(options[i] for i in order), strict=True)
        )
        chosen = _pack(bundles, forgone, starts, prices, items, allowance)
        if len(chosen):
            winners.bundles[order], winners.values[order] = bundles[chosen], values[chosen]
            winners.bundles[winners.values <= 0] = 0
            break
        allowance = max(2 * allowance, _FIRST_ALLOWANCE * ceiling)
    return winners


@compiled()
def _near_best(
    rows: Ints,
    columns: Ints,
    values: Floats,
    prices: Floats,
    tops: Floats,
    surplus: float,
    allowance: float,
) -> tuple[Ints, Floats, Floats]:
    """Return the bundles that forgo at most `allowance`, with values and losses, least first."""
    near = np.flatnonzero(surplus - tops <= 2 * allowance)
    size, count = len(near) * len(columns), 0
    bundles, worths, forgone = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for row in near:
        for column in range(len(columns)):
            bundle, value = rows[row] | columns[column], values[row, column]
            loss = surplus - (value - bundle_price(prices, bundle))
            if loss <= allowance:
                bundles[count], worths[count], forgone[count] = bundle, value, loss
                count += 1
    order = np.argsort(forgone[:count], kind="mergesort")
    return bundles[order], worths[order], forgone[order]


@compiled()
def _pack(
    bundles: Ints, forgone: Floats, starts: Ints, prices: Floats, items: int, allowance: float
) -> Ints:
    """Choose an option for each bidder, with the least shortfall; none if above the allowance.

    Bidder i's options run from `starts[i]`. A state is the set of items that have been given out.
    """
    bidders, everything = len(starts) - 1, 2**items - 1
    wanted = np.zeros(bidders + 1, np.int64)  # by this bidder, or by a later one
    for bidder in range(bidders - 1, -1, -1):
        wanted[bidder] = wanted[bidder + 1]
        for option in range(starts[bidder], starts[bidder + 1]):
            wanted[bidder] |= bundles[option]
    # Of each state: its items, its shortfall so far, the state before it, and the option between.
    given, shortfalls, parents, choices = [0], [0.0], [0], [0]
    state_of, option_of = np.zeros(2**items, np.int32), np.zeros(0, np.int32)
    first = 0
    for bidder in range(bidders):
        start, stop = starts[bidder], starts[bidder + 1]
        last, is_indexed = len(given), False
        for state in range(first, last):
            taken, so_far = given[state], shortfalls[state]
            free = wanted[bidder] & ~taken
            tries = np.searchsorted(forgone[start:stop], allowance - so_far, side="right")
            by_subsets = tries > _subset_count(free)  # which bounds the work by 3^items
            if by_subsets and not is_indexed:
                option_of, is_indexed = np.full(2**items, -1, np.int32), True
                for option in range(stop - 1, start - 1, -1):
                    option_of[bundles[option]] = option
            share = 0
            for step in range(_subset_count(free) if by_subsets else tries):
                option = option_of[share] if by_subsets else start + step
                share = (share - free) & free  # the next subset
                if option < 0 or bundles[option] & taken:
                    continue
                after, shortfall = taken | bundles[option], so_far + forgone[option]
                unsold = bundle_price(prices, everything & ~after & ~wanted[bidder + 1])
                known = state_of[after]
                if shortfall + unsold > allowance:
                    continue
                if known < last:
                    state_of[after] = len(given)
                    given.append(after)
                    shortfalls.append(shortfall)
                    parents.append(state)
                    choices.append(option)
                elif shortfall < shortfalls[known]:
                    shortfalls[known], parents[known], choices[known] = shortfall, state, option
        first = last
    best, least = -1, np.inf
    for state in range(first, len(given)):
        total = shortfalls[state] + bundle_price(prices, everything & ~given[state])
        if total < least:
            best, least = state, total
    chosen = np.empty(bidders if best >= 0 else 0, np.int64)
    for bidder in range(len(chosen) - 1, -1, -1):
        chosen[bidder], best = choices[best], parents[best]
    return chosen


@compiled(inline="always")
def _subset_count(bundle: int) -> int:
    count = 1
    while bundle:
        bundle, count = bundle & (bundle - 1), 2 * count
    return count
