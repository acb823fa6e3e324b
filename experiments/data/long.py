"""Tables with one rating a row."""

import numpy as np
import pyarrow.compute as pc

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.experiments.data.ids import IdCoder
from rlamech.experiments.data.missing import find_missing
from rlamech.experiments.data.options import RatingsOptions
from rlamech.experiments.data.ratings import Ratings, from_triples
from rlamech.io.tables.columns import is_blank
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.rows import to_numpy
from rlamech.io.tables.table import Table


def read_long(table: Table, columns: list[int], options: RatingsOptions) -> Ratings:
    """`columns` are those of the user, the item and the rating."""
    user, item, rating = columns
    table.notes.append(
        "users are in {}, items in {}, ratings in {}".format(*map(table.label, columns))
    )
    if others := [c for c in range(table.width) if c not in columns and not is_blank(table, c)]:
        table.notes.append(f"ignored {', '.join(map(table.label, others[:20]))}")
    words = [str(word).lower() for word in options.missing]
    parser = NumberParser(table, [rating], words)
    coders = {
        user: IdCoder(limits.MAX_USERS, f"users in {table.name}"),
        item: IdCoder(limits.MAX_ITEMS, f"items in {table.name}"),
    }
    parts = []
    for block in table.blocks(needed=max(columns) + 1):
        for column, coder in coders.items():
            ids = block.take([column])
            if (row := pc.index(ids, "").as_py()) >= 0:
                raise InputError(f"{table.place(block.lines[row], column)}: the id is empty")
            coder.add(ids)
        parts.append(parser.parse(block).ravel())
        if "nan" not in words and np.isnan(parts[-1]).any():
            is_nan = to_numpy(pc.match_substring(block.take([rating]), "nan", ignore_case=True))
            if is_nan.any():  # a row exists to hold a rating, so this is likely a failed sum
                cause = (
                    f"{parser.describe(block, is_nan)} is not a number, unless it means not rated"
                )
                raise UnclearTable(cause, ("missing", ["nan"]))
    values = np.concatenate(parts)
    del parts
    # Sorted ids make the model independent of the order of the rows.
    (users, user_ids), (items, item_ids) = (coder.finish(sort=True) for coder in coders.values())
    keep = ~np.isnan(values)
    if not keep.all():
        table.notes.append(f"{len(keep) - keep.sum():,} row(s) have no rating")
    keep[keep] = ~find_missing(table, values[keep], options, None, is_dense=False)
    if not keep.all():
        users, items, values = users[keep], items[keep], values[keep]
    for kind, ids in (("user", user_ids), ("item", item_ids)):
        if len({name.lstrip("0").lower() for name in ids}) < len(ids):
            table.notes.append(
                f"{kind} ids that differ only in case or leading zeros are kept apart"
            )
    matrix = from_triples(users, items, values, (len(user_ids), len(item_ids)), options.repeats)
    return Ratings(matrix, tuple(item_ids), len(values) - matrix.nnz)
