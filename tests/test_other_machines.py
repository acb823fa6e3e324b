"""Machines and settings that differ from a developer's."""

import json
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from isolation import RLAMECH, run_to_end
from rlamech import RunError
from rlamech.experiments import audit, embedded_ray
from rlamech.experiments.cli import options
from support import ROOT, second_price, uniform_scenario


def spin(bids, rng):
    while True:
        pass


def test_a_timeout_holds_off_the_main_thread():
    with ThreadPoolExecutor(1) as thread:
        hung = thread.submit(audit, uniform_scenario({"python": spin, "timeout": 0.2}))
        with pytest.raises(RunError, match="hung"):
            hung.result(60)
        sound = thread.submit(audit, uniform_scenario(second_price), 0, 5_000)
        assert sound.result().max_regret.lower == 0


def test_a_timeout_holds_with_no_alarm_signal_as_on_windows(monkeypatch):
    monkeypatch.delattr(signal, "setitimer")
    with pytest.raises(RunError, match="hung"):
        audit(uniform_scenario({"python": spin, "timeout": 0.2}))


def test_a_ray_that_would_listen_on_the_network_is_never_started(monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda name: "2.53.0")
    assert options.placement(False, None, None, 60)["workers"] is None
    with pytest.raises(RunError, match="open to the network"), embedded_ray(1):
        pass
    monkeypatch.setattr("importlib.metadata.version", lambda name: "2.54.0")
    assert options.placement(False, None, None, 60)["workers"] >= 1


@pytest.mark.parametrize(
    ("python", "message"),
    [
        ('[ "$1" = -V ] && echo Python 3.9.6; [ "$1" = -V ]', "3.11 or later.*is Python 3.9.6"),
        ('[ "$1" = -c ] && exit 0; mkdir -p .venv/bin; touch .venv/bin/python; exit 1', "Error"),
    ],
    ids=["old", "without ensurepip"],
)
def test_a_python_that_cannot_serve_leaves_no_environment(tmp_path, python, message):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "python").write_text(f"#!/bin/sh\n{python}\n")
    (tmp_path / "python").chmod(0o755)
    made = subprocess.run(
        ["make", "demo", "PYTHON=./python"], cwd=tmp_path, capture_output=True, text=True
    )
    assert made.returncode
    assert re.search(message, made.stderr)
    assert not (tmp_path / ".venv").exists()


@pytest.mark.slow
def test_an_audit_runs_where_no_cache_can_be_written(tmp_path):
    """A file stands wherever a cache's folder would, which stops even root."""
    copy = tmp_path / "installed" / "rlamech"
    shutil.copytree(ROOT / "rlamech", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [copy, *(each for each in copy.rglob("*") if each.is_dir())]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), "/dev/null/none")
    nowhere["PYTHONPATH"] = str(copy.parent)
    where = run_to_end(
        [sys.executable, "-c", "import rlamech; print(rlamech)"], tmp_path, **nowhere
    )
    assert str(copy) in where
    command = [*RLAMECH, "audit", "first_price", "--budget", 50_000, "--workers", 1, "--out", "run"]
    result = json.loads(run_to_end([*command, "--json"], tmp_path, **nowhere))
    assert result["regret"]["mean"]["estimate"] == pytest.approx(1 / 12, abs=0.01)
