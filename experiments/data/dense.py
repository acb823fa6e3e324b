"""Tables with a row for each user and a column for each item."""

import re
from collections import Counter

import numpy as np

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.experiments.data.missing import USUAL_CODES, find_missing
from rlamech.experiments.data.ratings import Ratings, RatingsOptions, from_triples
from rlamech.io.tables.cells import is_missing, plain_name, rough_values, scale_values, share
from rlamech.io.tables.columns import (
    are_full,
    counts_rows,
    holds_text,
    ignoring,
    is_blank,
    is_series,
    is_time,
    open_columns,
    refuse_shifted,
    split_columns,
)
from rlamech.io.tables.doubts import refuse_log, refuse_rounds
from rlamech.io.tables.ids import IdCoder
from rlamech.io.tables.numbers import NumberParser
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.table import Table

_NOT_AN_ITEM = re.compile(r"age|zip(code)?|gender|sex|total|sum|mean|average|count|nratings")


def read_dense(table: Table, options: RatingsOptions) -> Ratings:
    most_users = table.source.row_count - 2  # less a header and a last line break
    require_within(most_users, limits.MAX_USERS, f"users in {table.name}")
    columns, code = _without_counts(table, open_columns(table), options)
    id_column, columns = split_columns(table, columns)
    columns = _without_extras(table, columns, options)
    if options.layout is None:
        filled = [column for column in columns if not is_blank(table, column)]
        refuse_rounds(table, filled, are_items=True)
        refuse_log(table, filled, needs_ids=True)
    require_within(most_users * len(columns), limits.MAX_ARRAY_CELLS, f"cells of {table.name}")

    parser = NumberParser(table, columns, [str(word) for word in options.missing])
    coder = IdCoder(limits.MAX_USERS, f"users in {table.name}")
    # Margins, and separators that end every line, leave columns with no name and no content.
    is_item = np.array([not is_blank(table, column) for column in columns])
    item_columns = np.array(columns)[is_item].tolist()
    needed = max(item_columns) + 1
    is_outside = ~is_item
    if not table.has_header:
        is_outside &= (np.array(columns) >= needed) & are_full(table, item_columns)
    counts, item_parts, value_parts = [], [], []
    for block in table.blocks(needed):
        cells = parser.parse(block)
        is_rated = ~np.isnan(cells)
        refuse_shifted(parser, block, is_rated & is_outside)
        counts.append(is_rated.sum(axis=1))
        item_parts.append(np.nonzero(is_rated)[1].astype(np.int32))
        value_parts.append(cells[is_rated])
        if id_column is not None:
            coder.add(block.take([id_column]))
    per_row, items, values = map(np.concatenate, (counts, item_parts, value_parts))
    del item_parts, value_parts
    users = _user_of_each_row(table, coder, id_column, len(per_row))

    is_item |= np.bincount(items, minlength=len(columns)) > 0
    if not is_item.all():
        table.notes.append(f"ignored {np.sum(~is_item)} column(s) with no name and no content")
    items = (np.cumsum(is_item, dtype=np.int32) - 1)[items]
    columns = np.array(columns)[is_item].tolist()
    width = len(columns)
    if gaps := len(per_row) * width - len(values):
        table.notes.append(f"{gaps:,} cells are empty or say NA, NaN or the like: not rated")
    keep = ~find_missing(table, values, options, code)
    shape = (int(users.max()) + 1, width)
    matrix = from_triples(
        np.repeat(users, per_row)[keep], items[keep], values[keep], shape, options.repeats
    )
    item_ids = tuple(table.names[c] or str(item + 1) for item, c in enumerate(columns))
    if twice := [name for name, count in Counter(item_ids).items() if count > 1]:
        table.notes.append(f"columns that share a name, such as {twice[0]!r}, are separate items")
    return Ratings(matrix, item_ids, int(keep.sum()) - matrix.nnz)


