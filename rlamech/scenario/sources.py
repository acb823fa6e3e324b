"""The files and code that a scenario names, read once and fingerprinted."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from rlamech.arrays import Floats
from rlamech.errors import InputError, suggest
from rlamech.mechanisms.custom import where_raised
from rlamech.model import Model, load_model
from rlamech.scenario.sections import IN_MEMORY, table_options
from rlamech.tables import read_matrix


class Sources:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.digests: dict[str, str] = {}  # SHA-256 of each file read, by its name in the scenario
        self._models: dict[str, Model] = {}

    def matrix(self, source: Any, key: str) -> Floats:
        if isinstance(source, np.ndarray):
            return source
        table = {"file": source} if isinstance(source, str) else source
        return read_matrix(self._path(table["file"], key), key, options=table_options(table))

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

    def function(self, reference: str | Callable[..., Any]) -> Callable[..., Any]:
        """Import `file.py:name` or `package.module:name`. This runs the user's code."""
        if callable(reference):
            return reference
        home, _, name = reference.rpartition(":")
        path = self._path(home, "mechanism.python") if home.endswith(".py") else None
        folder = str(self.folder if path is None else path.parent)
        sys.path.insert(0, folder)  # as for a script, so that it can import its neighbours
        try:
            module = importlib.import_module(home) if path is None else _run_file(path)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"mechanism.python: loading {home} raised {where_raised(error)}"
            ) from None
        finally:
            sys.path.remove(folder)
        if path is None and getattr(module, "__file__", None):
            self.digests[home] = _digest(Path(str(module.__file__)))
        functions = [key for key, value in vars(module).items() if callable(value)]
        if not callable(getattr(module, name, None)):
            hint = suggest(name, functions) if functions else ""
            raise InputError(f"mechanism.python: {home} has no function {name!r}. {hint}")
        return getattr(module, name)

    def _path(self, name: str, key: str) -> Path:
        if name == IN_MEMORY:
            raise InputError(f"{key}: this was an object in Python, and is not in any file")
        path = self.folder / Path(name).expanduser()
        try:
            self.digests[name] = _digest(path)
        except OSError as error:
            raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
        return path


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _run_file(path: Path) -> ModuleType:
    """Run a file afresh, under a name that shadows no other module."""
    name = f"rlamech_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(importlib.util.decode_source(path.read_bytes()), path, "exec"), vars(module))
    return module
