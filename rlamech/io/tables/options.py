"""What a user can say about a table file, and the error that asks her to."""

import json
from dataclasses import dataclass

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


class UnclearTable(InputError):
    """A file that cannot be read without being told more. Each remedy is (option, value)."""

    def __init__(self, cause: str, *remedies: tuple[str, object]) -> None:
        super().__init__(cause, *remedies)
        self.cause, self.remedies = cause, remedies

    def __str__(self) -> str:
        settings = (f"{name} = {json.dumps(value)}" for name, value in self.remedies)
        return f"{self.cause}. Set {' or '.join(settings)}."
