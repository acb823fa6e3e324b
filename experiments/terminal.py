"""Text and progress for a terminal. Users' text is shown, never obeyed."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rlamech.core.errors import InputError

Progress = Callable[[str, float], None]  # called with a stage and the share of all work done
_LONG = 300.0  # seconds; a longer run says so, even if it shows no progress
_QUIET = 60.0  # seconds; the longest that lines of progress wait for a further tenth of the work


def printable(text: str, *, lines: bool = False) -> str:
    """Return `text` with control characters spelled out. `lines` keeps its line breaks."""
    return "".join(
        char if char.isprintable() or (lines and char == "\n") else ascii(char)[1:-1]
        for char in text
    )


def duration(seconds: float) -> str:
    """Spell a time in the largest unit of which there are at least two."""
    units = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("s", 1), ("ms", 1e-3))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("µs", 1e-6))
    return f"{seconds / size:,.0f} {name}"


def no_progress(stage: str, done: float) -> None:
    """The progress callback that shows nothing."""


def as_progress(progress: Progress | bool | None) -> Progress:
    """True prints a line for each stage, which suits a notebook as well as a terminal."""
    if callable(progress) and progress is not no_progress:
        return progress
    if progress not in (True, False, None, no_progress):
        raise InputError(f"progress must be True, False or a function, not {progress!r}")
    return _ProgressLines() if progress and progress is not no_progress else _LongRunNotice()


class _LongRunNotice:
    """It shows nothing, but logs once that a run will be long."""

    def __init__(self) -> None:
        self._clock, self._has_said = _Clock(), False

    def __call__(self, stage: str, done: float) -> None:
        if (left := self._clock.seconds_left(done)) > _LONG and not self._has_said:
            self._has_said = True
            logging.getLogger("rlamech").warning(
                f"This run has {_time_left(left)}. To follow it, give progress=True."
            )


class _ProgressLines:
    """Within a stage, it prints as soon as it can tell the time left, and now and then after."""

    def __init__(self) -> None:
        self._clock, self._stage, self._done, self._due = _Clock(), "", 0.0, 0.0

    def __call__(self, stage: str, done: float) -> None:
        left = _time_left(self._clock.seconds_left(done))
        is_due = done > self._done + 0.1 or time.monotonic() >= self._due
        if stage != self._stage or (left and is_due):
            self._stage, self._done = stage, done
            self._due = time.monotonic() + (_QUIET if left else 0.0)
            line = f"[{min(done, 0.99) if left else done:4.0%}] {printable(stage)}"
            print(f"{line} ({left})" if left else line, file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar on standard error. Where that is no terminal, print a line for each stage."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False)
    if not console.is_terminal:
        yield _ProgressLines()
        return
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task, clock = bar.add_task("", total=1.0, left=""), _Clock()

    def show(stage: str, done: float) -> None:
        left = _time_left(clock.seconds_left(done))
        bar.update(task, description=printable(stage), completed=done, left=left)

    with bar:
        yield show


def _time_left(seconds: float) -> str:
    return f"about {duration(max(seconds, 2))} left" if seconds else ""


class _Clock:
    def __init__(self) -> None:
        self._begun: tuple[float, float] | None = (
            None  # when the timed work began, and at what share
        )
        self._done = 0.0

    def seconds_left(self, done: float) -> float:
        """Return 0 while it is too early to say."""
        now, is_new_work, self._done = time.monotonic(), done < self._done, done
        # Starting up tells nothing of the pace, unless it was brief beside the first piece of work.
        is_starting = self._begun is None or (not self._begun[1] and now < self._begun[0] + _QUIET)
        if self._begun is None or is_starting or is_new_work or not done:
            self._begun = now, done
        taken, done_then = now - self._begun[0], self._begun[1]
        if taken < 5 or not done_then < done < 1:
            return 0.0
        return taken * (1 - done) / (done - done_then)
