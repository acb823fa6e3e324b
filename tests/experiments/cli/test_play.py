"""`--play FILE.py:NAME`."""

import pytest

from rlamech.experiments import audit, replay
from support import run_cli, run_json

PLAYS = """
from rlamech.agents import Shade

def half(values):
    from neighbour import SHARE
    return SHARE * values

class Half:
    def answers(self, situation):
        return half(situation.answers)

instance, built_in = Half(), Shade(0.5)

def greedy(values):
    return 0.9 * values

def flat(values):
    return values[:, 0]

def broken(values):
    return values[5, 5]

def undefined(values):
    return (values - 0.5) ** 0.5

def two(values, others):
    return values
"""
QUICK = ("--local", "--budget", 100_000)


@pytest.fixture(autouse=True)
def plays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plays.py").write_text(PLAYS)
    (tmp_path / "neighbour.py").write_text("SHARE = 0.5")


@pytest.mark.parametrize("name", ["half", "Half", "instance", "built_in"])
def test_a_function_or_a_strategy_plays_the_equilibrium(name, capsys):
    own = run_json(capsys, "audit", "first_price", *QUICK, "--play", f"plays.py:{name}")
    assert not own["regret"]["found"]
    revenue = own["strategic_play"]["revenue"]
    assert revenue["lower"] < 1 / 3 < revenue["upper"] < revenue["lower"] + 0.02


def test_a_result_names_the_file_so_that_it_can_be_replayed_from_elsewhere(
    tmp_path, capsys, monkeypatch
):
    plays = ("--play", "0=plays.py:greedy", "--play", "1=plays.py:half")
    witness = run_json(capsys, "audit", "first_price", *QUICK, *plays, "--out", "run")["witnesses"][
        0
    ]
    assert "plays.py:greedy" in (tmp_path / "run" / "report.html").read_text()
    monkeypatch.chdir(tmp_path / "run")
    (value,), (bid,), gain = witness["type"], witness["answers"], replay(".", 1, 100_000)["gain"]
    assert witness["bidder"] == 0
    expected = min(2 * bid, 1) * (value - bid) - min(1.8 * value, 1) * 0.1 * value
    assert gain["lower"] < expected < gain["upper"]


def test_an_edited_strategy_is_never_resumed(tmp_path):
    def found():
        return audit(
            "first_price", budget=100_000, strategies="plays.py:half", out="run"
        ).max_regret

    assert found().lower == 0
    (tmp_path / "neighbour.py").write_text("SHARE = 0.9")
    assert found().lower > 0


@pytest.mark.parametrize(
    ("play", "status", "message"),
    [
        ("plays.py", 2, "name the function too"),
        ("gone.py:half", 2, "cannot read"),
        ("plays.py:haf", 2, "Did you mean 'half'?"),
        ("plays.py:two", 2, "must take one argument"),
        ("plays.py:flat", 2, "it must be (batch, k)"),
        ("plays.py:undefined", 2, "returned the bid [nan], which is not finite"),
        ("plays.py:broken", 3, "the strategy plays.py:broken raised IndexError"),
    ],
)
def test_a_bad_strategy_is_refused(play, status, message, capsys):
    found, _, errors = run_cli(capsys, "audit", "first_price", *QUICK, "--play", play)
    assert found == status
    assert message in errors
