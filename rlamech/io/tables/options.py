"""What a user can say about a table file, and the error that asks for more."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictBool

from rlamech.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to read a table file. Whatever is left out is found from the file."""

    separator: str | None = None  # one character, "::", "tab" or "space"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    header: bool | None = None  # whether the first row holds names
    id_column: bool | None = None  # whether the first column holds ids
    skip_rows: int | None = None  # lines above the table
    sheet: str | None = None  # of a workbook
    ignore_columns: tuple[str | int, ...] = ()  # names, or positions from 1

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        named = self.separator in (None, "::", "tab", "space", "\\t")
        if not named and (len(self.separator or "") != 1 or self.separator in ('"', "\n", "\r")):
            raise InputError(
                f"the separator must be one character, '::', 'tab' or 'space', "
                f"not {self.separator!r}"
            )
        if (self.skip_rows or 0) < 0:
            raise InputError(f"the rows to skip must be 0 or more, not {self.skip_rows}")


Repeats = Literal["mean", "first", "last", "max", "min"]
REPEATS = get_args(Repeats)
Column = str | Annotated[int, Field(strict=True, ge=1)]  # a name, or a position from 1
Columns = Annotated[
    tuple[Column, ...],
    BeforeValidator(lambda keys: [keys] if isinstance(keys, str | int) else keys),
]


@dataclass(frozen=True, kw_only=True)
class MatrixOptions(TableOptions):
    """For a table in a scenario, which may be a log of bids."""

    layout: Literal["dense", "bids"] | None = None  # a row for each type, or for each bid
    columns: tuple[str | int, ...] | None = None  # the amount; or bidder, auction and amount
    auction: Columns | None = None  # these name an auction together
    rounds: Columns | None = None  # each holds one round's bids; a * stands for a number
    repeats: Repeats | None = None  # of one bidder's bids in one auction; by default her best
    item: str | None = None  # the one whose bids are read, of a log that has several
    context: Columns = ()  # numbers that describe each auction
    scale: Column | None = None  # each auction's unit of money
    price: Column | StrictBool | None = None  # what the winner paid; False if no column says

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.columns == () or self.rounds == ():
            raise InputError("columns and rounds must name at least one column")
        if self.price is True:
            raise InputError("price must name a column, or be false")
        if self.layout == "dense" and (given := self.of_logs()):
            raise InputError(f"{given[0]} is for a log of bids, and not for the dense layout")

    def of_logs(self) -> list[str]:
        """Return the names of the options that were given, and that only a log takes."""
        names = ("columns", "auction", "rounds", "item", "context", "scale", "price")
        return [name for name in names if getattr(self, name) != getattr(MatrixOptions, name)]


Remedy = tuple[str, object]  # an option, and its value


class UnclearTable(InputError):
    """A file that cannot be read without being told more. Any one of the `remedies` settles it."""

    def __init__(self, cause: str, *remedies: Remedy) -> None:
        super().__init__(cause, *remedies)
        self.cause, self.remedies = cause, remedies
        self.advice = "Set " + " or ".join(map(as_key, remedies))

    def __str__(self) -> str:
        return f"{self.cause}. {self.advice}."

    def advising(self, verb: str, spell: Callable[[Remedy], str]) -> Self:
        """Word the remedies as this caller's user would write them."""
        self.advice = f"{verb} " + " or ".join(map(spell, self.remedies))
        return self


def as_key(remedy: Remedy) -> str:
    return f"{remedy[0]} = {json.dumps(remedy[1], ensure_ascii=False)}"
