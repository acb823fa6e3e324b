"""The errors that the library raises on purpose."""

import os
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize


class _Explained(Exception):
    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback, which would only hide the message."""
        if os.environ.get("RLAMECH_DEBUG"):
            return traceback.format_exception(self)
        return [f"{type(self).__name__}: {self}"]


class InputError(_Explained, ValueError):
    """Something that the user gave is wrong. The command line exits with status 2.

    Examples:
        >>> from rlamech import Scenario
        >>> try:
        ...     Scenario(bidders=2, mechanism={"kind": "secondprice"})
        ... except InputError as error:
        ...     print(error)
        mechanism: unknown kind 'secondprice'. Did you mean 'second_price'?
    """


class NotApplicable(InputError):
    """This auction does not allow the kind of lie that was asked about. Nothing has failed."""


class RunError(_Explained, RuntimeError):
    """The input was accepted, but the run failed. The command line exits with status 3.

    Examples:
        >>> from rlamech import Scenario
        >>> from rlamech.experiments import audit
        >>> def broken(bids, rng):
        ...     return 1 / 0
        >>> try:
        ...     audit(Scenario(bidders=2, prior={"kind": "uniform"}, mechanism=broken))
        ... except RunError as error:
        ...     print(error)
        the mechanism ... raised ZeroDivisionError: ...
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a mistyped word, or lists them all."""
    known = sorted(choices)
    close = get_close_matches(normalize("NFKC", word).lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def key_path(parts: Iterable[int | str]) -> str:
    """A place in nested tables and lists, as in `prior[1].high`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]
