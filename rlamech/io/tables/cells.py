"""What a single cell looks like. For judging samples; `numbers` does the real parsing."""

import math
import re
from collections.abc import Iterable, Sequence

MISSING_WORDS = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "\\n", "missing"]
) | {"-", "--", "–", "—", "?", "."}
_NUMBER = re.compile(
    r"""['(]?[-+−]?[$€£¥]?\s?[-+−]?
    ((\d{1,3}([\s'’.,]\d{3})+|\d+)([.,]\d+|\.)?|[.,]\d+|inf(inity)?)
    (e[-+]?\d+)?\s?[%$€£¥)]?""",
    re.IGNORECASE | re.VERBOSE,
)
_ID_NAME = re.compile(
    r"(user|customer|person|respondent|participant|subject|member|reviewer|rater|bidder|buyer"
    r"|item|product|movie|row|auction|listing)?(id|name|no|nr|number|key|index|idx|code|label)?"
    r"|(rating|review|bid|lot|sale|order|record|entry|event|line|session|transaction)"
    r"(id|no|nr|number|key|index|idx)|users|items|uid|unnamed0"
)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def rough_values(cells: Iterable[str]) -> list[float]:
    """Return the finite numbers among `cells`, with any comma taken for a decimal mark."""
    values = []
    for cell in cells:
        try:
            values.append(float(cell.replace(",", ".").replace("−", "-")))
        except ValueError:
            continue
    return [value for value in values if math.isfinite(value)]


def scale_values(cells: Iterable[str]) -> list[float]:
    """Return the numbers that show a table's scale, without the nines that may mean "not rated"."""
    return [value for value in rough_values(cells) if abs(value) not in (99, 999, 9999)]


def share(flags: Iterable[bool]) -> float:
    """Return the share of `flags` that are true, or 0 if there are none."""
    listed = list(flags)
    return sum(listed) / max(len(listed), 1)


def is_counting(values: list[float]) -> bool:
    """Whether `values` run 0, 1, 2, ... or 1, 2, 3, ..."""
    return values in (list(range(len(values))), list(range(1, len(values) + 1)))


def plain_name(name: str) -> str:
    """Return a column's name in lower case, without its punctuation or a bracketed unit."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", name).lower()


def is_id_name(name: str) -> bool:
    plain = plain_name(name)
    ends_in_id = re.search(r"[\W_](?i:id)$|[a-z]I[dD]$", name)
    return bool(plain and _ID_NAME.fullmatch(plain)) or ends_in_id is not None


def first_few(names: Sequence[object]) -> str:
    """List up to five, for a message."""
    return ", ".join(map(str, names[:5])) + (", ..." if len(names) > 5 else "")


def shown(cells: Iterable[str]) -> str:
    """Quote cells or names for a message, cut short."""
    text = ", ".join(cells)
    return repr(text if len(text) <= 60 else text[:57] + "...")
