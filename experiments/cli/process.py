"""The command's exit status and standard output, both of which compiled code could spoil.

It may end the process with status 0, as a Fortran STOP does, which is no pass. And like a child
process, it writes to file descriptor 1 and knows nothing of `sys.stdout`. So that descriptor is
pointed at standard error, and the command writes to a copy of it.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

LIMIT_EXCEEDED, BAD_INPUT, RUN_FAILED, NOT_SETTLED, INTERRUPTED = 1, 2, 3, 4, 130
_MESSAGE = b"Error: compiled code ended the process before the command was done.\n"


@contextmanager
def failing_on_exit() -> Iterator[None]:
    """Within the block, a call of C's `exit` ends the process as a failed run."""
    try:
        library = ctypes.CDLL(None)
        register, run_and_forget = library["__cxa_atexit"], library["__cxa_finalize"]
    except (OSError, TypeError, AttributeError):  # Windows has neither
        yield
        return
    watched = {os.getpid()}  # a forked child may exit as it likes

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def on_exit(_: int) -> None:
        if os.getpid() in watched:
            os.write(2, _MESSAGE)
            os._exit(RUN_FAILED)

    handle = ctypes.c_void_p(id(on_exit))
    register(on_exit, None, handle)
    try:
        yield
    finally:
        watched.clear()
        run_and_forget(handle)  # it must not be called once Python has shut down


@contextmanager
def own_stdout(until_exit: bool) -> Iterator[None]:
    """Keep standard output for the result; `until_exit`, as a library may print at the very end."""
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
    """Flush Python's buffer, and the C library's."""
    if sys.__stdout__ is not None:
        sys.__stdout__.flush()
    with suppress(OSError, TypeError):  # Windows has no one C library
        ctypes.CDLL(None).fflush(None)
