"""Interrupting a call that takes too long."""

import ctypes
import faulthandler
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

Restart = Callable[[], None]  # grants the time anew


class Overdue(BaseException):
    """Not an Exception, so that the user's own `except Exception` cannot swallow it."""


@contextmanager
def deadline(seconds: float, may_exit: bool) -> Iterator[Restart]:
    """Raise `Overdue` in the block after `seconds`.

    Compiled code may never notice that. With `may_exit`, the process ends at twice the time.
    """
    is_main = threading.current_thread() is threading.main_thread()
    has_alarm = is_main and hasattr(signal, "setitimer")
    timer = _alarm if has_alarm and not signal.getitimer(signal.ITIMER_REAL)[0] else _watchdog
    sink = os.open(os.devnull, os.O_WRONLY) if may_exit else None
    started = -float("inf")
    try:
        with timer(seconds) as start:

            def restart() -> None:
                nonlocal started
                if (now := time.monotonic()) - started > 0.01 * seconds:  # starting is not free
                    started = now
                    start()
                    if sink is not None:
                        faulthandler.dump_traceback_later(2 * seconds, file=sink, exit=True)

            restart()
            yield restart
    finally:
        if sink is not None:
            faulthandler.cancel_dump_traceback_later()
            os.close(sink)


@contextmanager
def _alarm(seconds: float) -> Iterator[Restart]:
    def interrupt(*_: object) -> NoReturn:
        raise Overdue

    def start() -> None:
        signal.setitimer(signal.ITIMER_REAL, seconds)

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        yield start
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@contextmanager
def _watchdog(seconds: float) -> Iterator[Restart]:
    """For other threads, and for Windows. It takes effect at the block's next line of Python, so it
    does not cut a `sleep` short."""
    watched = ctypes.c_ulong(threading.get_ident())
    over, lock = threading.Event(), threading.Lock()
    due = time.monotonic() + seconds

    def start() -> None:
        nonlocal due
        due = time.monotonic() + seconds

    def watch() -> None:
        while not over.wait(max(due - time.monotonic(), 0)):
            with lock:
                if time.monotonic() >= due and not over.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(watched, ctypes.py_object(Overdue))
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield start
    finally:
        with lock:
            over.set()
