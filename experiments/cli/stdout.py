"""Keep standard output for the command's own result.

Compiled code and child processes write to file descriptor 1, and know nothing of `sys.stdout`. So
that descriptor is pointed at standard error, and the command writes to a copy of it.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress


@contextmanager
def own_stdout(until_exit: bool) -> Iterator[None]:
    """With `until_exit` it is not undone, since a library may print as the process ends."""
    with ExitStack() as undo:
        with suppress(OSError):  # one of the two streams is closed
            _divert(undo, until_exit)
        yield


def _divert(undo: ExitStack, until_exit: bool) -> None:
    _flush()
    real = os.dup(1)
    undo.callback(os.close, real)
    os.dup2(2, 1)
    if not until_exit:
        undo.callback(os.dup2, real, 1)
        undo.callback(_flush)
    if (first := sys.__stdout__) is not None and sys.stdout is first:
        copy = open(real, "w", encoding=first.encoding, closefd=False)  # noqa: SIM115
        undo.enter_context(copy)
        undo.enter_context(redirect_stdout(copy))


def _flush() -> None:
    """Python's buffer, and the C library's."""
    if sys.__stdout__ is not None:
        sys.__stdout__.flush()
    with suppress(OSError, TypeError):  # Windows has no one C library
        ctypes.CDLL(None).fflush(None)