def _user_of_each_row(table: Table, coder: IdCoder, id_column: int | None, rows: int) -> np.ndarray:
    if id_column is None:
        return np.arange(rows, dtype=np.int32)
    users, ids = coder.finish(sort=False)
    if "" in ids:  # rows without an id are different users
        nameless = np.flatnonzero(users == ids.index(""))[1:]
        users[nameless] = len(ids) + np.arange(len(nameless))
    if users.max() + 1 < 0.5 * rows:
        cause = f"{table.name}: {table.label(id_column)} repeats too often to name one user a row"
        if table.width < 3:
            raise InputError(f"{cause}. A row for each rating needs a user, an item and a rating.")
        raise UnclearTable(cause, ("layout", "long"), ignoring(table, id_column))
    return users


def _without_counts(
    table: Table, columns: list[int], options: RatingsOptions
) -> tuple[list[int], float | None]:
    """Leave out a column that counts each user's ratings. It proves the code for missing."""
    rows = table.sample[:50]
    numeric = [column for column in columns if not holds_text(table, column)]
    if len(numeric) <= 4:
        return columns, None
    for position in (0, 1):  # first, or after an id
        if position == 0 and options.id_column is not None:
            continue
        counter, rest = numeric[position], numeric[position + 1 :]
        stated = [rough_values([row[counter]]) for row in rows]
        rated = [rough_values(row[c] for c in rest if not is_missing(row[c])) for row in rows]
        for code in (None, *USUAL_CODES):
            found = ([len(values) - values.count(code)] for values in rated)  # type: ignore[arg-type]
            if share(map(list.__eq__, stated, found)) > 0.9:
                table.notes.append(f"{table.label(counter)} counts each user's ratings")
                return [column for column in columns if column != counter], code
    return columns, None


def _without_extras(table: Table, columns: list[int], options: RatingsOptions) -> list[int]:
    """Leave out times, counters and totals, and ask about a column on a scale of its own."""
    ends = sorted({*columns[:5], *columns[-5:]})  # where such columns stand
    names = {column: plain_name(table.names[column]) for column in ends}
    extras = [c for c in ends if _NOT_AN_ITEM.fullmatch(names[c]) or is_time(table, c)]
    if len(columns) > 1 and not is_series(table, columns) and options.id_column is not False:
        is_long = len(table.sample) > 20
        extras += [c for c in ends if is_long and c not in extras and counts_rows(table, c)]
    extras += _summaries(table, [column for column in columns if column not in extras])
    if extras:
        table.notes.append(f"ignored as no item: {', '.join(map(table.label, extras))}")
    columns = [column for column in columns if column not in extras]
    if all(is_blank(table, column) for column in columns):
        raise InputError(f"{table.name} has no column of ratings")
    if options.layout is None and options.id_column is not False and len(table.sample) > 7:
        _refuse_strays(table, sorted({*columns[:50], *columns[-50:]}))
    return columns


def _summaries(table: Table, columns: list[int]) -> list[int]:
    """Find the first or last column, if it holds each row's mean or sum, whatever it is called."""
    if len(columns) <= 4:
        return []
    for column in (columns[-1], columns[0]):
        rest = [other for other in columns if other != column]
        rows = [
            (stated[0], np.array(rated))
            for row in table.sample[:50]
            if (stated := rough_values([row[column]]))
            and (rated := rough_values(row[c] for c in rest if not is_missing(row[c])))
        ]
        for summary in (np.ndarray.mean, np.ndarray.sum):
            # Rounding may move it, but by far less than the ratings differ among themselves.
            gaps = [(abs(given - summary(own)), min(0.051, own.std() / 8)) for given, own in rows]
            if len(rows) > 7 and share(gap < allowed for gap, allowed in gaps) > 0.8:
                return [column]
    return []


def _refuse_strays(table: Table, columns: list[int]) -> None:
    samples = {c: values for c in columns if (values := scale_values(table.column(c)))}
    if len(samples) < 3:
        return
    low = np.median([min(values) for values in samples.values()])
    high = np.median([max(values) for values in samples.values()])
    reach = 2 * max(high - low, abs(high) / 2)
    for column, values in samples.items():
        if len(values) > 4 and not low - reach <= np.median(values) <= high + reach:
            cause = (
                f"{table.name}: {table.label(column)} holds values such as {np.median(values):g}, "
                f"where others run from {low:g} to {high:g}, so it may not be an item. "
                "Leave it out, or else keep it as one"
            )
            raise UnclearTable(cause, ignoring(table, column), ("layout", "dense"))
