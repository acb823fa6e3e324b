"""What a user's code takes from outside itself: files, libraries, settings and other programs.

Python's audit hooks report each file that it opens. Compiled code opens files unseen, so those
that its source names count too.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FrameType
from typing import Any

from rlamech.io.usercode.sources import Source, is_installed

_FILE_EVENTS = ("open", "ctypes.dlopen", "sqlite3.connect")
_OUTSIDE_EVENTS = {
    "socket.connect": "opens a connection",
    **dict.fromkeys(("subprocess.Popen", "os.system", "os.posix_spawn"), "starts a program"),
}
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/")
_CALLER = str(Path(__file__).with_name("function.py"))  # from which all of her code is run
_WATCHER: ContextVar["Reads | None"] = ContextVar("watcher", default=None)


@dataclass(eq=False)
class Reads:
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    reaches_out: str | None = None  # how it uses something that cannot be inspected

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hook()
        token = _WATCHER.set(self)
        try:
            yield
        finally:
            _WATCHER.reset(token)

    def files(self, sources: Iterable[Source]) -> set[Path]:
        """Its data and compiled libraries, but no file that it only writes, such as a log."""
        named = {os.path.abspath(file) for source in sources for file in source.named_files()}
        paths = map(Path, self.read | (named - self.written))
        return {path for path in paths if _is_users(str(path)) and path.is_file()}

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _OUTSIDE_EVENTS:
            self.reaches_out = _OUTSIDE_EVENTS[event]
        elif isinstance(arguments[0], str | bytes | os.PathLike):
            is_output = event == "open" and arguments[2] & os.O_WRONLY
            path = os.path.abspath(os.fsdecode(arguments[0]))
            if not path.endswith((".py", ".pyc")):  # modules are followed by their imports
                (self.written if is_output else self.read).add(path)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def compiled_libraries() -> set[Path]:
    """Those in this process that are neither the system's nor part of an installed package."""
    import psutil

    with suppress(AttributeError, psutil.Error):  # macOS does not list them
        mapped = {each.path for each in psutil.Process().memory_maps()}
        libraries = (path for path in mapped if {".so", ".dll", ".pyd"} & set(Path(path).suffixes))
        own = (
            path
            for path in libraries
            if _is_users(path) and not path.startswith(sys.base_prefix + "/lib")
        )
        return {Path(path) for path in own if os.path.isfile(path)}
    return set()


def package_stamps(names: Iterable[str]) -> dict[str, str]:
    """For each library among these modules, a digest that changes when any file of it does."""
    stamps = {}
    for name in {each.partition(".")[0] for each in names} - {"rlamech", *sys.stdlib_module_names}:
        with suppress(ImportError, ValueError, OSError):
            if (spec := find_spec(name)) is not None:
                folders = spec.submodule_search_locations or ()
                files = [file for folder in folders for file in Path(folder).rglob("*")]
                stamps[name] = _stamp_of_all(files or [Path(spec.origin or "")])
    return stamps


def settings(sources: Iterable[Source]) -> dict[str, str]:
    """The environment variables that they name."""
    names = {text for source in sources for text in source.texts()}
    return {name: os.environ[name] for name in names & os.environ.keys()}


def _stamp_of_all(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        if "__pycache__" not in file.parts and file.is_file():
            status = file.stat()
            digest.update(f"{file} {status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()


def _is_users(path: str) -> bool:
    return not (is_installed(path) or path.startswith(_SYSTEM) or "__pycache__" in path)


@cache
def _install_hook() -> None:
    sys.addaudithook(_hook)  # it cannot be removed, so it does next to nothing when idle


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    is_wanted = event in _FILE_EVENTS or event in _OUTSIDE_EVENTS
    if is_wanted and (reads := _WATCHER.get()) and not _is_importing_a_library():
        reads.note(event, arguments)


def _is_importing_a_library() -> bool:
    """What a library does as it is imported is done once in a process, and is not the user's."""
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename != _CALLER:
        if frame.f_code.co_name == "<module>" and is_installed(frame.f_code.co_filename):
            return True
        frame = frame.f_back
    return False
