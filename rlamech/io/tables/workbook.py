"""One sheet of an xlsx workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import openpyxl

from rlamech.core import limits
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import require_within
from rlamech.io.tables.cells import is_number, shown
from rlamech.io.tables.options import TableOptions, UnclearTable
from rlamech.io.tables.rows import Source, in_blocks


def open_workbook(file: IO[bytes], name: str, options: TableOptions) -> Source:
    members = zipfile.ZipFile(file).infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(f"{name} is an archive, but not an xlsx workbook. Unpack the table first.")
    unpacked = sum(member.file_size for member in members)
    require_within(unpacked, limits.MAX_WORKBOOK_BYTES, f"unpacked bytes of {name}")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs store wrong ones
    title = options.sheet or _only_table(sheets, name)
    if title not in sheets:
        raise InputError(f"{name} has no sheet {title!r}. {suggest(title, sheets)}")
    others = [other for other in sheets if other != title]
    notes = [f"other sheets not read: {shown(others)}"] if others else []
    return Source(in_blocks(_rows(sheets[title])), f"sheet {title!r} of a workbook", 0, notes=notes)


def _only_table(sheets: dict[str, Any], name: str) -> str:
    """The one visible sheet that holds a table of numbers."""
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = [
        title
        for title in visible
        if sum(any(map(is_number, row)) for _, row in _rows(sheets[title], 100)) > 2
    ]
    if len(tables) > 1:
        remedies = [("sheet", title) for title in tables[:5]]
        raise UnclearTable(f"{name} has {len(tables)} sheets with tables", *remedies)
    return (tables or visible or list(sheets))[0]


def _rows(sheet: Any, last: int | None = None) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(sheet.iter_rows(max_row=last, values_only=True), 1):
        yield line, ["" if value is None else str(value) for value in row]
