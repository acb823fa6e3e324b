"""Telling titles and the header from data, in the first rows of a file."""

from collections import Counter

from rlamech.io.tables.cells import (
    is_counting,
    is_id_name,
    is_missing,
    is_number,
    is_text,
    rough_values,
    scale_values,
    share,
    shown,
)
from rlamech.io.tables.options import TableOptions, UnclearTable

Row = list[str]


def filled_length(row: Row) -> int:
    """Return the length of `row` without its trailing empty cells."""
    return next((index for index in range(len(row), 0, -1) if row[index - 1]), 0)


def usual_length(rows: list[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda length: (counts[length], length))


def find_header(rows: list[Row], name: str, options: TableOptions) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and that of the first row of data."""
    body = rows[len(rows) // 2 :][:50]
    numeric = [
        column
        for column in range(min(max(map(len, body)), 200))
        if share(is_number(row[column]) for row in body if _has(row, column)) > 0.5
    ]
    top = 0
    while options.skip_rows is None and top < len(rows) - 1 and _is_title(rows, top, body, numeric):
        top += 1
    has_header = options.header
    if has_header is None:
        first, rest = rows[top], rows[top + 1 : top + 200]
        has_header = _holds_names(first, rest, numeric) or _holds_labels(first, rest, name)
    return (top, top + 1) if has_header else (None, top)


def _has(row: Row, column: int) -> bool:
    return column < len(row) and not is_missing(row[column])


def _text_share(row: Row, numeric: list[int]) -> float:
    return share(is_text(row[column]) for column in numeric if _has(row, column))


def _is_title(rows: list[Row], index: int, body: list[Row], numeric: list[int]) -> bool:
    row = rows[index]
    filled = [cell for cell in row if cell]
    numbers = sum(map(is_number, filled))
    if not is_text(filled[0]) or (numbers > 1 and 2 * numbers >= len(filled)):
        return False
    following = rows[index + 1]
    names_ids = len(filled) > 2 and any(map(is_id_name, filled[:2]))
    if _text_share(following, numeric) > 0.5 and not names_ids:
        return True  # the header is still to come
    columns = sum(any(_has(r, c) for r in body) for c in range(min(max(map(len, body)), 200)))
    if len(filled) == 1:
        return columns > 2 or (columns == 2 and (" " in filled[0] or not _has(row, 1)))
    if numbers and len(row) >= usual_length(body) and _text_share(row, numeric) == 0:
        return _text_share(following, numeric) > 0.5  # otherwise a row of data with gaps
    # A header may lack the name of the id column, but no more.
    too_long = filled_length(row) > max(map(len, body)) and _text_share(following, numeric) > 0.5
    return too_long or (filled_length(row) < columns - 1 and not is_id_name(filled[0]))


def _holds_names(row: Row, rest: list[Row], numeric: list[int]) -> bool:
    """Whether it has words where the other rows have numbers. One stray word is only a typo."""
    if any(row[0] and row[0] == other[0] != "" and row != other for other in rest):
        return False
    names_an_id = is_id_name(row[0]) and len(row[0]) > 1
    return names_an_id or _text_share(row, numeric) > 0.5


def _holds_labels(row: Row, rest: list[Row], name: str) -> bool:
    """Whether whole numbers name the columns, as in a pivot table or a default pandas header."""
    has_corner = not is_number(row[0])
    start = 1 if has_corner else 0
    cells = [cell for cell in row[start : filled_length(row)] if not is_text(cell)]
    labels = rough_values(cells)
    below = scale_values(cell for other in rest for cell in other[start:][:200])
    if not below or len(set(labels)) < max(len(cells), 2) or not all(map(str.isdigit, cells)):
        return False
    first_cells = [other[0] for other in rest]
    corner_stands_out = not row[0] or (is_text(row[0]) and all(map(is_number, first_cells)))
    if has_corner and corner_stands_out and all(first_cells) and len(set(first_cells)) == len(rest):
        return True
    low, high = min(below), max(below)
    outside = share(not low <= label <= high for label in labels)
    fractional = share(not value.is_integer() for value in below) > 0.5
    if is_counting(labels):
        if len(labels) > 2 and outside > 0 and (fractional or len(labels) > 5) and len(rest) > 2:
            return True
        is_doubtful = fractional or len(labels) > 4 or (len(labels) > 2 and labels[0] == 0)
    elif outside > 0.5 and len(labels) > 2 and len(rest) > 4:
        if min(labels) > 3 * abs(high):
            return True
        is_doubtful = fractional or len(labels) > 4
    else:
        is_doubtful = False
    if is_doubtful:
        cause = f"{name}: the first row, {shown(row)}, may be column labels or values"
        raise UnclearTable(cause, ("header", True), ("header", False))
    return False
