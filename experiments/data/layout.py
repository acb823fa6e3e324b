"""Whether a table has one rating or bid a row, and if so in which columns."""

from contextlib import suppress
from typing import NamedTuple

from rlamech.core.errors import InputError
from rlamech.experiments.data.ratings import RatingsOptions
from rlamech.io.tables.cells import is_id_name, is_text, rough_values, scale_values, share, shown
from rlamech.io.tables.columns import (
    counts_rows,
    holds_text,
    is_series,
    is_time,
    recurs,
    sampled_values,
)
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.roles import ITEM, RATING, USER, WIDEST_NAMED, find_bid_columns, used_columns
from rlamech.io.tables.table import Table

_WIDEST_UNNAMED = 8


class LongColumns(NamedTuple):
    user: int
    item: tuple[int, ...]  # these name an item together
    rating: int
    are_bids: bool = False


def find_long_columns(table: Table, options: RatingsOptions) -> LongColumns | None:
    """Return the columns of a table with one rating a row, or None if each row is a user."""
    is_told_long = options.layout in ("long", "bids")
    is_told_dense = options.id_column is not None and not (is_told_long or options.columns)
    if options.layout == "dense" or is_told_dense:
        return None
    bids = None if options.layout == "long" else find_bid_columns(table)
    if options.columns:
        user, *item, rating = told = [table.find_column(key) for key in options.columns]
        if len(set(told)) < len(told):
            raise InputError("the user, the item and the rating must be different columns")
        are_bids = options.layout == "bids" or (bids is not None and bids.amount == rating)
        return LongColumns(user, tuple(item), rating, are_bids)
    columns = used_columns(table)
    if bids is not None and (options.layout or RATING.find(table, columns) is None):
        sold = bids.auction if bids.item is None else (bids.item,)
        if bids.bidder is not None and sold:
            return LongColumns(bids.bidder, sold, bids.amount, True)
        if bids.bidder is None or recurs(table, bids.bidder):  # or else an item is called "Offer"
            role = "bidder" if bids.bidder is None else "item or auction"
            raise _lacking(table, role, len(columns))
    if table.has_header and len(columns) > 3 and not table.names[columns[0]]:
        columns = columns[1:]  # the row numbers that pandas and R write
    found = _rating_columns(table, columns, is_told_long)
    return found and found._replace(are_bids=options.layout == "bids")


def _rating_columns(table: Table, columns: list[int], is_told_long: bool) -> LongColumns | None:
    named = columns if len(columns) < WIDEST_NAMED else []
    user, item, rating = roles = [role.find(table, named) for role in (USER, ITEM, RATING)]
    unnamed = [c for c in columns if c not in roles and not is_time(table, c)]
    counters = [column for column in unnamed[:50] if _names_rows(table, column)]
    known = 3 - roles.count(None)
    if known == 2:
        unnamed = [column for column in unnamed if column not in counters]
        if rating is None:
            unnamed = [column for column in unnamed if not is_id_name(table.names[column])]
        elif not unnamed and (user is None or recurs(table, user)):
            raise _lacking(table, "user" if user is None else "item", len(columns))
    elif counters and len(columns) > 3:
        with suppress(UnclearTable):  # it may be a user's id after all
            rest = [column for column in columns if column != counters[0]]
            if (found := _rating_columns(table, rest, is_told_long)) and recurs(table, found.user):
                return found
    if len(columns) < 3:
        if is_told_long:
            raise InputError(f"{table.name} needs columns for the user, the item and the rating")
        return None
    is_named_long = known == 3 or (known == 2 and len(unnamed) == 1)
    if user is None:
        user = unnamed.pop(0) if unnamed else columns[0]
    if item is None:
        item = unnamed.pop(0) if unnamed else columns[1]
    numeric = [column for column in unnamed[:50] if not holds_text(table, column)]
    candidates = [c for c in numeric if c not in counters] if rating is None else [rating]
    is_long = is_told_long or is_named_long
    if not (is_long or _looks_long(table, user, item, {*candidates, *numeric})):
        return None
    if not candidates:
        raise InputError(
            f"{table.name} has no column of ratings: a row reads {shown(table.sample[0])}"
        )
    is_swapped = rating is None and _looks_swapped(table, item, candidates[0])
    if len(candidates) > 1 or is_swapped:
        cause = f"{table.name} seems to have one rating a row, but its column is not clear"
        orders = [(item, each) for each in candidates[:3]]
        if is_swapped:
            orders.append((candidates[0], item))
        guesses = [("columns", [user + 1, first + 1, second + 1]) for first, second in orders]
        dense = [] if recurs(table, user) else [("layout", "dense")]
        raise UnclearTable(f"{cause} in {shown(table.sample[0])}", *guesses, *dense)
    return LongColumns(user, (item,), candidates[0])


def _names_rows(table: Table, column: int) -> bool:
    is_unique_id = is_id_name(table.names[column]) and not recurs(table, column)
    return is_unique_id or counts_rows(table, column)


def _lacking(table: Table, role: str, columns: int) -> InputError:
    cause = (
        f"{table.name} has no {role} column among {shown(table.names)}. A fit needs to know who "
        "gave each number, and for what"
    )
    if columns < 3:
        return InputError(f"{cause}. Add that column.")
    remedy = "columns", ["USER", "ITEM", "RATING"]
    return UnclearTable(f"{cause}. Add that column, or name it", remedy)


def _looks_long(table: Table, user: int, item: int, candidates: set[int]) -> bool:
    """Whether it has two columns of ids, whose pairs do not recur. Raises if in doubt."""
    users, items = table.column(user), table.column(item)
    if not 0 < len(candidates) <= _WIDEST_UNNAMED - 2 or is_series(table, [item, *candidates]):
        return False
    if not all(share(map(_may_be_id, cells)) > 0.95 for cells in (users, items)):
        return False
    users_recur = recurs(table, user)
    if holds_text(table, item):
        return users_recur or len(candidates) == 1  # otherwise an id, a name and the ratings
    if users_recur and holds_text(table, user):
        return True
    values = sampled_values(table, sorted(candidates)) or [0.0]
    low, high = min(values), max(values)

    def is_on_scale(column: int) -> bool:
        ids = scale_values(table.column(column))
        return share(abs(value - (low + high) / 2) <= 0.75 * (high - low) for value in ids) > 0.9

    pairs_recur = len(set(zip(users, items, strict=True))) < 0.45 * len(users)
    if (pairs_recur or len(candidates) > 1) and is_on_scale(user) and is_on_scale(item):
        return False
    if len(candidates) > 1 and not users_recur:
        return False
    is_grouped = users_recur and share(map(str.__eq__, users, users[1:])) >= 0.5
    is_halves = share(not value.is_integer() for value in values) > 0.2
    if len(candidates) > 1 or is_grouped or not is_on_scale(item):
        return True
    if users_recur and (is_halves or not is_on_scale(user)):
        return True
    cause = f"{table.name}: {shown(table.sample[0])} may be one rating, or all of one user's"
    raise UnclearTable(cause, ("layout", "long"), ("layout", "dense"))


def _may_be_id(cell: str) -> bool:
    return is_text(cell) or any(x >= 0 and x.is_integer() for x in rough_values([cell]))


def _looks_swapped(table: Table, item: int, rating: int) -> bool:
    """Whether the "items" look like a few stars, and the "ratings" like ids."""
    items, values = (rough_values(table.column(column)) for column in (item, rating))
    if table.names[item] or not items or not all(value.is_integer() for value in values):
        return False
    return max(items) <= 10 < max(values, default=0) and max(values) != 99 and len(set(values)) > 11
