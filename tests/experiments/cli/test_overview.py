"""`rlamech overview`, and the other kinds of lie on the command line."""

import csv

import pytest

from rlamech.experiments import load_result, overview
from support import run_cli, run_json, uniform_scenario

QUICK = ("--local", "--budget", 150_000)


def statuses(figures):
    return {line["name"]: line["status"] for line in figures["guarantees"]}


def test_second_price_holds_against_all_but_a_ring(capsys, tmp_path):
    figures = run_json(capsys, "overview", "second_price", *QUICK, "--out", tmp_path)
    assert statuses(figures) == {
        "interim": "proved",
        "ex-post": "none found",
        "ring": "broken",
        "false-names": "none found",
        "ir": "none found",
        "budget-balance": "none found",
        "efficiency": "measured",
    }
    assert figures["guarantees"][2]["lie"].startswith("Bidders 0 and 1: ")
    assert load_result(tmp_path / "ring").to_dict() == figures["audits"]["ring"]
    assert 'href="ring/report.html"' in (tmp_path / "report.html").read_text()
    status, output, _ = run_cli(capsys, "replay", tmp_path / "ring", "--budget", 2_000)
    assert (status, output[:34]) == (0, "The audit said, of bidders 0 and 1")
    assert "holds an overview" in run_cli(capsys, "report", tmp_path)[2]

    limited = ("overview", "second_price", *QUICK, "--out", tmp_path, "--max-regret")
    status, output, errors = run_cli(capsys, *limited, 0.1)
    assert status == 1
    assert "ring: The limit of 0.1 on mean regret is exceeded" in errors
    assert "Truthful on average (BIC)     proved within" in output
    assert run_cli(capsys, *limited, 0.5)[0] == 0


def test_shading_is_not_blamed_on_a_false_name():
    lines = overview("all_pay", budget=150_000).to_dict()["guarantees"]
    assert "not shown to be more than one bidder gains by lying alone" in lines[3]["text"]
    assert lines[4]["status"] == "broken"


def test_what_cannot_be_tested_is_listed_with_its_reason():
    def for_one(bids, rng):
        won = bids.reshape(len(bids), 1, 1) > 0.5
        return won, won[:, :, 0] - 0.6

    result = overview(uniform_scenario(for_one, 1), budget=20_000)
    found = statuses(result.to_dict())
    assert (found["ring"], found["false-names"], found["budget-balance"]) == (
        "not tested",
        "not tested",
        "broken",
    )
    assert list(result.audits) == ["interim", "ex-post"]
    assert "False names add seats, and the mechanism fails with 2 bidders" in result.summary()


@pytest.mark.parametrize(
    "option", [("--notion", "ex-post"), ("--coalition", 2), ("--identities", 2)]
)
def test_the_gate_and_sweeps_take_each_kind_of_lie(capsys, tmp_path, option):
    arguments = ("first_price", "--local", "--budget", 60_000, *option)
    assert run_cli(capsys, "audit", *arguments, "--max-regret", 0.02)[0] == 1
    single = run_json(capsys, "audit", *arguments)
    table = run_json(capsys, "sweep", *arguments, "--set", "bidders=2", "--out", tmp_path)
    assert table["cells"][0]["mean_regret"] == single["regret"]["mean"]["estimate"]
    with (tmp_path / "sweep.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row[option[0][2:]], row["efficiency"]) == (str(option[1]), "1.0")


def test_a_comparison_says_who_lied(capsys, tmp_path):
    for name, option in (("alone", ()), ("ring", ("--coalition", 2))):
        run_json(
            capsys,
            "audit",
            "first_price",
            "--local",
            "--budget",
            20_000,
            *option,
            "--out",
            tmp_path / name,
        )
    run_cli(
        capsys, "report", tmp_path / "alone", tmp_path / "ring", "--out", tmp_path / "both.html"
    )
    assert "A ring of 2" in (tmp_path / "both.html").read_text()
