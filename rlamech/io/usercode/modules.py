"""A private set of modules for each piece of a user's code.

Python keeps one module for each name, for as long as the process lives. So two scenarios that each
have a `rules.py` would share the first, and an edit would go unseen. Here each scenario imports
its own modules afresh, from their text and never from cached bytecode. They stand in `sys.modules`
only while its code runs. Installed libraries are shared as usual.
"""

import sys
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from rlamech.io.usercode.sources import (
    Source,
    has_compiled_parts,
    is_installed,
    is_own,
    own_modules,
)

_ONE_AT_A_TIME = threading.RLock()  # since all threads share sys.modules


class PrivateModules:
    """It is the finder and the loader of its modules. `folder` comes first, as for a script."""

    def __init__(self, folder: str, sources: dict[str, Source] | None = None) -> None:
        self.folder, self.sources = folder, dict(sources or {})
        self.loaded: dict[str, ModuleType] = {}
        self._path_before = [folder]
        self._path_after: list[str] = []
        self._neighbours = {file.stem for file in Path(folder).glob("*.py")}

    def __reduce__(self) -> tuple[Any, ...]:
        return PrivateModules, (self.folder, self.sources)

    @contextmanager
    def loading(self) -> Iterator[None]:
        """As `active`, for code whose imports are not yet known. Those that it leaves for later
        are read afterwards, so that they are sent along and a later edit cannot slip in."""
        invalidate_caches()
        shared = own_modules()
        names = {
            name
            for name, module in shared.items()
            if "." not in name and module.__spec__ and not has_compiled_parts(module.__spec__)
        }
        with self._in_place_of(names):
            yield
            self._read_imports()

    def active(self) -> Any:
        """Return a context in which imports give these modules."""
        taken = (self._neighbours | self.sources.keys()) & sys.modules.keys()
        return self._in_place_of([name for name in taken if _may_hide(name)])

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        source = self._source(name, path)
        if source is None:
            return None
        spec = ModuleSpec(name, self, origin=source.file)  # type: ignore[arg-type]
        spec.submodule_search_locations = source.folders and list(source.folders)
        spec.has_location = source.file is not None
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name, source = module.__name__, self.sources[module.__name__]
        exec(compile(source.text, source.file or name, "exec", dont_inherit=True), vars(module))
        self.loaded[name] = sys.modules.get(name, module)

    def get_source(self, name: str) -> str:
        return decode_source(self.sources[name].text)

    def _source(self, name: str, path: Sequence[str] | None) -> Source | None:
        parent = name.rpartition(".")[0]
        if name not in self.sources and (not parent or parent in self.sources):
            finders = [each for each in sys.meta_path if not isinstance(each, PrivateModules)]
            spec = next(filter(None, (finder.find_spec(name, path) for finder in finders)), None)
            if spec is not None and is_own(spec) and (parent or not has_compiled_parts(spec)):
                self.sources[name] = Source.of(spec)
        return self.sources.get(name)

    def _read_imports(self) -> None:
        read: set[str] = set()
        while unread := sorted(self.sources.keys() - read):
            read.update(unread)
            for dotted in (each for name in unread for each in self.sources[name].imports(name)):
                self._read(dotted.split("."))

    def _read(self, parts: list[str]) -> None:
        if parts[0] in sys.modules and parts[0] not in self.sources:
            return  # a library
        folders = None
        for depth in range(1, len(parts) + 1):
            try:
                source = self._source(".".join(parts[:depth]), folders)
            except (KeyError, ValueError, OSError):  # then it is read when it is imported
                return
            if source is None or (folders := source.folders) is None:
                return

    @contextmanager
    def _in_place_of(self, names: Collection[str]) -> Iterator[None]:
        with _ONE_AT_A_TIME:
            hidden = {
                name: sys.modules.pop(name)
                for name in (list(sys.modules) if names else ())
                if name.partition(".")[0] in names
            }
            sys.modules.update(self.loaded)
            outer = list(sys.path)
            inner = [*self._path_before, *outer, *self._path_after]
            sys.path[:] = inner
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                sys.path[:] = outer if sys.path == inner else self._keep_additions(outer, inner)
                for name in self.loaded:
                    sys.modules.pop(name, None)
                sys.modules.update(hidden)

    def _keep_additions(self, outer: list[str], inner: list[str]) -> list[str]:
        """Remember what the code has added to `sys.path`. Returns the path for everyone else."""
        added = [str(entry) for entry in sys.path if entry not in inner]
        start = next((place for place, entry in enumerate(sys.path) if entry in outer), 0)
        first = [str(entry) for entry in sys.path[:start]]
        self._path_before = list(dict.fromkeys([*first, *self._path_before]))
        self._path_after += [entry for entry in added if entry not in first]
        return outer + [entry for entry in added if is_installed(entry)]


def _may_hide(name: str) -> bool:
    spec = getattr(sys.modules[name], "__spec__", None)
    return "." not in name and isinstance(spec, ModuleSpec) and is_own(spec)
