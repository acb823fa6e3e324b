"""The two errors that the library raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize


class InputError(ValueError):
    """Something that the user gave is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """The input was accepted, but the run failed. The command line exits with status 3."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a mistyped word, or lists them all."""
    known = sorted(choices)
    close = get_close_matches(normalize("NFKC", word).lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def key_path(parts: Iterable[int | str]) -> str:
    """A place in nested tables and lists, as in `prior[1].high`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
