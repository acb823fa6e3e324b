"""Signs that a table of values is a log of bids, or that a log's auctions have a longer key."""

import math
import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.io.tables.cells import is_missing, rough_values, shown
from rlamech.io.tables.columns import holds_text, ignoring, is_series, recurs
from rlamech.io.tables.options import Remedy, UnclearTable
from rlamech.io.tables.roles import (
    AUCTION,
    BID,
    GROUP,
    LOT,
    PARTY,
    PRICE,
    ROUND,
    SESSION,
    TIME,
    WIDEST_NAMED,
    Role,
)
from rlamech.io.tables.table import Table
from rlamech.io.tables.triples import combined

NAME_THE_COLUMNS = ("columns", ["BIDDER", "AUCTION", "AMOUNT"])
_KEY = Role(" ".join(role.words for role in (AUCTION, LOT, SESSION, ROUND, GROUP)))
_ROUND_NUMBER = re.compile(  # as in oTree's game.2.player.value, or in value_round2 or bid2
    r"(?<=\.)\d+(?=\.player\.)|(?:(?<![A-Za-z])(?i:round|period)|Round|Period|^(?i:bid))[\W_]?(\d+)"
)


def round_pattern(name: str) -> str | None:
    """Return a column's name with * for the number of its round, or None if it has none."""
    if found := _ROUND_NUMBER.search(name):
        start, end = found.span(found.lastindex or 0)
        return f"{name[:start]}*{name[end:]}"
    return None


def refuse_rounds(table: Table, values: Sequence[int], *, are_items: bool = False) -> None:
    """Ask about columns of `values` that are named for rounds.

    Where the rounds `are_items`, as in a fit, ask only if each has several columns.
    """
    named = {c: pattern for c in values if (pattern := round_pattern(table.names[c]))}
    patterns = list(dict.fromkeys(named.values()))
    if len(patterns) <= are_items:
        return
    likely = [each for each in patterns if re.search("(?i)bid|valu|cost|ask", each)] or patterns
    remedies: list[Remedy] = [("rounds", pattern) for pattern in likely[:3]]
    if are_items:
        remedies = [ignoring(table, *(c for c in values if named.get(c) != p)) for p in likely[:3]]
    cause = (
        f"{table.name}: the columns {likely[0]!r} may each hold one round's bids or values, and "
        "not every column an item's"
    )
    raise UnclearTable(cause, *remedies, ("layout", "dense"))


def refuse_log(table: Table, values: list[int], *, needs_ids: bool) -> None:
    """Ask about a column of `values` that may number rounds or auctions, or is named as a bid."""
    if not 1 < len(values) < WIDEST_NAMED or is_series(table, values):
        return
    named = [c for c in _KEY.find_all(table, values) if _is_whole(table, c)]
    keys = (key for size in (2, 3) for key in combinations(range(min(table.width, 5)), size))
    crossed = next((key for key in keys if set(key) & set(values) and _are_crossed(table, key)), ())
    bid = None if needs_ids else BID.find(table, values)
    if crossed:
        first = sorted(crossed, key=lambda c: (c in named, c in values))
        ids = list(dict.fromkeys(first + named))
    elif named or bid is not None:
        bidders = PARTY.find_all(table, range(table.width))[:1]
        ids = bidders + named if needs_ids and bidders else []  # a scenario finds them itself
    else:
        return
    amounts = [c for c in values if c not in (*ids, *named, *PARTY.find_all(table, values))]
    remedies: list[Remedy] = [
        ("columns", [table.key(column) for column in (*ids, amount)])
        for amount in (amounts[:3] if bid is None else [bid])
        if ids or not needs_ids
    ]
    if amounts:
        suspects = [c for c in dict.fromkeys([*ids, *named, bid]) if c is not None]
        cause = (
            f"{table.name}: by {table.labels(suspects)}, a row such as {shown(table.sample[0])} "
            "may be one bid, and not one bidder's values for several items. A log's columns are "
            "named in the order bidder, auction, amount"
        )
        raise UnclearTable(cause, *(remedies or [NAME_THE_COLUMNS]), ("layout", "dense"))


def _is_whole(table: Table, column: int) -> bool:
    return all(map(float.is_integer, rough_values(table.column(column))))


def _are_crossed(table: Table, columns: Sequence[int]) -> bool:
    """Whether nearly every combination of the ids in `columns` occurs, and just once."""
    rows = {tuple(row[column] for column in columns) for row in table.sample}
    if not 8 <= len(rows) == len(table.sample) or any(is_missing(c) for row in rows for c in row):
        return False
    sizes = [len(set(cells)) for cells in zip(*rows, strict=True)]
    are_ids = all(holds_text(table, column) or _is_whole(table, column) for column in columns)
    return are_ids and min(sizes) > 1 and len(rows) > 0.8 * math.prod(sizes)


def key_candidates(table: Table, columns: list[int]) -> list[int]:
    """Return a few columns that may be a further part of an auction's key."""
    prices = PRICE.find_all(table, columns)
    recurring = [
        column
        for column in columns[:WIDEST_NAMED]
        if column not in prices and recurs(table, column) and _is_whole(table, column)
    ]
    return list(dict.fromkeys(_KEY.find_all(table, columns) + recurring))[:10]


def check_key(
    table: Table,
    key: Sequence[int],
    column: int,
    codes: Ints,
    auctions: Ints,
    groups: Ints,
    bids: Floats,
    *,
    may_ask: bool,
) -> None:
    """Ask or warn if `column` parts auctions into smaller ones that several bidders share.

    `groups` numbers the pairs of auction and bidder. Rounds in which bids only rise, or only fall,
    are the steps of one auction.
    """
    parts, entrants = combined(auctions, codes).max() + 1, combined(groups, codes).max() + 1
    if parts == len(np.unique(auctions)) or entrants < 1.5 * parts:
        return
    is_named, is_round, is_time = (r.find(table, [column]) is not None for r in (_KEY, ROUND, TIME))
    pairs = groups.max() + 1
    parted = entrants - pairs  # of the bids that would be merged
    if not is_named and parted < max(1, 0.1 * pairs, 0 if is_time else 0.9 * (len(bids) - pairs)):
        return

    def is_steady(order: Ints) -> bool:
        is_step = (np.diff(groups[order]) == 0) & (np.diff(codes[order]) != 0)
        steps = np.sign(np.diff(bids[order])[is_step])
        return bool(abs(steps.sum()) >= 0.8 * np.abs(steps).sum())

    are_steps = is_steady(np.lexsort((codes, groups)))
    if are_steps and parted and (is_round or is_time):
        return
    remedies = [("auction", [table.key(c) for c in told]) for told in ((*key, column), key)]
    cause = f"{table.name}: {table.label(column)} may tell apart auctions that have the same "
    cause += table.labels(key)
    if may_ask and not (are_steps or is_steady(np.argsort(groups, kind="stable"))):
        raise UnclearTable(cause, *remedies)
    doubt = UnclearTable(f"Warning: {cause}, and is taken not to", *remedies)
    table.warnings.append(str(doubt))
