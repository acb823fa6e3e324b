"""Welfare maximisation with VCG payments, for unit demand and for tables over bundles.

Each bidder pays the welfare that her presence costs the others. Nobody is given something that
adds nothing to her value. Ties are settled in a fixed way, which `shuffled` makes fair.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from rlamech.core.arrays import Floats, Ints
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.numerics.linear import kernel_input
from rlamech.core.numerics.ranking import ranking

MAX_VCG_ITEMS = 14  # an auction of bundles takes about 2n·3^m steps


def shuffled(values: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Put the bidders in a random order. Return their values, and the order that undoes it."""
    order, places = ranking(np.zeros(values.shape[:2]), rng.random(values.shape[:2]))
    return values[np.arange(len(values))[:, None], order], places


def random_order(rng: np.random.Generator, batch: int, bidders: int) -> Ints:
    """Draw an order of the bidders for each auction, by which ties are broken."""
    return rng.random((batch, bidders)).argsort(axis=1)


def vcg_matching(values: Floats) -> tuple[Ints, Floats]:
    """Return each bidder's item, or −1, and her payment: (batch, n, m) -> two (batch, n).

    With unit demand, VCG payments are the lowest prices at which nobody envies a winner
    (Leonard, 1983). So one matching suffices, in place of one for each absent bidder.
    """
    worth = np.maximum(_checked(values), 0.0)
    batch, bidders, items = worth.shape
    pairs = np.empty((batch, 2, min(bidders, items)), dtype=np.int64)
    for entry, table in enumerate(-worth):
        pairs[entry] = linear_sum_assignment(table)
    entries, winners, sold = np.arange(batch)[:, None], pairs[:, 0], pairs[:, 1]

    won, payments = np.zeros((batch, bidders)), np.zeros((batch, bidders))
    won[entries, winners] = worth[entries, winners, sold]
    envy = np.take_along_axis(worth, sold[:, None], axis=2) - won[..., None]
    for _ in range(sold.shape[1]):  # Bellman-Ford: a chain of envy visits each item at most once
        prices = np.minimum((envy + payments[..., None]).max(axis=1), won[entries, winners])
        if np.array_equal(prices, payments[entries, winners]):
            break
        payments[entries, winners] = prices

    assigned = np.full((batch, bidders), -1, dtype=np.int64)
    assigned[entries, winners] = np.where(won[entries, winners] > 0, sold, -1)
    return assigned, payments


def matched_welfare(values: Floats) -> Floats:
    """Return the highest welfare with one item for each bidder: (batch, n, m) -> (batch,)."""
    worths = np.maximum(values, 0.0)
    return np.array([table[linear_sum_assignment(table, maximize=True)].sum() for table in worths])


def vcg_bundles(values: Floats) -> tuple[Ints, Floats]:
    """Return each bidder's bundle, as a bit mask, and payment: (batch, n, 2^m) -> two (batch, n).

    Tables need not be monotone, and items may stay unsold.
    """
    tables = _checked(values)
    items = tables.shape[2].bit_length() - 1
    if tables.shape[2] != 2**items:
        raise InputError(f"a table over bundles has 2^m entries, not {tables.shape[2]}")
    require_within(items, MAX_VCG_ITEMS, "items in a VCG auction of bundles")
    return _divide_items(kernel_input(tables))


def _checked(values: Floats) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != 3 or 0 in array.shape[1:]:
        raise InputError(f"values must be (batch, bidders, options), not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("values must be finite")
    return array


@compiled()
def _divide_items(values: Floats) -> tuple[Ints, Floats]:
    batch, bidders, size = values.shape
    masks, payments = np.zeros((batch, bidders), np.int64), np.zeros((batch, bidders))
    # The best welfare from each set of items, for the bidders before i, and for i and later ones.
    before, after = np.zeros((bidders + 1, size)), np.zeros((bidders + 1, size))
    for entry in range(batch):
        tables = values[entry]
        for i in range(bidders - 1):
            j = bidders - 1 - i
            for stock in range(size):
                before[i + 1, stock] = _best_share(tables[i], before[i], stock)[0]
                after[j, stock] = _best_share(tables[j], after[j + 1], stock)[0]

        stock, welfare = size - 1, 0.0
        for i in range(bidders - 1, -1, -1):
            masks[entry, i] = _best_share(tables[i], before[i], stock)[1]
            stock ^= masks[entry, i]
            welfare += tables[i, masks[entry, i]]
        for i in range(bidders):
            own = tables[i, masks[entry, i]]
            without = _best_share(before[i], after[i + 1], size - 1)[0]
            # The limits hold in exact arithmetic; they are applied against rounding.
            payments[entry, i] = max(0.0, min(without - (welfare - own), own - tables[i, 0]))
    return masks, payments


@compiled()
def _best_share(own: Floats, others: Floats, stock: int) -> tuple[float, int]:
    """Split `stock` in the best way. Return the welfare, and the least mask that `own` takes."""
    best, choice, share = own[0] + others[stock], 0, 0
    while share != stock:
        share = (share - stock) & stock  # the next subset, in increasing order
        welfare = own[share] + others[stock ^ share]
        if welfare > best:
            best, choice = welfare, share
    return best, choice
