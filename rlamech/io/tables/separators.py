"""Finding the separator of a text table."""

import csv
import re
from collections.abc import Iterable, Iterator

from rlamech.io.tables.cells import is_number, share

# Rarest first: a file with semicolons may have decimal commas, but not the other way round.
NAMES = {"::": "'::'", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces", ",": "commas"}
SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " "}
_STAND_IN = "\x1f"  # for "::", since the csv module takes one character


def find_separator(lines: list[str]) -> str:
    """The first separator that sets a number apart in most of `lines`."""
    header = next((line[:2000] for line in lines if line.strip()), "")
    lines = [line[:2000] for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    lines = lines[len(lines) // 3 :]  # titles and the header mislead
    for separator in NAMES:
        if share(_separates(line, separator) for line in lines) > 0.5:
            return "," if separator == " " and _fits_commas(header, lines) else separator
    return next((mark for mark in ("\t", ";") if lines and all(mark in x for x in lines)), ",")


def split_lines(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, minding quotes, with the index of the line on which it starts."""
    if separator == "::":
        lines = (line.replace("::", _STAND_IN) for line in lines)
    elif separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    delimiter = _STAND_IN if separator == "::" else separator
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    for row in reader:
        yield start, row
        start = reader.line_num


def _fits_commas(header: str, lines: list[str]) -> bool:
    """Under "item,rating", the row "film 1,4" is no name followed by 1.4."""
    same_commas = share(line.count(",") == header.count(",") > 0 for line in lines)
    same_spaces = share(len(line.split()) == len(header.split()) for line in lines)
    return same_commas > 0.9 and not (same_spaces > 0.9 and re.search(r"\d,\d", header))


def _separates(line: str, separator: str) -> bool:
    cells = [cell.strip() for cell in next(split_lines([line], separator))[1]]
    if separator == " ":
        unquoted = re.sub(r'"[^"]*"', "", line).split()
        if any("," in word and not is_number(word) for word in unquoted[:20]):
            return False
    if separator == "\t" and (cells[0].endswith((",", ";")) or not line.strip().count("\t")):
        return len(cells) > 2 and not re.search("[,;]\t", line)  # tabs as mere padding
    return len(cells) > 1 and any(map(is_number, cells))
