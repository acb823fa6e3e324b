import json
import subprocess
import sys

import pytest

from rlamech import InputError
from rlamech.experiments import assert_regret_at_most, audit, load_result, replay
from support import half_bid, run_cli, run_json, uniform_scenario

QUICK = ("--local", "--budget", 200_000)
OWN = 'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "own.py:auction"\n'
FIRST_PRICE = """
import pathlib
SHARE = float((pathlib.Path(__file__).parent / "share.txt").read_text())

def auction(bids, rng):
    print("chatter")
    won = bids > bids[:, ::-1]
    return won, SHARE * (won * bids).sum(axis=2)
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(FIRST_PRICE)
    (tmp_path / "share.txt").write_text("1")
    (tmp_path / "own.toml").write_text(OWN)
    return tmp_path / "own.toml"


def test_help_imports_nothing_heavy():
    script = "import sys, rlamech.experiments.cli as cli; cli.main(['--help']); print(*sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "audit" in output.split()
    assert not {"ray", "torch", "numpy"} & set(output.split())


def test_json_is_the_only_output_and_equals_the_library(own, capsys):
    printed = run_json(capsys, "audit", own, *QUICK, "--seed", 5)
    assert printed == audit(own, 5, 200_000).to_dict()


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        (["--max-regret", 0.05], 1),
        (["--max-regret", 0.1], 0),
        (["--max-regret", 0.1, "--statistic", "max"], 1),
        (["--max-regret", "nan"], 2),
        (["--workers", 2], 2),
        (["--learner", "gradeint"], 2),
        (["--budget", 10], 2),
    ],
)
def test_exit_status(capsys, flags, status):
    assert run_cli(capsys, "audit", "first_price", *QUICK, *flags)[0] == status


def test_finding_nothing_is_not_called_truthful(capsys):
    _, output, errors = run_cli(capsys, "audit", "vickrey", *QUICK, "--max-regret", 0)
    assert "none found. That is no proof" in output
    assert "not proved to be exceeded, nor to be met" in errors


def test_a_failed_run_leaves_earlier_output_whole(own, capsys):
    out = own.parent / "run"
    run_json(capsys, "audit", own, *QUICK, "--out", out)
    before = {name: (out / name).read_bytes() for name in ("result.json", "report.html")}
    (own.parent / "own.py").write_text("def auction(bids, rng):\n    raise KeyError('oops')")
    status, output, errors = run_cli(capsys, "audit", own, *QUICK, "--out", out)
    assert (status, output) == (3, "")
    assert "KeyError: 'oops' at" in errors
    assert "Traceback" not in errors
    assert before == {name: (out / name).read_bytes() for name in before}


def test_a_run_resumes_but_never_mixes_in_a_changed_scenario(own, capsys, monkeypatch):
    out = own.parent / "run"
    # Its calls depend on the clock.
    monkeypatch.setattr("rlamech.experiments.auditing.run.seconds_per_auction", lambda *_: 0.0)

    def run():
        status, output, errors = run_cli(capsys, "audit", own, *QUICK, "--out", out, "--json")
        assert status == 0
        return json.loads(output), errors.count("chatter")

    first, calls = run()
    pieces = sorted(out.glob("work/*/learn-*.npz"))
    assert run() == (first, 3)  # calls that identify it: all truthful, and each bidder lying
    pieces[0].unlink()
    pieces[1].write_bytes(pieces[1].read_bytes()[:100])
    again, fewer_calls = run()
    assert again == first
    assert 3 < fewer_calls < calls

    (own.parent / "share.txt").write_text("0.5")  # a file that the scenario does not name
    assert run()[0] == audit(own, budget=200_000).to_dict() != first


def test_a_witness_is_replayed_on_fresh_draws(tmp_path, capsys):
    (witness, *_) = run_json(capsys, "audit", "first_price", *QUICK, "--out", tmp_path)["witnesses"]
    (value,), (bid,) = witness["type"], witness["answers"]
    gain = run_json(capsys, "replay", tmp_path, "--budget", 400_000)["gain"]
    again = {replay(tmp_path, seed, 100_000, witness=1)["gain"]["estimate"] for seed in range(4)}
    assert len(again) > 1
    assert gain["lower"] < bid * (value - bid) < gain["upper"] < gain["lower"] + 0.01
    repaired = replay(tmp_path, budget=400_000, scenario="second_price")["gain"]
    assert repaired["lower"] < -((value - bid) ** 2) / 2 < repaired["upper"] < 0
    assert run_cli(capsys, "replay", tmp_path, "--witness", 99)[0] == 2
    with pytest.raises(InputError, match="not one of this scenario's"):
        replay(tmp_path, scenario=uniform_scenario("first_price", items=2))


def test_loading_a_result_runs_no_code(own, capsys):
    printed = run_json(capsys, "audit", own, *QUICK, "--out", own.parent)
    (own.parent / "own.py").write_text("raise SystemExit")
    assert load_result(own.parent).to_dict() == printed


def test_the_helper_for_users_test_suites():
    assert (
        assert_regret_at_most(uniform_scenario(half_bid), 0.0, budget=50_000).mean_regret.lower == 0
    )
    with pytest.raises(AssertionError, match=r"(?s)mean regret is at least 0\.0.*Valuing it at"):
        assert_regret_at_most("first_price", 0.01, budget=200_000)
    with pytest.raises(AssertionError, match="not proved"):
        assert_regret_at_most("second_price", 0.01, prove=True, budget=50_000)
    finite = uniform_scenario("optimal_bic", prior={"kind": "discrete", "types": [[1], [3]]})
    assert_regret_at_most(finite, 1e-6, statistic="max", prove=True, budget=50_000)
