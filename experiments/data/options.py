"""What a user can say about a ratings file."""

from dataclasses import dataclass
from typing import Literal

from rlamech.core.errors import InputError, suggest
from rlamech.io.tables import TableOptions
from rlamech.io.tables.options import REPEATS, Repeats


@dataclass(frozen=True, kw_only=True)
class RatingsOptions(TableOptions):
    """How to read a table of ratings or bids. Whatever is left out is found from the table.

    Args:
        layout: "dense" for a row for each user, "long" for each rating, or "bids" for each bid.
        columns: those of the user, the item and the rating, by name or by position from 1.
        missing: codes for "not rated", or ("none",) if there is none.
        repeats: what counts when a user rated an item twice: "mean", "first", "last" or "max".
        separator: one character, "::", "tab" or "space".
        decimal: "." or ",".
        encoding: of a text file, such as "cp1251".
        header: whether the first row holds names.
        id_column: whether the first column holds ids.
        skip_rows: lines above the table.
        sheet: of a workbook.
        ignore_columns: names, or positions from 1.

    Examples:
        >>> RatingsOptions(columns=("bidder", "lot", "amount"), repeats="max").repeats
        'max'
    """

    layout: Literal["dense", "long", "bids"] | None = None
    columns: tuple[str | int, ...] | None = None
    missing: tuple[str | float, ...] = ()
    repeats: Repeats = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.missing, str | int | float):  # or else "99" would be two nines
            object.__setattr__(self, "missing", (self.missing,))
        for name, value, choices in (
            ("layout", self.layout or "dense", ("dense", "long", "bids")),
            ("repeats", self.repeats, REPEATS),
        ):
            if value not in choices:
                raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        if self.columns is not None and len(self.columns) != 3:
            raise InputError("columns must name three: the user, the item and the rating")
        if self.columns and self.layout == "dense":
            raise InputError("columns are named only for the long layout")
