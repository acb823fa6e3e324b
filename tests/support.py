"""What many tests share."""

import json
from pathlib import Path

import pytest

from rlamech.experiments.cli import main

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


def shared_file(name):
    """A file of public data or a reference scenario; the test is skipped where it is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here")
    return path


def run_cli(capsys, *arguments):
    """Run the command line in this process. Returns its status, output and error output."""
    status = main([str(argument) for argument in arguments])
    captured = capsys.readouterr()
    return status, captured.out, captured.err


def run_json(capsys, *arguments):
    status, output, errors = run_cli(capsys, *arguments, "--json")
    assert status == 0, errors
    return json.loads(output)
