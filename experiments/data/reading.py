"""Reading ratings of any layout, from a file or a data frame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core import limits
from rlamech.experiments.data.dense import read_dense
from rlamech.experiments.data.layout import LongColumns, find_long_columns
from rlamech.experiments.data.missing import find_missing
from rlamech.experiments.data.ratings import Ratings, RatingsOptions, from_triples
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.roles import TRUTHFUL_BIDS
from rlamech.io.tables.table import Table, open_table
from rlamech.io.tables.triples import read_entries


def read_ratings(data: str | Path | Any, options: RatingsOptions) -> Ratings:
    with open_table(data, "ratings", options) as table:
        columns = find_long_columns(table, options)
        ratings = _read_long(table, columns, options) if columns else read_dense(table, options)
    row, who = ("bid", "bidder") if ratings.are_bids else ("rating", "user")
    if ratings.repeats:
        note = f"{ratings.repeats:,} {row}(s) repeat a {who} and item: "
        note += f"the {options.repeats} is used"
        if ratings.are_bids and options.repeats != "max":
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
    places = map(table.label, (user, item, rating))
    table.notes.append("{0} are in {3}, {1} in {4}, {2} in {5}".format(*words, *places))
    coders = {
        user: IdCoder(limits.MAX_USERS, f"users in {table.name}"),
        item: IdCoder(limits.MAX_ITEMS, f"items in {table.name}"),
    }
    entries = read_entries(table, coders, rating, [str(word).lower() for word in options.missing])
    users, items = entries.codes.values()
    user_ids, item_ids = entries.ids.values()
    values = entries.values
    keep = ~np.isnan(values)
    if not keep.all():
        table.notes.append(f"{len(keep) - keep.sum():,} row(s) have no {words[2][:-1]}")
        is_rated = np.bincount(items[keep], minlength=len(item_ids)) > 0  # or else it is no item
        items = (np.cumsum(is_rated, dtype=np.int32) - 1)[items]
        item_ids = [name for name, is_item in zip(item_ids, is_rated, strict=True) if is_item]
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
