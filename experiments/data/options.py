"""What a user can say about a ratings file."""

from dataclasses import dataclass
from typing import Literal

from rlamech.core.errors import InputError, suggest
from rlamech.io.tables import TableOptions


@dataclass(frozen=True, kw_only=True)
class RatingsOptions(TableOptions):
    """How to read a ratings file. Whatever is left out is found from the file."""

    layout: Literal["dense", "long"] | None = None  # a row for each user, or for each rating
    columns: tuple[str | int, ...] | None = None  # user, item, rating: names or positions from 1
    missing: tuple[str | float, ...] = ()  # codes for "not rated"; ("none",) if there is none
    repeats: Literal["mean", "first", "last"] = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value, choices in (
            ("layout", self.layout or "dense", ("dense", "long")),
            ("repeats", self.repeats, ("mean", "first", "last")),
        ):
            if value not in choices:
                raise InputError(f"{name} cannot be {value!r}. {suggest(value, choices)}")
        if self.columns is not None and len(self.columns) != 3:
            raise InputError("columns must name three: the user, the item and the rating")
        if self.columns and self.layout == "dense":
            raise InputError("columns are named only for the long layout")
