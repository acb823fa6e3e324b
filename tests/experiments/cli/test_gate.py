"""A gate in continuous integration cannot pass by accident."""

import errno
import json
import os
import shutil
import subprocess
import sys

import pytest

from rlamech.experiments import audit, sweep
from support import run_cli

QUICK = ("--local", "--budget", 100_000)
GATE = ("--max-regret", 0.01)
SECOND_PRICE = """
import ctypes, functools, json, os, subprocess, sys
from pathlib import Path
import numpy as np
HERE = Path(__file__).parent
{top}
def auction(bids, rng):
    won = bids == bids.max(axis=1, keepdims=True)
    won = won / won.sum(axis=1, keepdims=True)
    paid = (won * np.sort(bids, axis=1)[:, [-2]]).sum(axis=2)
    {body}
    return won, paid
"""
# No truthful bid is this low, and next to no trial bid is in so narrow a band.
NARROW_BONUS = "paid -= {bonus} * (np.abs(bids[:, :, 0] - 0.123) < 1e-9)"


def write_auction(folder, top="", body="pass", keys=""):
    (folder / "rule.py").write_text(SECOND_PRICE.format(top=top, body=body))
    (folder / "s.toml").write_text(
        f'bidders = 2\nprior = {{kind = "uniform", low = 0.5}}\n{keys}\n'
        'mechanism.python = "rule.py:auction"\n'
    )
    return folder / "s.toml"


def compile_library(folder, code):
    if not shutil.which("gcc"):
        pytest.skip("there is no gcc on PATH")
    (folder / "lib.c").write_text(code)
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", "new.so", "lib.c"], cwd=folder, check=True)
    (folder / "new.so").replace(folder / "lib.so")


def run_apart(*arguments):
    command = [sys.executable, "-m", "rlamech.experiments.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def is_reused(capsys, scenario):
    status, _, errors = run_cli(capsys, "audit", scenario, *QUICK, "--out", scenario.parent / "o")
    assert status == 0, errors
    return "Reusing finished work" in errors


@pytest.mark.parametrize("command", ["audit", "overview"])
@pytest.mark.slow
def test_a_refund_added_to_a_data_file_fails_the_gate(capsys, tmp_path, command):
    """She bids 0 for a refund of 1/2, and gives up the 1/12 that the truth earns."""
    top = "REFUND = json.loads((HERE / 'refund.json').read_text())"
    scenario = write_auction(tmp_path, top, "paid -= REFUND * (bids[:, :, 0] < 0.1)")
    arguments = (command, scenario, *QUICK, "--out", tmp_path / "o", "--max-regret", 0.38)
    (tmp_path / "refund.json").write_text("0")
    assert "is exceeded" not in run_cli(capsys, *arguments)[2].partition("ring:")[0]
    (tmp_path / "refund.json").write_text("0.5")
    status, output, errors = run_cli(capsys, *arguments, "--json")
    figures = json.loads(output)
    mean = figures.get("audits", {"interim": figures})["interim"]["regret"]["mean"]
    assert (status, "Reusing" in errors) == (1, False)
    assert mean["lower"] < 5 / 12 < mean["lower"] + 0.04


@pytest.mark.parametrize(
    ("top", "bonus"),
    [
        ("BONUS = np.loadtxt(HERE / ('bonus' + '.txt'))", "BONUS"),
        ("", "float(open(next(HERE.glob('b*.txt'))).read())"),
        (
            "read = functools.cache(lambda: float((HERE / f'{\"bonus\"}.txt').read_text()))",
            "read()",
        ),
        ("", "float(os.environ['BONUS'])"),
    ],
)
def test_a_change_that_no_trial_bid_shows_still_starts_afresh(
    capsys, tmp_path, monkeypatch, top, bonus
):
    scenario = write_auction(tmp_path, top, NARROW_BONUS.format(bonus=bonus))
    for amount, expected in (("0", False), ("0", True), ("1", False)):
        (tmp_path / "bonus.txt").write_text(amount)
        monkeypatch.setenv("BONUS", amount)
        assert is_reused(capsys, scenario) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "rebate",
    [
        "float(open(next(HERE.glob('r*t*'))).read())",
        "float(os.environ[f'REBATE_{len(HERE.name) > 0}'.upper()])",
        "__import__('pyarrow.csv').csv.read_csv(f'{HERE}/t{1 + 1}.csv')['x'][0].as_py()",
    ],
)
@pytest.mark.parametrize("command", ["audit", "sweep"])
def test_so_does_a_change_to_what_is_read_only_when_a_ring_lies(
    capsys, tmp_path, monkeypatch, command, rebate
):
    """Each member gets the rebate if both bid 0, which no lone liar brings about."""
    body = f"if (both := (bids == 0).all(axis=1)).any(): paid -= both * {rebate}"
    grid = ("--set", "bidders=2") if command == "sweep" else ()
    arguments = (command, write_auction(tmp_path, body=body), *QUICK, "--coalition", 2, *grid)
    for amount, expected in (("0", False), ("0", True), ("1", False)):
        (tmp_path / "rate").write_text(amount)
        (tmp_path / "t2.csv").write_text(f"x\n{amount}\n")
        monkeypatch.setenv("REBATE_TRUE", amount)
        status, _, errors = run_cli(capsys, *arguments, "--out", tmp_path / "o")
        assert (status, "Reusing finished work" in errors) == (0, expected)


