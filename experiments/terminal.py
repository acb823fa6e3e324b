"""Text and progress for a terminal. Users' text is shown, never obeyed."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rlamech.core.errors import InputError

Progress = Callable[[str, float], None]  # called with a stage and the share of all work done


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
    if callable(progress):
        return progress
    if progress not in (True, False, None):
        raise InputError(f"progress must be True, False or a function, not {progress!r}")
    return _ProgressLines() if progress else no_progress


class _ProgressLines:
    """Within a stage, it prints again for each further tenth of the work."""

    def __init__(self) -> None:
        self._clock, self._stage, self._done = _Clock(), "", 0.0

    def __call__(self, stage: str, done: float) -> None:
        left = self._clock.time_left(done)
        if stage != self._stage or (left and done > self._done + 0.1):
            self._stage, self._done = stage, done
            line = f"[{done:4.0%}] {printable(stage)}"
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
        bar.update(task, description=printable(stage), completed=done, left=clock.time_left(done))

    with bar:
        yield show


class _Clock:
    def __init__(self) -> None:
        self._begun: tuple[float, float] | None = None  # when work was first done, and how much
        self._done = 0.0

    def time_left(self, done: float) -> str:
        """Return it in words, or nothing while it is too early to say."""
        is_new_work, self._done = done < self._done, done
        if self._begun is None or is_new_work:
            self._begun = (time.monotonic(), done) if done > 0 else None
            return ""
        taken, done_then = time.monotonic() - self._begun[0], self._begun[1]
        if taken < 5 or not done_then < done < 1:
            return ""
        return f"about {duration(max(taken * (1 - done) / (done - done_then), 2))} left"
