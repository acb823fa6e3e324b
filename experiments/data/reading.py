"""Reading a ratings file of either layout."""

from dataclasses import replace
from pathlib import Path

from rlamech.experiments.data.dense import read_dense
from rlamech.experiments.data.layout import find_rating_columns
from rlamech.experiments.data.long import read_long
from rlamech.experiments.data.options import RatingsOptions
from rlamech.experiments.data.ratings import Ratings
from rlamech.io.tables.table import open_table


def read_ratings(path: Path, options: RatingsOptions) -> Ratings:
    with open_table(path, "ratings", options) as table:
        columns = find_rating_columns(table, options)
        ratings = read_long(table, columns, options) if columns else read_dense(table, options)
    if ratings.repeats:
        table.notes.append(
            f"{ratings.repeats:,} rating(s) repeat a user and item: the {options.repeats} is used"
        )
    users, items = ratings.matrix.shape
    layout = "one rating a row" if columns else "one user a row"
    summary = f"{layout}: {users:,} users, {items:,} items, {ratings.matrix.nnz:,} ratings"
    return replace(ratings, understood=tuple(table.log(summary)))
