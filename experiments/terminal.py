"""Text and progress for a terminal. Users' text is shown, never obeyed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float], None]  # called with a stage and the share of all work done


def printable(text: str, *, lines: bool = False) -> str:
    """`text` with control characters spelled out. `lines` keeps its line breaks."""
    return "".join(
        char if char.isprintable() or (lines and char == "\n") else ascii(char)[1:-1]
        for char in text
    )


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
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("", total=1.0)

    def show(stage: str, done: float) -> None:
        stage = printable(stage)
        if not console.is_terminal and stage != bar.tasks[0].description:
            console.print(f"[{done:4.0%}] {stage}")
        bar.update(task, description=stage, completed=done)

    with bar:
        yield show
