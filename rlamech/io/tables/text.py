"""Text tables: finding the encoding and the separator, and reading a few megabytes at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.io.tables.cells import is_number, share
from rlamech.io.tables.decoding import guess_code_page, marked_encoding
from rlamech.io.tables.options import TableOptions, UnclearTable
from rlamech.io.tables.rows import Block, CellBlock, Source, in_blocks, to_numpy

CHUNK_BYTES = 1 << 20
# Rarest first: a file with semicolons may have decimal commas, but not the other way round.
_SEPARATORS = {
    "::": "'::'",
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    " ": "spaces",
    ",": "commas",
}
_SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " "}
_STAND_IN = "\x1f"  # for "::", since the csv module takes one character


def open_text(file: IO[bytes], name: str, options: TableOptions) -> Source:
    line_count, encoding, notes = _survey(file, name)
    if options.encoding:
        encoding, notes = options.encoding, []
    chunks = _chunks(file, name, encoding)
    start = next(chunks, "")
    separator = _SPELLED_OUT.get(options.separator or "", options.separator)
    if hint := re.match(r'"?sep=(.)"?\n', start):  # a line that Excel writes and obeys
        separator, start = separator or hint[1], "\n" + start[hint.end() :]
    skipped = options.skip_rows or 0
    separator = separator or _find_separator(start.split("\n")[skipped : skipped + 90])
    form = f"{encoding} text separated by {_SEPARATORS.get(separator, repr(separator))}"
    blocks = _blocks(chain([start], chunks), separator, name)
    return Source(blocks, form, line_count, separator, notes=notes)


def _survey(file: IO[bytes], name: str) -> tuple[int, str, list[str]]:
    """One quick pass that enforces the limits. Returns the lines, the encoding and notes."""
    encoding, notes = marked_encoding(file.read(4096)), []
    file.seek(0)
    utf8 = codecs.getincrementaldecoder("utf-8")()
    size = lines = unbroken = 0
    while chunk := file.read(CHUNK_BYTES):
        codes = np.frombuffer(chunk, np.uint8)
        breaks = int(np.count_nonzero(codes == 10) or np.count_nonzero(codes == 13))
        size += len(chunk)
        lines += breaks
        unbroken = 0 if breaks else unbroken + len(chunk)
        require_within(size, limits.MAX_FILE_BYTES, f"unpacked bytes of {name}")
        require_within(lines, limits.MAX_TABLE_ROWS, f"lines of {name}")
        require_within(unbroken, limits.MAX_LINE_BYTES, f"bytes in one line of {name}")
        if encoding is None and not chunk.isascii():
            try:
                utf8.decode(chunk, final=len(chunk) < CHUNK_BYTES)
            except UnicodeDecodeError:
                encoding = guess_code_page(chunk)
                notes.append(f"not UTF-8: {encoding} is a guess, which affects names only")
    file.seek(0)
    return lines + 1, encoding or "utf-8", notes


def _chunks(file: IO[bytes], name: str, encoding: str) -> Iterator[str]:
    """Yield whole lines, each ending in a line feed."""
    try:
        text = io.TextIOWrapper(file, encoding=encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not a known text encoding") from None
    try:
        while chunk := text.read(CHUNK_BYTES) + text.readline():
            if "\0" in chunk:
                raise InputError(f"{name} is damaged, or is not text, xlsx, Parquet or .npy")
            chunk = chunk.replace("\ufeff", "").rstrip("\x1a")  # \x1a ends a DOS file
            yield chunk if chunk.endswith("\n") else chunk + "\n"
    except UnicodeError as error:
        cause = f"{name} is truncated, or is not {encoding} text ({error})"
        raise UnclearTable(cause, ("encoding", "NAME")) from None


def _blocks(chunks: Iterator[str], separator: str, name: str) -> Iterator[Block]:
    """Arrow splits plain lines quickly. From the first quote on, the csv module takes over."""
    line = 1
    for chunk in chunks:
        if '"' in chunk:
            yield from in_blocks(_quoted_rows(chain([chunk], chunks), separator, line, name))
            return
        lines = pc.split_pattern(pa.array([chunk[:-1]]), "\n").flatten()
        if separator == " ":
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, separator)
        lengths = to_numpy(rows.value_lengths())
        yield CellBlock.of(rows.flatten(), lengths, line + np.arange(len(rows)))
        line += len(rows)


def _quoted_rows(
    chunks: Iterator[str], separator: str, first_line: int, name: str
) -> Iterator[tuple[int, list[str]]]:
    lines = chain.from_iterable(map(io.StringIO, chunks))
    # An empty last line comes back as an empty row, unless an open quote swallows it.
    line, row = first_line, [""]
    try:
        for index, following in _split_lines(chain(lines, ["\n"]), separator):
            if index:
                yield line, row
            line, row = first_line + index, following
    except csv.Error:
        raise InputError(f"{name}: a quote that opens after line {line} never closes") from None
    if row:
        raise InputError(f"{name}, line {line}: a quote never closes. Is the file truncated?")


def _find_separator(lines: list[str]) -> str:
    """Return the first separator that sets a number apart in most of `lines`."""
    header = next((line[:2000] for line in lines if line.strip()), "")
    lines = [line[:2000] for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    lines = lines[len(lines) // 3 :]  # titles and the header mislead
    for separator in _SEPARATORS:
        if share(_separates(line, separator) for line in lines) > 0.5:
            return "," if separator == " " and _fits_commas(header, lines) else separator
    return next((mark for mark in ("\t", ";") if lines and all(mark in x for x in lines)), ",")


def _split_lines(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line on which each row starts, and its cells, minding quotes."""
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
    cells = [cell.strip() for cell in next(_split_lines([line], separator))[1]]
    if separator == " ":
        unquoted = re.sub(r'"[^"]*"', "", line).split()
        if any("," in word and not is_number(word) for word in unquoted[:20]):
            return False
    if separator == "\t" and (cells[0].endswith((",", ";")) or not line.strip().count("\t")):
        return len(cells) > 2 and not re.search("[,;]\t", line)  # tabs as mere padding
    return len(cells) > 1 and any(map(is_number, cells))
