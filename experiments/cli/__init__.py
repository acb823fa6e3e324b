"""The `rlamech` command. Each subcommand imports its heavy libraries only when it runs."""

import errno
import importlib
import io
import logging
import os
import pkgutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from rlamech.core.errors import InputError, RunError
from rlamech.experiments.cli import process
from rlamech.experiments.running.machine import ACCELERATE_THREADS
from rlamech.experiments.terminal import printable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="rlamech")
def cli() -> None:
    """Measure how much a bidder can gain by lying to an auction. Start with `overview`.

    Exit status: 0 done; 1 a stated limit is provably exceeded; 2 bad input; 3 the run failed;
    4 a stated limit could not be settled; 130 interrupted. RLAMECH_DEBUG=1 shows tracebacks.
    """


for _module in pkgutil.iter_modules(__path__):
    if _module.name.endswith("_command"):
        cli.add_command(importlib.import_module(f"{__name__}.{_module.name}").command)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(printable(record.getMessage(), lines=True), file=sys.stderr)


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    """Show what the library logs, such as how it understood a file."""
    logger, handler = logging.getLogger("rlamech"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal may lack the Greek letters
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status. RLAMECH_DEBUG=1 shows tracebacks."""
    os.environ.setdefault(ACCELERATE_THREADS, "1")  # before NumPy is imported
    try:
        with (
            process.failing_on_exit(),
            process.own_stdout(until_exit=arguments is None),
            _notes_on_stderr(),
        ):
            return cli.main(arguments, "rlamech", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return process.BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        print("Interrupted.", file=sys.stderr)
        return process.INTERRUPTED
    except Exception as error:
        if os.environ.get("RLAMECH_DEBUG"):
            raise
        is_disk_full = isinstance(error, OSError) and error.errno == errno.ENOSPC
        expected = is_disk_full or isinstance(error, InputError | RunError)
        message = str(error) if expected else f"{error!r}. Set RLAMECH_DEBUG=1 for a traceback."
        print(f"Error: {printable(message, lines=True)}", file=sys.stderr)
        return process.BAD_INPUT if isinstance(error, InputError) else process.RUN_FAILED
