"""A user's function, which runs among its own modules here or on another machine.

A function from a file is sent as source text and loaded again, so whatever the file sets up is set
up there too. That could give another function: the file may read data that is not there, or draw
random weights. So a pickled copy goes along, and is used if the second load fails or holds other
data than the first. A function that was given as an object is only ever sent as a copy.
"""

import hashlib
import importlib
import inspect
import logging
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from rlamech.core.errors import InputError, RunError, suggest
from rlamech.io.usercode.contents import fingerprint
from rlamech.io.usercode.modules import PrivateModules
from rlamech.io.usercode.pickling import CodePickler
from rlamech.io.usercode.reads import Reads
from rlamech.io.usercode.sources import Source, is_installed, own_modules

_OURS = (str(Path(__file__).parent), "<frozen ")


def where_raised(error: BaseException) -> str:
    """Describe an error in one line, with the innermost place that is in the user's files."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if not frame.filename.startswith(_OURS)]
    own = [frame for frame in frames if not is_installed(frame.filename)] or frames
    is_placed = own and not isinstance(error, SyntaxError)  # which names its own place
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if is_placed else ""
    return f"{type(error).__name__}: {error}{place}"


@dataclass(frozen=True)
class Origin:
    """How to load a function again, and the data that it should then hold."""

    module: str
    name: str
    contents: dict[str, str]


@dataclass(frozen=True, eq=False)
class UserFunction:
    function: Callable[..., Any]
    modules: PrivateModules | None = None  # None for one that lives among the caller's modules
    origin: Origin | None = None
    reads: Reads = field(default_factory=Reads)  # in this process, so far

    @classmethod
    def load(
        cls, home: str | Path, name: str, folder: Path, method: str | None = None
    ) -> "UserFunction":
        """Run the file or the module `home`, as it is on disk now."""
        modules, module_name = PrivateModules(str(folder)), str(home)
        if isinstance(home, Path):  # under a name that shadows no other module
            module_name = f"rlamech_user_{hashlib.sha256(bytes(home)).hexdigest()[:12]}"
            modules.sources[module_name] = Source(str(home), home.read_bytes())
        shown = home.name if isinstance(home, Path) else home
        callers = sys.modules.get(module_name)
        reads = Reads()
        try:
            with modules.loading(), reads.watching():
                module = importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            if callers is None or modules.sources or not isinstance(error, ModuleNotFoundError):
                raise InputError(f"loading {shown} raised {where_raised(error)}") from None
            module = callers  # which only the caller knows how to find
        function: Any = getattr(module, name, None)
        if not (callable(function) or (method and hasattr(function, method))):
            functions = [key for key, value in vars(module).items() if callable(value)]
            hint = suggest(name, functions) if functions else ""
            raise InputError(f"{shown} has no function {name!r}. {hint}")
        if module_name not in modules.loaded:
            return cls(function, reads=reads)
        _note_other_copies(modules)
        with modules.active():
            return cls(function, modules, Origin(module_name, name, fingerprint(function)), reads)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.run(partial(self.function, *arguments, **named))

    def run(self, work: Callable[[], Any]) -> Any:
        """Run any code of the same author, among its modules, and note what it reads."""
        with self.active(), self.reads.watching():
            return work()

    @property
    def sources(self) -> dict[str, Source]:
        """The text of its own modules."""
        return {} if self.modules is None else self.modules.sources

    def active(self) -> AbstractContextManager[object]:
        """Within this, its code finds its own modules."""
        return nullcontext() if self.modules is None else self.modules.active()

    def __reduce__(self) -> tuple[Any, ...]:
        """The copy is a pickle of its own, so that its arrays are never shared and read-only."""
        modules = self.modules or _modules_around(self.function)
        copy = None
        try:
            with self.active():
                copy = CodePickler().dumps(self.function)
        except Exception:
            if self.origin is None:
                raise
        return _arrive, (modules, self.origin, copy, _torch_modes())


def _arrive(
    modules: PrivateModules | None,
    origin: Origin | None,
    copy: bytes | None,
    torch_modes: tuple[bool, Any] | None,
) -> UserFunction:
    if modules is not None and origin is not None:
        try:
            return _loaded_again(modules, origin)
        except RunError:
            if copy is None:
                raise
    assert copy is not None
    with nullcontext() if modules is None else modules.active():
        function = pickle.loads(copy)
    if torch_modes is not None and (torch := sys.modules.get("torch")):
        torch.set_grad_enabled(torch_modes[0])
        torch.set_default_dtype(getattr(torch, torch_modes[1]))
    return UserFunction(function, modules)


def _loaded_again(modules: PrivateModules, origin: Origin) -> UserFunction:
    reads = Reads()
    try:
        with modules.loading(), reads.watching():
            function = getattr(importlib.import_module(origin.module), origin.name)
            contents = fingerprint(function)
    except (Exception, SystemExit) as error:
        raise RunError(
            f"loading your code again raised {where_raised(error)}. Put the data that it reads "
            "at the same path on every node, or run with --local."
        ) from None
    if differences := contents.items() ^ origin.contents.items():
        variable, _ = min(differences)
        raise RunError(
            f"when your code is loaded again, {variable} holds other data, so each worker would "
            "audit another game. Seed whatever it draws while loading, or run with --local."
        )
    return UserFunction(function, modules, origin, reads)


def _modules_around(function: Callable[..., Any]) -> PrivateModules | None:
    """Read the modules that a function's own file may import when it is called."""
    module = inspect.getmodule(inspect.unwrap(function))
    file = getattr(module, "__file__", None)
    if module is None or not isinstance(file, str) or not Path(file).is_file():
        return None
    if module.__name__ != "__main__" and module.__name__ not in own_modules():
        return None
    modules = PrivateModules(str(Path(file).parent))
    with modules.loading():
        name = "rlamech_user_script" if module.__name__ == "__main__" else module.__name__
        modules.sources[name] = Source(file, Path(file).read_bytes())
    return modules


def _torch_modes() -> tuple[bool, Any] | None:
    """Return the settings that a file may make at its top, and that a copy would not carry."""
    if (torch := sys.modules.get("torch")) is None:
        return None
    return torch.is_grad_enabled(), str(torch.get_default_dtype()).removeprefix("torch.")


def _note_other_copies(modules: PrivateModules) -> None:
    """The caller may have imported one of these files too, and have changed its settings."""
    for name, fresh in modules.loaded.items():
        callers = getattr(sys.modules.get(name), "__dict__", {})
        if callers.get("__file__", "") != vars(fresh).get("__file__"):
            continue
        for key, value in vars(fresh).items():
            other = callers.get(key, value)
            are_plain = all(isinstance(each, int | float | str) for each in (value, other))
            if are_plain and not key.startswith("__") and repr(other) != repr(value):
                logging.getLogger("rlamech").warning(
                    "%s.%s is %r in this process, but the scenario runs the file, where it is %r. "
                    "To audit the module as you have set it, pass the function itself.",
                    *(name, key, other, value),
                )
