"""Reading ratings of any layout, from a file or a data frame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from rlamech.experiments.data.dense import read_dense
from rlamech.experiments.data.layout import find_long_columns
from rlamech.experiments.data.long import read_long
from rlamech.experiments.data.options import RatingsOptions
from rlamech.experiments.data.ratings import Ratings
from rlamech.io.tables.roles import TRUTHFUL_BIDS
from rlamech.io.tables.table import open_table


def read_ratings(data: str | Path | Any, options: RatingsOptions) -> Ratings:
    with open_table(data, "ratings", options) as table:
        columns = find_long_columns(table, options)
        ratings = read_long(table, columns, options) if columns else read_dense(table, options)
    row, who = ("bid", "bidder") if ratings.are_bids else ("rating", "user")
    if ratings.repeats:
        note = (
            f"{ratings.repeats:,} {row}(s) repeat a {who} and item: the {options.repeats} is used"
        )
        hint = ". Where bids are raised, set repeats to max"
        table.notes.append(note + hint * (ratings.are_bids and options.repeats != "max"))
    table.notes += [TRUTHFUL_BIDS] * ratings.are_bids
    users, items = ratings.matrix.shape
    layout = f"one {row if columns else who} a row"
    summary = f"{layout}: {users:,} {who}s, {items:,} items, {ratings.matrix.nnz:,} {row}s"
    return replace(ratings, understood=tuple(table.log(summary)))
