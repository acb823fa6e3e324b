"""What a user's code takes from outside itself: files, libraries, settings and other programs.

Python's audit hooks report each file that it opens. Compiled code opens files unseen, so those
that its source names count too, in whole or by their endings.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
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
_LIBRARIES = ("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/", f"{sys.base_prefix}/lib/")
_SYSTEM = ("/proc/", "/sys/", "/dev/", *_LIBRARIES)
_OF_THE_SHELL = ("_", "OLDPWD", "SHLVL")
_CALLER = str(Path(__file__).with_name("function.py"))  # from which all of a user's code is run
_WATCHER: ContextVar["Reads | None"] = ContextVar("watcher", default=None)
_COLLECTED: ContextVar["set[Reads] | None"] = ContextVar("collected", default=None)


@dataclass(eq=False)
class Reads:
    files: dict[str, str | None] = field(default_factory=dict)  # `content_of` each when first read
    written: set[str] = field(default_factory=set)
    reaches_out: str | None = None  # how it uses something that cannot be inspected

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hook()
        if (collected := _COLLECTED.get()) is not None:
            collected.add(self)
        token = _WATCHER.set(self)
        try:
            yield
        finally:
            _WATCHER.reset(token)

    def named_files(self, sources: Iterable[Source]) -> set[str]:
        """Return the files that the sources name, but for any that the code writes."""
        named = {os.path.abspath(file) for source in sources for file in source.named_files()}
        return set(filter(_is_users, named - self.written))

    def note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _OUTSIDE_EVENTS:
            self.reaches_out = _OUTSIDE_EVENTS[event]
            return
        if not isinstance(arguments[0], str | bytes | os.PathLike):
            return
        path = os.path.abspath(os.fsdecode(arguments[0]))
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_EXCL):
            self.written.add(path)
        elif path not in self.files and path not in self.written and _is_users(path):
            self.files[path] = None  # so that reading it here is not noted again
            self.files[path] = content_of(path)


@contextmanager
def collecting_reads() -> Iterator[set[Reads]]:
    """Collect the reads of all users' code that runs within the block."""
    token = _COLLECTED.set(collected := set[Reads]())
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def are_unchanged(files: Mapping[str, str | None]) -> bool:
    return all(content_of(path) == content for path, content in files.items())


def content_of(path: str) -> str | None:
    """Return a digest of the file, or None if there is no such file."""
    with suppress(OSError):
        return file_digest(Path(path)) if os.path.isfile(path) else None
    return None


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def compiled_libraries() -> set[str]:
    """Return the loaded libraries that are neither the system's nor in an installed package."""
    import psutil

    with suppress(AttributeError, psutil.Error):  # macOS does not list them
        mapped = {each.path for each in psutil.Process().memory_maps()}
        libraries = (path for path in mapped if {".so", ".dll", ".pyd"} & set(Path(path).suffixes))
        return set(filter(_is_users, libraries))
    return set()


def package_stamps(names: Iterable[str]) -> dict[str, str]:
    """Return, for each library among these modules, a digest that changes with its files."""
    stamps = {}
    for name in {each.partition(".")[0] for each in names} - {"rlamech", *sys.stdlib_module_names}:
        with suppress(ImportError, ValueError, OSError):
            if (spec := find_spec(name)) is not None:
                folders = spec.submodule_search_locations or ()
                files = [file for folder in folders for file in Path(folder).rglob("*")]
                stamps[name] = _stamp_of_all(files or [Path(spec.origin or "")])
    return stamps


def settings(sources: Iterable[Source]) -> str:
    """Return a digest of the whole environment if the sources look at any of it, or else ""."""
    if not any(word in source.text for source in sources for word in (b"environ", b"getenv")):
        return ""
    variables = sorted(item for item in os.environ.items() if item[0] not in _OF_THE_SHELL)
    return hashlib.sha256(ascii(variables).encode()).hexdigest()


def _stamp_of_all(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(files):
        if "__pycache__" not in file.parts and file.is_file():
            status = file.stat()
            digest.update(f"{file} {status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()


def _is_users(path: str) -> bool:
    """Modules are left out, since they are followed by their imports."""
    is_module = path.endswith((".py", ".pyc")) or "__pycache__" in path
    return not (is_installed(path) or path.startswith(_SYSTEM) or is_module)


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
