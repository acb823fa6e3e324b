"""Tables as CSV files that are safe to open in a spreadsheet."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.experiments.terminal import printable
from rlamech.io.storage import write_text

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a column for each key, in the order first seen. None and absent keys are left empty.

    Text that a spreadsheet would take for a formula gets an apostrophe in front. Numbers never do.
    """
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None:
        return ""
    if isinstance(value, int | float):
        return str(value).lower()
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False, default=str)
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return ";".join(map(_defused, printable(str(value)).split(";")))


def _defused(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