@pytest.mark.slow
def test_compiled_code_that_exits_with_status_0_fails_the_run(tmp_path):
    scenario = write_auction(tmp_path, body="ctypes.CDLL(None).exit(0)")
    done = run_apart("audit", scenario, *QUICK, *GATE)
    assert (done.returncode, "ended the process" in done.stderr) == (3, True)


def test_so_does_a_change_to_an_installed_library(capsys, tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "house_rules"
    package.mkdir(parents=True)
    monkeypatch.syspath_prepend(package.parent)
    scenario = write_auction(tmp_path, "import house_rules", NARROW_BONUS.format(bonus=1))
    (package / "__init__.py").write_text("BONUS = 0")
    assert [is_reused(capsys, scenario) for _ in range(2)] == [False, True]
    (package / "__init__.py").write_text("BONUS = 10")
    assert not is_reused(capsys, scenario)
    del sys.modules["house_rules"]


def test_and_a_change_that_shows_only_in_its_conduct_on_lies(capsys, tmp_path, monkeypatch):
    scenario = write_auction(tmp_path, body="paid -= np.refund * (bids[:, :, 0] < 0.1)")
    for amount, expected in ((0.0, False), (0.0, True), (0.5, False)):
        monkeypatch.setattr("numpy.refund", amount, raising=False)
        assert is_reused(capsys, scenario) == expected


def test_a_log_that_it_writes_does_not(capsys, tmp_path):
    scenario = write_auction(tmp_path, body="print(1, file=open(HERE / 'calls.log', 'a'))")
    assert [is_reused(capsys, scenario) for _ in range(2)] == [False, True]


def test_nothing_is_kept_of_code_that_starts_a_program(capsys, tmp_path):
    scenario = write_auction(tmp_path, "subprocess.run([sys.executable, '-c', ''])")
    assert [is_reused(capsys, scenario) for _ in range(2)] == [False, False]
    assert (
        "your code starts a program"
        in run_cli(capsys, "audit", scenario, *QUICK, "--out", tmp_path)[2]
    )


@pytest.mark.slow
def test_a_sweep_runs_its_cells_again_after_such_a_change(tmp_path, caplog):
    scenario = write_auction(
        tmp_path, body="paid -= np.loadtxt(HERE / 'refund.txt') * (bids[:, :, 0] < 0.1)"
    )

    def regret():
        table = sweep(scenario, {"bidders": [2]}, budget=50_000, out=tmp_path / "o")
        return table["cells"][0]["mean_regret"]

    (tmp_path / "refund.txt").write_text("0")
    assert regret() == regret() == 0
    assert caplog.text.count("Reusing finished work") == 1
    (tmp_path / "refund.txt").write_text("0.5")
    assert regret() == audit(scenario, budget=50_000).mean_regret.estimate > 0.35


@pytest.mark.slow
def test_a_rebuilt_library_starts_afresh_and_its_prints_stay_out_of_json(tmp_path):
    code = """#include <stdio.h>
    double bonus(void) { puts("a call"); return %d; }
    __attribute__((destructor)) static void end(void) { puts("the end"); }"""
    top = "LIB = ctypes.CDLL(str(next(HERE.glob('l*.so')))); LIB.bonus.restype = ctypes.c_double"
    scenario = write_auction(tmp_path, top, NARROW_BONUS.format(bonus="LIB.bonus()"))
    for bonus, expected in ((0, False), (0, True), (1, False)):
        compile_library(tmp_path, code % bonus)
        done = run_apart("audit", scenario, *QUICK, "--out", tmp_path / "o", "--json")
        assert json.loads(done.stdout)["budget"] == 100_000
        assert "a call" in done.stderr
        assert "the end" in done.stderr
        assert ("Reusing finished work" in done.stderr) == expected


def test_output_below_python_goes_to_standard_error(capfd, tmp_path):
    scenario = write_auction(tmp_path, body="os.write(1, b'chatter')")
    status, output, errors = run_cli(capfd, "audit", scenario, *QUICK, "--json")
    assert (status, json.loads(output)["seed"], "chatter" in errors) == (0, 0, True)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("paid[bids.sum(axis=(1, 2)) == 0] = np.nan", 2, "not finite"),
        ("assert bids.sum(axis=(1, 2)).min() > 0", 3, "AssertionError"),
        ("assert bids.shape[1] == 2 or bids.min() > 0.01", 3, "fails with 3 bidders"),
    ],
)
@pytest.mark.slow
def test_a_failed_audit_ends_an_overview_and_leaves_no_earlier_result(
    capsys, tmp_path, body, status, words
):
    out, limit = tmp_path / "o", ("--max-regret", 5)
    arguments = ("overview", write_auction(tmp_path), "--local", "--budget", 20_000, "--out", out)
    assert run_cli(capsys, *arguments, *limit)[0] == 0
    write_auction(tmp_path, body=body)
    found, _, errors = run_cli(capsys, *arguments, *limit)
    assert (found, words in errors) == (status, True)
    assert not [*out.glob("*.*"), *out.glob("false-names/*.*")]
    now = json.loads((out / "interim" / "result.json").read_text())["files"]
    assert all(json.loads(file.read_text())["files"] == now for file in out.glob("*/result.json"))


