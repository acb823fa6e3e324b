"""Reading ratings of any layout, from a file or a data frame."""

from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core import limits
from rlamech.core.arrays import Bools, Ints
from rlamech.core.errors import InputError
from rlamech.experiments.data.dense import read_dense
from rlamech.experiments.data.layout import LongColumns, find_long_columns
from rlamech.experiments.data.missing import find_missing
from rlamech.experiments.data.ratings import Ratings, RatingsOptions, from_triples
from rlamech.io.tables import TRUTHFUL_BIDS
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.table import Table, open_table
from rlamech.io.tables.triples import Entries, note_ignored, read_entries


def read_ratings(data: str | Path | Any, options: RatingsOptions) -> Ratings:
    with open_table(data, "ratings", options) as table:
        columns = find_long_columns(table, options)
        ratings = _read_long(table, columns, options) if columns else read_dense(table, options)
    row, who = ("bid", "bidder") if ratings.are_bids else ("rating", "user")
    if ratings.repeats:
        note = f"{ratings.repeats:,} {row}(s) repeat a {who} and item: "
        note += f"the {options.repeats} is used"
        if ratings.are_bids and options.repeats not in ("max", "min"):
            note += ". Where bids are raised, set repeats to max"
        table.notes.append(note)
    if ratings.are_bids:
        table.notes.append(TRUTHFUL_BIDS)
    users, items = ratings.matrix.shape
    layout = f"one {row if columns else who} a row"
    summary = f"{layout}: {users:,} {who}s, {items:,} items, {ratings.matrix.nnz:,} {row}s"
    return replace(ratings, understood=tuple(table.log(summary)))


def _read_long(table: Table, columns: LongColumns, options: RatingsOptions) -> Ratings:
    """Read a table with a row for each rating, or for each bid."""
    user, item, rating, are_bids = columns
    words = ("bidders", "items", "bids") if are_bids else ("users", "items", "ratings")
    places = table.label(user), table.labels(item), table.label(rating)
    table.notes.append("{0} are in {3}, {1} in {4}, {2} in {5}".format(*words, *places))
    note_ignored(table, [user, *item, rating])
    coders = {user: IdCoder(limits.MAX_USERS, f"users in {table.name}")}
    coders |= {column: IdCoder(limits.MAX_ITEMS, f"items in {table.name}") for column in item}
    entries = read_entries(table, coders, rating, [str(word).lower() for word in options.missing])
    users, user_ids, values = entries.codes[user], entries.ids[user], entries.values
    keep = ~np.isnan(values)
    if not keep.all():
        table.notes.append(f"{len(keep) - keep.sum():,} row(s) have no {words[2][:-1]}")
    if not are_bids:
        for column, ids in entries.ids.items():
            if ids[0] == "":
                line = entries.lines[entries.codes[column].argmin()]
                raise InputError(f"{table.place(line, column)}: the id is empty")
    elif (is_unknown := entries.are_unknown(user)).any():
        table.notes.append(f"left out {np.sum(is_unknown & keep):,} bid(s) that name no bidder")
        keep &= ~is_unknown
        users, user_ids = _only_those_of(~is_unknown, users, user_ids)
    items, item_ids = entries.codes[item[0]], entries.ids[item[0]]
    if are_bids or len(item) > 1:
        items, item_ids = _auctions(table, entries, item, keep)
    del entries
    if not keep.all():
        items, item_ids = _only_those_of(keep, items, item_ids)
    if options.missing or not are_bids:  # 99 is a bid like any other
        keep[keep] = ~find_missing(table, values[keep], options, None)
    if not keep.all():
        users, items, values = users[keep], items[keep], values[keep]
    for kind, ids in (("user", user_ids), ("item", item_ids)):
        if len({name.lstrip("0").lower() for name in ids}) < len(ids):
            table.notes.append(
                f"{kind} ids that differ only in case or leading zeros are kept apart"
            )
    matrix = from_triples(users, items, values, (len(user_ids), len(item_ids)), options.repeats)
    return Ratings(matrix, tuple(item_ids), len(values) - matrix.nnz, are_bids=are_bids)


def _auctions(
    table: Table, entries: Entries, key: tuple[int, ...], keep: Bools
) -> tuple[Ints, list[str]]:
    """Number the auctions that the columns of `key` name together, and name them, as in "7/2"."""
    auctions = entries.auctions(table, key, keep)
    _, firsts, codes = np.unique(auctions, return_index=True, return_inverse=True)
    limits.require_within(len(firsts), limits.MAX_ITEMS, f"items in {table.name}")
    return codes, ["/".join(entries.ids[c][entries.codes[c][row]] for c in key) for row in firsts]


def _only_those_of(rows: Bools, codes: Ints, ids: list[str]) -> tuple[Ints, list[str]]:
    """Keep the ids that occur in `rows`, and number them anew."""
    occurs = np.bincount(codes[rows], minlength=len(ids)) > 0
    return (np.cumsum(occurs, dtype=np.int32) - 1)[codes], list(compress(ids, occurs))
