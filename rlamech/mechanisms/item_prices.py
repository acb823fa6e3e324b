"""Prices on items that come near to clearing a market for bundles.

They are the dual of the linear relaxation of winner determination, found by column generation.
The program has a row for each item and bidder and no more, so a small simplex method that keeps its
basis solves it in far less time than a general solver takes to start. The prices only guide a
search: any others would give the same allocation, more slowly.
"""

from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.bundle_table import MAX_TABLE_ITEMS, BundleTable
from rlamech.core.compiled import compiled

_HALF = MAX_TABLE_ITEMS // 2  # a bundle's price is looked up in two halves
_MOST_PASSES, _MOST_PIVOTS = 40, 2_000
_NEW_BUNDLES = 24  # from one bidder, in one pass
_TOLERANCE = 1e-9


def clearing_prices(tables: Sequence[BundleTable], items: int) -> tuple[Floats, list[Floats]]:
    """Return prices as `bundle_price` reads them, and the best surplus in each table's rows."""
    size = items + len(tables)
    inverse, costs, duals = np.eye(size), np.zeros(size), np.zeros(size)
    supply = 1 + 1e-6 * np.sqrt(np.arange(size) + 2.0)  # uneven, so that no pivot stalls
    pool: list[tuple[Ints, Floats, Ints]] = []
    for _ in range(_MOST_PASSES):
        prices = _price_halves(duals[:items])
        tops = []
        known = len(pool)
        for row, table in enumerate(tables, items):
            top, bundles, values = _better_bundles(
                table.rows, table.columns, table.values, prices, duals[row]
            )
            tops.append(top)
            if len(bundles):
                pool.append((bundles, values, np.full(len(bundles), row)))
        if len(pool) == known:
            break
        bundles, values, owners = map(np.concatenate, zip(*pool, strict=True))
        duals = _simplex(bundles, values, owners, items, inverse, supply, costs)
    return prices, tops


@compiled(inline="always")
def bundle_price(prices: Floats, bundle: int) -> float:
    return prices[0, bundle & (2**_HALF - 1)] + prices[1, bundle >> _HALF]


@compiled()
def _price_halves(item_prices: Floats) -> Floats:
    prices = np.zeros((2, 2**_HALF))
    for item, price in enumerate(item_prices):
        half, bit = prices[item // _HALF], 1 << item % _HALF
        for bundle in range(bit):
            half[bit + bundle] = half[bundle] + (price if price > 0 else 0.0)
    return prices


@compiled(fastmath={"nnan", "nsz", "reassoc"})
def _better_bundles(
    rows: Ints, columns: Ints, values: Floats, prices: Floats, surplus: float
) -> tuple[Floats, Ints, Floats]:
    """Return the best surplus in each row, and some bundles that beat `surplus`, with values."""
    column_prices, tops = np.empty(len(columns)), np.empty(len(rows))
    for column in range(len(columns)):
        column_prices[column] = bundle_price(prices, columns[column])
    for row in range(len(rows)):
        row_price = bundle_price(prices, rows[row])
        tops[row] = _largest_difference(values[row], column_prices) - row_price
    better = np.flatnonzero(tops > surplus + 1e3 * _TOLERANCE * np.abs(values[:, -1]).max())
    if len(better) > _NEW_BUNDLES:
        better = better[np.argpartition(-tops[better], _NEW_BUNDLES)[:_NEW_BUNDLES]]
    bundles, worths = np.empty(len(better), np.int64), np.empty(len(better))
    for place, top in enumerate(better):
        best = np.argmax(values[top] - column_prices)
        bundles[place], worths[place] = rows[top] | columns[best], values[top, best]
    return tops, bundles, worths


@compiled(inline="always")
def _largest_difference(values: Floats, prices: Floats) -> float:
    """Four running maxima, since one would wait for itself at every step."""
    a = b = c = d = values[0] - prices[0]
    whole = len(values) // 4 * 4
    for at in range(0, whole, 4):
        a, b = max(a, values[at] - prices[at]), max(b, values[at + 1] - prices[at + 1])
        c, d = max(c, values[at + 2] - prices[at + 2]), max(d, values[at + 3] - prices[at + 3])
    for at in range(whole, len(values)):
        a = max(a, values[at] - prices[at])
    return max(a, b, c, d)


@compiled()
def _simplex(
    bundles: Ints,
    values: Floats,
    owners: Ints,
    items: int,
    inverse: Floats,
    levels: Floats,
    costs: Floats,
) -> Floats:
    """Return the duals for these bids. The last three arrays are a basis, which is updated."""
    size, tolerance = len(levels), _TOLERANCE * values.max()
    duals, direction = np.zeros(size), np.empty(size)
    for _ in range(_MOST_PIVOTS):
        duals[:] = 0.0
        for row in range(size):
            for column in range(size):
                duals[column] += costs[row] * inverse[row, column]
        prices, best, entering = _price_halves(duals[:items]), tolerance, -1
        if duals.min() < -tolerance:  # an item is better left unsold, or a bidder unserved
            direction[:], cost = inverse[:, duals.argmin()], 0.0
        else:
            for bid in range(len(bundles)):
                gain = values[bid] - bundle_price(prices, bundles[bid]) - duals[owners[bid]]
                if gain > best:
                    best, entering = gain, bid
            if entering < 0:
                break
            direction[:], cost = inverse[:, owners[entering]], values[entering]
            for item in range(items):
                if bundles[entering] >> item & 1:
                    for row in range(size):
                        direction[row] += inverse[row, item]
        leaving, step = -1, np.inf
        for row in range(size):
            if direction[row] > 1e-7 and levels[row] < step * direction[row]:
                leaving, step = row, levels[row] / direction[row]
        if leaving < 0:
            break
        for column in range(size):
            inverse[leaving, column] /= direction[leaving]
        for row in range(size):
            if row != leaving:
                levels[row] -= step * direction[row]
                for column in range(size):
                    inverse[row, column] -= direction[row] * inverse[leaving, column]
        levels[leaving], costs[leaving] = step, cost
    return duals