@pytest.mark.slow
def test_a_test_that_no_longer_applies_leaves_no_folder(capsys, tmp_path):
    out = tmp_path / "o"
    arguments = ("overview", write_auction(tmp_path), "--local", "--budget", 20_000, "--out", out)
    run_cli(capsys, *arguments)
    write_auction(tmp_path, body="assert bids.shape[1] == 2")
    assert run_cli(capsys, *arguments)[0] == 0
    assert {path.name for path in out.iterdir() if path.is_dir()} == {"interim", "ex-post", "ring"}


@pytest.mark.parametrize("command", ["audit", "overview"])
def test_a_full_disk_is_a_failed_run(capsys, tmp_path, monkeypatch, command):
    writes = iter(range(30 if command == "overview" else 3))

    def filling(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", filling)
    status, _, errors = run_cli(capsys, command, "second_price", *QUICK, "--out", tmp_path, *GATE)
    assert (status, "No space left on device" in errors) == (3, True)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("audit", "second_price", "--max-regret", 0.1), 0, "is met: it is at most"),
        (("audit", "second_price", "--max-regret", 1e-6), 4, "met: the upper bound is"),
        (("audit", "vcg_pair", "--max-regret", 0.1), 4, "there is no upper bound"),
        (("audit", "first_price", *GATE), 1, "is exceeded"),
        (("overview", "second_price", "--max-regret", 0.9), 4, "ring: The limit of 0.9"),
        (("audit", "second_price"), 2, "--prove needs --max-regret"),
    ],
)
def test_prove_passes_only_on_an_upper_bound(capsys, arguments, status, words):
    found, _, errors = run_cli(capsys, *arguments, *QUICK, "--prove")
    assert (found, words in errors) == (status, True)


@pytest.mark.parametrize(
    ("top", "spent"),
    [
        ("class Books:\n    def __init__(self): self.spent = np.zeros(2)\nB = Books()", "B.spent"),
        ("class Books:\n    __slots__ = ('spent',)\nB = Books(); B.spent = np.zeros(2)", "B.spent"),
        ("class Books:\n    spent = np.zeros(2)", "Books.spent"),
        ("def books(): pass\nbooks.spent = np.zeros(2)", "books.spent"),
        ("import pandas\nT = pandas.DataFrame({'spent': [0.0, 0.0]})", "T['spent']"),
    ],
)
def test_a_loyalty_discount_too_far_off_to_reach_does_not_pass(capsys, tmp_path, top, spent):
    body = f"paid *= np.where({spent} > 1e12, 0.5, 1); {spent} += paid.sum(axis=0)"
    status, _, errors = run_cli(capsys, "audit", write_auction(tmp_path, top, body), *QUICK, *GATE)
    assert (status, "seems to remember" in errors) == (4, True)


def test_a_verdict_that_is_not_sound_does_not_pass(capsys, tmp_path):
    scenario = write_auction(tmp_path, body="paid += 1e-3 * bids.mean()")
    status, output, errors = run_cli(capsys, "audit", scenario, *QUICK, *GATE)
    assert (status, "There is no verdict" in output) == (4, True)
    assert "cannot be judged, since in your mechanism, auctions of one batch affect" in errors
    assert run_cli(capsys, "audit", scenario, *QUICK)[0] == 0
