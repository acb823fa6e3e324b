"""Text tables, read a few megabytes at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.io.tables.decoding import guess_code_page, marked_encoding
from rlamech.io.tables.options import TableOptions, UnclearTable
from rlamech.io.tables.rows import Rows, Source, in_blocks, to_numpy
from rlamech.io.tables.separators import NAMES, SPELLED_OUT, find_separator, split_lines

CHUNK_BYTES = 1 << 20


def open_text(file: IO[bytes], name: str, options: TableOptions) -> Source:
    line_count, encoding, notes = _survey(file, name)
    if options.encoding:
        encoding, notes = options.encoding, []
    chunks = _chunks(file, name, encoding)
    start = next(chunks, "")
    separator = SPELLED_OUT.get(options.separator or "", options.separator)
    if hint := re.match(r'"?sep=(.)"?\n', start):  # a line that Excel writes and obeys
        separator, start = separator or hint[1], "\n" + start[hint.end() :]
    skipped = options.skip_rows or 0
    separator = separator or find_separator(start.split("\n")[skipped : skipped + 90])
    form = f"{encoding} text separated by {NAMES.get(separator, repr(separator))}"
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
        size, lines = size + len(chunk), lines + breaks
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
    """Whole lines, each ending in a line feed."""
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


def _blocks(chunks: Iterator[str], separator: str, name: str) -> Iterator[Rows]:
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
        yield Rows(rows.flatten(), to_numpy(rows.value_lengths()), line + np.arange(len(rows)))
        line += len(rows)


def _quoted_rows(
    chunks: Iterator[str], separator: str, first_line: int, name: str
) -> Iterator[tuple[int, list[str]]]:
    lines = chain.from_iterable(map(io.StringIO, chunks))
    # An empty last line comes back as an empty row, unless an open quote swallows it.
    line, row = first_line, [""]
    try:
        for index, following in split_lines(chain(lines, ["\n"]), separator):
            if index:
                yield line, row
            line, row = first_line + index, following
    except csv.Error:
        raise InputError(f"{name}: a quote that opens after line {line} never closes") from None
    if row:
        raise InputError(f"{name}, line {line}: a quote never closes. Is the file truncated?")
