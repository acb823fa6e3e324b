"""Whether a table has one rating a row, and if so in which columns."""

import math
import re

from rlamech.core.errors import InputError
from rlamech.experiments.data.options import RatingsOptions
from rlamech.io.tables.cells import (
    is_text,
    plain_name,
    rough_values,
    scale_values,
    share,
    shown,
)
from rlamech.io.tables.columns import holds_text, is_blank, is_series, open_columns, sampled_values
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.table import Table

_ROLES = (  # patterns for the user, the item and the rating: the likeliest names first
    "user uid customer cust reviewer rater bidder buyer respondent participant member person",
    "item iid movie film product joke book isbn asin song track game anime business sku title",
    "ratings? (book|movie|item|user)rating score stars value valuation overall grade vote bid",
)
_TIME_NAME = re.compile(r"(unix|review)?(time(stamp)?|date(time)?|ts|year)|(created|updated)(at)?")
_WIDEST_UNNAMED = 8


def find_rating_columns(table: Table, options: RatingsOptions) -> list[int] | None:
    """The columns of the user, the item and the rating; None if each row is a user."""
    if options.columns:
        told = [table.find_column(key) for key in options.columns]
        if len(set(told)) < 3:
            raise InputError("the user, the item and the rating must be three different columns")
        return told
    is_told_long = options.layout == "long"
    if options.layout == "dense" or (options.id_column is not None and not is_told_long):
        return None
    columns = [column for column in open_columns(table) if not is_blank(table, column)]
    if table.has_header and len(columns) > 3 and not table.names[columns[0]]:
        columns = columns[1:]  # the row numbers that pandas and R write
    if len(columns) < 3:
        if is_told_long:
            raise InputError(f"{table.name} needs columns for the user, the item and the rating")
        return None
    user, item, rating = (_named(table, columns, role) for role in _ROLES)
    unnamed = [c for c in columns if c not in (user, item, rating) and not is_time(table, c)]
    known = 3 - [user, item, rating].count(None)
    is_named_long = known == 3 or (known == 2 and len(unnamed) == 1)
    if user is None:
        user = unnamed.pop(0) if unnamed else columns[0]
    if item is None:
        item = unnamed.pop(0) if unnamed else columns[1]
    numeric = [column for column in unnamed[:50] if not holds_text(table, column)]
    candidates = numeric if rating is None else [rating]
    if not (
        is_told_long or is_named_long or _looks_long(table, user, item, {*candidates, *numeric})
    ):
        return None
    if len(candidates) != 1 or (rating is None and _looks_swapped(table, item, candidates[0])):
        cause = f"{table.name} seems to have one rating a row, but its column is not clear"
        guess = ("columns", [user + 1, item + 1, (candidates or columns)[0] + 1])
        raise UnclearTable(f"{cause} in {shown(table.sample[0])}", guess, ("layout", "dense"))
    return [user, item, candidates[0]]


def is_time(table: Table, column: int) -> bool:
    """By its name, or because it follows the ratings and counts seconds since 1970."""

    def least(index: int) -> float:
        return min(rough_values(table.column(index)[:200]), default=math.nan)

    if _TIME_NAME.fullmatch(plain_name(table.names[column])):
        return not least(column) < 1000  # a film may be called "Time"
    return column > 2 and least(column) > 1e7 and not least(column - 1) > 1e5


def _named(table: Table, columns: list[int], role: str) -> int | None:
    names = {plain_name(table.names[column]): column for column in reversed(columns)}
    for word in role.split() if len(columns) < 100 else ():
        for suffix in ("id", "", "(name|title|no|nr|key|code|idx|index)"):
            for name, column in names.items():
                if re.fullmatch(word + suffix, name):
                    return column
    return None


def _looks_long(table: Table, user: int, item: int, candidates: set[int]) -> bool:
    """Judged by content: two columns of ids, whose pairs do not recur. Raises if in doubt."""
    users, items = table.column(user), table.column(item)
    if not 0 < len(candidates) <= _WIDEST_UNNAMED - 2 or is_series(table, [item, *candidates]):
        return False
    if not all(share(map(_may_be_id, cells)) > 0.95 for cells in (users, items)):
        return False
    users_recur = len(set(users)) < 0.9 * len(users)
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
