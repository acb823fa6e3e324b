"""Text and progress for a terminal. Users' text is shown, never obeyed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float], None]  # called with a stage and the share of all work done


def printable(text: str, *, lines: bool = False) -> str:
    """`text` with control characters spelled out. `lines` keeps its line breaks."""
    return "".join(
        char if char.isprintable() or (lines and char == "\n") else ascii(char)[1:-1]
        for char in text
    )


def duration(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    units = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("s", 1), ("ms", 1e-3))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("µs", 1e-6))
    return f"{seconds / size:,.0f} {name}"


def no_progress(stage: str, done: float) -> None:
    """The progress callback that shows nothing."""


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error. Where that is no terminal, one line for each stage."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[left]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=1.0, left="")
    begun: list[tuple[float, float]] = []  # the time and the share, when work was first seen done

    def show(stage: str, done: float) -> None:
        stage = printable(stage)
        begun.extend([(time.monotonic(), done)] * (done > 0 and not begun))
        left = _time_left(*begun[0], done) if begun else ""
        if not console.is_terminal and stage != bar.tasks[0].description:
            console.print(f"[{done:4.0%}] {stage}{f' ({left})' * bool(left)}")
        bar.update(task, description=stage, completed=done, left=left)

    with bar:
        yield show


def _time_left(since: float, done_then: float, done: float) -> str:
    taken = time.monotonic() - since
    if taken < 5 or not done_then < done < 1:
        return ""
    return f"about {duration(max(taken * (1 - done) / (done - done_then), 2))} left"
