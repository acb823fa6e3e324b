"""Parsing the values of a table, which has one decimal mark throughout."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlamech.core.arrays import Bools, Floats
from rlamech.core.errors import InputError
from rlamech.io.tables.cells import MISSING_WORDS, shown
from rlamech.io.tables.options import UnclearTable
from rlamech.io.tables.rows import Block, to_numpy
from rlamech.io.tables.table import Table

_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_OTHER_MARK = {".": ",", ",": "."}


def _grouped(mark: str, fraction: str = "") -> str:
    """The pattern of a number whose thousands are set apart by `mark`."""
    tail = rf"([{fraction}]\d+)?" if fraction else ""
    return rf"^[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+{tail}$"


def _matches(cells: pa.Array, pattern: str) -> Bools:
    return to_numpy(pc.match_substring_regex(cells, pattern))


class NumberParser:
    """Turns the cells of `columns` into numbers, block by block. A missing value is NaN."""

    def __init__(self, table: Table, columns: Sequence[int], missing: Sequence[str] = ()) -> None:
        self._table, self._columns = table, columns
        self._missing = pa.array(sorted(MISSING_WORDS | {word.lower() for word in missing}))
        self._missing_infinities = [float(x) for x in missing if x.lower() in ("inf", "-inf")]
        self._decimal = table.options.decimal

    def parse(self, block: Block) -> Floats:
        """Return an array of shape (rows, columns)."""
        columns = np.asarray(self._columns)
        is_numeric = np.array([block.is_numeric(column) for column in self._columns])
        values = np.empty((len(block.lines), len(columns)))
        if is_numeric.any():
            values[:, is_numeric] = block.numbers(columns[is_numeric].tolist())
        if not is_numeric.all():
            text = self.for_columns(columns[~is_numeric].tolist())
            values[:, ~is_numeric] = text._parse_text(block).reshape(len(values), -1)
            self._decimal = text._decimal
        if np.isinf(values).any():
            values[np.isin(values, self._missing_infinities)] = np.nan
        if np.isinf(values).any():
            self.refuse(block, np.isinf(values), "is infinite, and values must be finite")
        return values

    def for_columns(self, columns: Sequence[int]) -> "NumberParser":
        """Return a parser of other columns, which knows the decimal mark found so far."""
        other = copy.copy(self)
        other._columns = columns
        return other

    def refuse(self, block: Block, faulty: Bools, fault: str) -> NoReturn:
        raise InputError(f"{self.describe(block, faulty)} {fault}")

    def describe(self, block: Block, flagged: Bools) -> str:
        """Give the place and text of the first flagged cell."""
        row, index = divmod(int(flagged.argmax()), len(self._columns))
        column = self._columns[index]
        text = block.take([column])[row].as_py()
        return f"{self._table.place(block.lines[row], column)}: {shown([text])}"

    def _parse_text(self, block: Block) -> Floats:
        cells = block.take(self._columns)
        if self._decimal == "." or (self._decimal is None and not _matches(cells, "[.,]").any()):
            with suppress(pa.ArrowInvalid):  # quick, where no cell needs cleaning
                return to_numpy(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()))
        return self._parse_any(cells, block)

    def _parse_any(self, cells: pa.Array, block: Block) -> Floats:
        coded = cells.dictionary_encode()  # ratings take few values, so clean each only once
        words, codes = coded.dictionary, to_numpy(coded.indices)
        is_missing = to_numpy(pc.is_in(pc.utf8_lower(words), self._missing))
        words = pc.utf8_normalize(pc.if_else(is_missing, "0", words), "NFKC")
        for pattern, replacement in (
            ("−", "-"),
            (r"^'|\s?[$€£¥]\s?", ""),
            (r"(\d)[ '’](\d{3})", r"\1\2"),
            (r"^\((.*)\)$", r"-\1"),  # as accountants write negative numbers
        ):
            words = pc.replace_substring_regex(words, pattern, replacement)
        self._decimal = self._decimal or self._find_decimal(words, codes, is_missing, block)
        decimal = self._decimal or "."
        other = _OTHER_MARK[decimal]
        is_grouped = _matches(words, _grouped(other, decimal))
        if (is_mixed := _matches(words, rf"^[-+]?\d*[{other}]\d+$") & ~is_grouped).any():
            fault = f"has {other!r} for a decimal mark, but the table has {decimal!r}"
            self.refuse(block, is_mixed[codes], fault)
        words = pc.if_else(is_grouped, pc.replace_substring(words, other, ""), words)
        words = pc.replace_substring(words, decimal, ".")
        if not (is_number := _matches(words, _PLAIN)).all():
            self.refuse(block, ~is_number[codes], "is not a number")
        return np.where(is_missing, np.nan, to_numpy(words.cast(pa.float64())))[codes]

    def _find_decimal(
        self, words: pa.Array, codes: np.ndarray, is_missing: Bools, block: Block
    ) -> str | None:
        """Return the mark that cannot be setting thousands apart, or None if none shows yet."""
        proof = {
            mark: _matches(words, rf"\d*[{mark}]\d+([eE][-+]?\d+)?$")
            & ~_matches(words, _grouped(mark))
            for mark in ".,"
        }
        decimal = max(proof, key=lambda mark: proof[mark][codes].sum())
        if proof[decimal].any():
            if decimal == ",":
                self._table.notes.append("numbers have decimal commas")
            return decimal
        doubtful, has_point = _matches(words, _grouped(",")), _matches(words, _grouped("."))
        if self._table.source.separator == ";" and (~has_point & ~is_missing).any():
            doubtful |= has_point  # such as 950 beside 1.200
        if doubtful.any():
            cause = f"{self.describe(block, doubtful[codes])} may have decimals or thousands"
            raise UnclearTable(cause, ("decimal", ","), ("decimal", "."))
        return "." if has_point.any() else None
