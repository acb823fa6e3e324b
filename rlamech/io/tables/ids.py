"""Numbering the ids of a column without holding them all as text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rlamech.core.arrays import Ints
from rlamech.core.limits import require_within
from rlamech.io.tables.rows import to_numpy


class IdCoder:
    """Ids are compared as text, so "007" and "7" differ. But "7.0" is "7", and spaces are alike."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit, self._what = limit, what
        self._known = pa.array([], pa.string())
        self._waiting: list[pa.DictionaryArray] = []
        self._codes: list[Ints] = []

    def add(self, cells: pa.Array) -> None:
        self._waiting.append(cells.dictionary_encode())
        # Merging only when the backlog is as large as what is known keeps the work linear.
        if sum(len(part.dictionary) for part in self._waiting) >= len(self._known):
            self._merge()

    def finish(self, *, sort: bool) -> tuple[Ints, list[str]]:
        """Return the number of each cell that was added, and the ids. Sorted, 9 precedes 10."""
        self._merge()
        ids = self._known
        codes = np.concatenate(self._codes)
        self._codes = []
        if sort:
            keys = pa.table({"length": pc.utf8_length(ids), "id": ids})
            order = pc.sort_indices(keys, [("length", "ascending"), ("id", "ascending")])
            ids, codes = ids.take(order), np.argsort(to_numpy(order)).astype(np.int32)[codes]
        return codes, ids.to_pylist()

    def _merge(self) -> None:
        words = [_normalised(part.dictionary) for part in self._waiting]
        merged = pa.concat_arrays([self._known, *words]).dictionary_encode()
        require_within(len(merged.dictionary), self._limit, self._what)
        numbers, start = to_numpy(merged.indices), len(self._known)
        for part in self._waiting:
            self._codes.append(numbers[start:][to_numpy(part.indices)])
            start += len(part.dictionary)
        self._known, self._waiting = merged.dictionary, []


def _normalised(ids: pa.Array) -> pa.Array:
    """Drop what programs add to a number, make spaces plain and single, and compose accents."""
    if not pc.all(pc.ascii_is_alnum(ids)).as_py():
        ids = pc.replace_substring_regex(ids, r"""^(?:'|=")?(\d+)(?:[.,]0+|")?$""", r"\1")
        is_savetxt = pc.match_substring_regex(ids, r"^\d\.\d{18}e\+0\d$")  # NumPy's default
        numbers = pc.if_else(is_savetxt, ids, "0").cast(pa.float64())
        ids = pc.if_else(is_savetxt, numbers.cast(pa.string()), ids)
        ids = pc.replace_substring_regex(ids, r"[\x{200b}\x{2060}\x{feff}\x{ad}]", "")
        ids = pc.utf8_normalize(pc.replace_substring_regex(ids, r"[\s\pZ]+", " "), "NFC")
    return ids
