"""Which modules are the user's own, their text, and what that text refers to."""

import ast
import glob
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


def is_installed(file: str) -> bool:
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file


def own_modules() -> dict[str, ModuleType]:
    """Return the imported modules that another machine cannot be expected to have."""
    found = {}
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType and module.__name__ == name:
            file = vars(module).get("__file__")
            spec = vars(module).get("__spec__") or ModuleSpec(name, None, origin=file)
            if isinstance(spec, ModuleSpec) and is_own(spec):
                found[name] = module
    return found


def is_own(spec: ModuleSpec) -> bool:
    """Whether a module is Python source, or a plain folder of it, that is not installed."""
    if spec.name.partition(".")[0] in ("rlamech", "__main__"):
        return False
    if spec.origin is not None:
        return spec.origin.endswith(".py") and not is_installed(spec.origin)
    try:
        folders = list(spec.submodule_search_locations or ())
    except KeyError:  # a folder within a package that is not imported
        return False
    return bool(folders) and not any(map(is_installed, folders))


def has_compiled_parts(spec: ModuleSpec) -> bool:
    """Such a package may not survive being imported twice, so it counts as a library."""
    if spec.origin is None or spec.submodule_search_locations is None:
        return False
    return any(Path(spec.origin).parent.rglob(f"*{EXTENSION_SUFFIXES[-1]}"))


@dataclass(frozen=True)
class Source:
    """A module as it was when it was first needed."""

    file: str | None  # None for a folder with no __init__.py
    text: bytes
    folders: list[str] | None = None  # of its submodules, if it is a package

    @classmethod
    def of(cls, spec: ModuleSpec) -> "Source":
        folders = spec.submodule_search_locations
        text = Path(spec.origin).read_bytes() if spec.origin else b""
        return cls(spec.origin, text, None if folders is None else list(folders))

    def imports(self, name: str) -> Iterator[str]:
        """Yield every module that the module `name` may import, even from inside a function."""
        package = name if self.folders is not None else name.rpartition(".")[0]
        for node in self._nodes():
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
                yield from filter(None, map(_text, node.args[:1]))

    def named_files(self) -> Iterator[Path]:
        """Yield the files that it names, beside itself or in the working folder. For a computed
        name, as in f"{HERE}/rates/{year}.parquet", yield all those that it could be."""
        names = {name for name in map(_pattern, self._nodes()) if name and len(name) < 256}
        homes = [Path(self.file).parent, Path.cwd()] if self.file else []
        for _ in range(2):  # a folder and a file in it may be named apart
            paths = [path for home in homes for name in names for path in _matches(home, name)]
            homes = []
            for path in paths:
                with suppress(OSError, ValueError):
                    if path.is_dir():
                        homes.append(path)
                    elif path.is_file():
                        yield path

    def _nodes(self) -> Iterator[ast.AST]:
        with suppress(SyntaxError, ValueError):  # importing it will say so
            yield from ast.walk(ast.parse(self.text))


def _pattern(node: ast.AST) -> str | None:
    """A string; or an f-string that ends as a file's name does, with * for each part filled in."""
    if not isinstance(node, ast.JoinedStr):
        return _text(node)
    pattern = re.sub(r"\*+", "*", "".join(_text(part) or "*" for part in node.values))
    return pattern.removeprefix("*/") if re.search(r"\.[A-Za-z]\w*$", pattern) else None


def _matches(home: Path, name: str) -> list[Path]:
    if "*" not in name or "**" in name or not re.search(r"\.\w+$", name):
        return [home / name]
    return list(map(Path, glob.glob(os.path.join(glob.escape(str(home)), name))))


def _text(node: ast.AST) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None
