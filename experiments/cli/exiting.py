"""The exit statuses. Compiled code may exit with 0, as a Fortran STOP does, which is no pass."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

LIMIT_EXCEEDED, BAD_INPUT, RUN_FAILED, NOT_SETTLED, INTERRUPTED = 1, 2, 3, 4, 130
_MESSAGE = b"Error: compiled code ended the process before the command was done.\n"


@contextmanager
def failing_on_exit(status: int) -> Iterator[None]:
    """Within the block, a call of C's `exit` ends the process with `status`."""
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
            os._exit(status)

    handle = ctypes.c_void_p(id(on_exit))
    register(on_exit, None, handle)
    try:
        yield
    finally:
        watched.clear()
        run_and_forget(handle)  # it must not be called once Python has shut down
