"""The files and code that a scenario names, read once and fingerprinted."""

import hashlib
import os
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bid_log import BidLog
from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.io.keys import IN_MEMORY, function_name, table_options
from rlamech.io.model import Model, load_model
from rlamech.io.tables import TRUTHFUL_BIDS, ReadMatrix, read_matrix
from rlamech.io.tables.options import Remedy, UnclearTable, as_key
from rlamech.io.tables.outliers import far_out
from rlamech.io.usercode.calling import GuardedFunction
from rlamech.io.usercode.function import UserFunction
from rlamech.io.usercode.reads import are_unchanged, file_digest, settings

_MOST_TYPED_ROWS = 20  # a shorter array was likely written on purpose, with any rare type in it


class Sources:
    def __init__(self, folder: Path, are_asks: bool = False) -> None:
        self.folder, self.are_asks = folder, are_asks  # whether bidders sell, so that low bids win
        self.entries = 1  # of a type, where the scenario states its items
        self.warnings: dict[str, None] = {}  # about their data, in order
        self.digests: dict[str, str] = {}  # SHA-256 of each file read, by its name in the scenario
        self.caveats: dict[str, None] = {}  # what their data is taken to mean, in order
        self.held: dict[str, list[Any]] = {}  # digests of each function's data and environment
        self.reaches_out: str | None = None  # how some of that code did so while it loaded
        self.context: JointDistribution | None = None  # the scenario's, which its code may name
        self._models: dict[str, Model] = {}
        self._stamps: dict[Path, object] = {}
        self._functions: list[tuple[UserFunction, str]] = []  # with the environment of its loading

    def matrix(self, source: Any, key: str) -> Floats:
        """Return a table. A log of bids, where `key` holds types, gives one column of values."""
        table = self._table(source, key, holds_types=key in ("prior.types", "types.table"))
        if not isinstance(table, BidLog):
            return table
        caveat = f"Values come from a log of bids, and are in its money. {TRUTHFUL_BIDS}"
        self.caveats[caveat] = None
        return table.bids[:, None]

    def types(self, source: Any, key: str) -> Floats | BidLog:
        """Return a table with a row for each type, or a log of bids."""
        return self._table(source, key, holds_types=True)

    def _table(self, source: Any, key: str, *, holds_types: bool) -> Floats | BidLog:
        if isinstance(source, np.ndarray):
            if holds_types and len(source) > _MOST_TYPED_ROWS:
                self.warnings |= dict.fromkeys(far_out(source, lambda n: f"{key}, row {n + 1}"))
            return source
        read = source if isinstance(source, ReadMatrix) else self._read(source, key, holds_types)
        self.warnings |= dict.fromkeys(read.warnings)
        if read.log is None:
            return read.matrix
        if not holds_types:
            raise InputError(f"{key}: only a table of types can be a log of bids")
        if self.are_asks and read.asks is not None:
            return replace(read.log, bids=read.asks)
        return read.log

    def _read(self, source: str | dict[str, Any], key: str, holds_types: bool) -> ReadMatrix:
        table = {"file": source} if isinstance(source, str) else source

        def with_remedy(remedy: Remedy) -> str:
            return f"{key} = {{ {', '.join(map(as_key, (table | dict([remedy])).items()))} }}"

        path, options = self._path(table["file"], key), table_options(table)
        try:
            return read_matrix(
                path, key, options=options, may_be_log=holds_types, are_asks=self.are_asks
            )
        except UnclearTable as error:
            if self.entries > 1:  # then it is no log, if it has just so many columns of values
                with suppress(InputError):
                    read = read_matrix(path, key, options=options, may_be_log=False)
                    if read.matrix.shape[1] == self.entries:
                        return read
            raise error.advising("Write", with_remedy) from None

    def model(self, source: str | Model) -> Model:
        if isinstance(source, Model):
            digest = hashlib.sha256(self.digests.get(IN_MEMORY, "").encode())
            for part in vars(source).values():
                digest.update(part.tobytes() if isinstance(part, np.ndarray) else b"")
            self.digests[IN_MEMORY] = digest.hexdigest()
            return source
        if source not in self._models:
            self._models[source] = load_model(self._path(source, "model.file"))
        return self._models[source]

    def function(self, reference: Any, key: str, method: str | None = None) -> UserFunction:
        """Import `file.py:name` or `package.module:name`. This runs the user's code.

        An object that has `method` serves as well as a function.
        """
        if not isinstance(reference, str):
            return UserFunction(reference)
        home, _, name = reference.rpartition(":")
        path = self._path(home, key) if home.endswith(".py") else None
        try:
            folder = path.parent if path else self.folder
            loaded = UserFunction.load(path or home, name, folder, method)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        own = loaded.sources.values()
        environment = settings(own)
        self.held[reference] = [loaded.origin and loaded.origin.contents, environment]
        self.reaches_out = self.reaches_out or loaded.reads.reaches_out
        self._functions.append((loaded, environment))
        for data in map(Path, loaded.reads.named_files(own)):
            self._stamps.setdefault(data, _stamp(data))
        if loaded.modules is None:
            if file := getattr(sys.modules.get(home), "__file__", None):
                self.digests[home] = file_digest(Path(file))
            return loaded
        for module, source in loaded.modules.sources.items():
            if source.file is None:
                continue
            if Path(source.file) != path:
                label = home if module == home else self._relative(source.file)
                self.digests[label] = hashlib.sha256(source.text).hexdigest()
            self._stamps.setdefault(Path(source.file), _stamp(Path(source.file)))
        return loaded

    def guarded(
        self, reference: Any, table: str, noun: str, timeout: float, key: str = "python"
    ) -> GuardedFunction:
        """Load the function that `key` of `table` names, and guard its calls."""
        function = self.function(reference, f"{table}.{key}")
        label = f"the {noun} {function_name(reference)}"
        return GuardedFunction(function, label, table, timeout, key)

    def context_for(self, function: GuardedFunction) -> JointDistribution | None:
        """Return the draw of contexts, if `function` names one."""
        named = function.named("context")
        if named is not None and named.default is named.empty and self.context is None:
            raise InputError(f"{function.label} takes a context, but there is no [context] table")
        return self.context if named is not None else None

    def have_changed(self) -> bool:
        """Whether a file is no longer as it was read. One that is gone has not changed."""
        for function, environment in self._functions:
            files = function.reads.files
            present = {path: digest for path, digest in files.items() if os.path.exists(path)}
            if not are_unchanged(present) or settings(function.sources.values()) != environment:
                return True
        return any(_stamp(path) not in (None, stamp) for path, stamp in self._stamps.items())

    def __getstate__(self) -> dict[str, Any]:
        # Another machine's files are not these.
        return vars(self) | {"_stamps": {}, "_functions": []}

    def _relative(self, file: str) -> str:
        try:
            return Path(os.path.relpath(file, self.folder)).as_posix()
        except ValueError:  # on another drive
            return file

    def _path(self, name: str, key: str) -> Path:
        if name == IN_MEMORY:
            raise InputError(f"{key}: this was an object in Python, and is not in any file")
        path = self.folder / Path(name).expanduser()
        try:
            self._stamps[path] = _stamp(path)
            self.digests[name] = file_digest(path)
        except OSError as error:
            raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
        return path


def _stamp(path: Path) -> object:
    """Return something cheap that differs after an edit, or None if the file cannot be read."""
    try:
        status = path.stat()
        return file_digest(path) if status.st_size < 2**20 else (status.st_size, status.st_mtime_ns)
    except OSError:
        return None
