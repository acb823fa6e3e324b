import csv
import gc
import json
import pickle
import shutil
import sys
import weakref
from contextlib import nullcontext

import pytest

from rlamech.core.errors import InputError, RunError
from rlamech.experiments import audit, load_result, sweep
from rlamech.experiments.running import resuming
from rlamech.experiments.running.resuming import open_runner
from rlamech.experiments.sweeping import cell
from rlamech.experiments.sweeping.cell import CellTask
from rlamech.experiments.sweeping.plots import sweep_chart
from rlamech.scenario.description import assemble, load_scenario
from support import run_cli

BUDGET = 3_000
MECHANISM = """
from pathlib import Path
import numpy as np

def auction(bids, rng):
    share = float(Path(__file__).with_name("share.txt").read_text())
    won = (bids == bids.max(axis=1, keepdims=True)).astype(float)
    won /= won.sum(axis=1, keepdims=True)
    return won, share * (won * bids).sum(axis=2)

def broken(bids, rng):
    raise ValueError("no luck")
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch, request):
    """Plots are slow, so only the test of the command draws them."""
    if request.node.name != "test_the_command_writes_a_table_plots_and_results":
        monkeypatch.setattr("rlamech.experiments.sweeping.plots.save_plots", lambda *_: None)


@pytest.fixture
def audited(monkeypatch):
    """The bidders and seed of each audit that was really run."""
    calls = []

    def counting(scenario, seed, budget, **threat):
        calls.append((scenario.bidders, seed))
        return audit(scenario, seed, budget, **threat)

    monkeypatch.setattr(cell, "audit", counting)
    return calls


@pytest.fixture
def own(tmp_path):
    folder = tmp_path / "own"
    folder.mkdir()
    (folder / "mine.py").write_text(MECHANISM)
    (folder / "share.txt").write_text("1")
    (folder / "types.csv").write_text("0.25,0.5\n1.0,0.75\n")
    (folder / "a.toml").write_text(
        'bidders = 2\nprior = {kind = "discrete", types = "types.csv"}\n'
        'mechanism.python = "mine.py:auction"\n'
    )
    return folder / "a.toml"


def command(capsys, out, *arguments, scenario="first_price"):
    return run_cli(
        capsys, "sweep", scenario, "--local", "--budget", BUDGET, "--out", out, *arguments
    )


def test_the_command_writes_a_table_plots_and_results(tmp_path, capsys):
    status, printed, _ = command(
        capsys,
        tmp_path,
        "--set",
        "bidders=2,3",
        "--set",
        "name==1+1,$\\x$",
        "--seeds",
        "4,5",
        "--json",
    )
    table = json.loads(printed)
    assert status == 0
    assert table == json.loads((tmp_path / "sweep.json").read_text())
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["bidders"], row["name"], row["seed"]) for row in rows] == [
        (bidders, name, seed) for bidders in "23" for name in ("'=1+1", "$\\x$") for seed in "45"
    ]
    scenario = load_scenario("first_price").updated({"bidders": 3, "name": "$\\x$"})
    alone = audit(scenario, 5, BUDGET).to_dict()
    assert load_result(tmp_path / "cells" / rows[-1]["cell"]).to_dict() == alone
    assert float(rows[-1]["revenue_lower"]) == alone["revenue"]["lower"]
    assert float(rows[-1]["max_regret"]) == alone["regret"]["max"]["estimate"]
    assert (rows[-1]["mean_regret_upper"], rows[-1]["format"]) == ("", "1")
    assert (tmp_path / "plots" / "mean_regret.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        ("mechanism.reserve=[0.1], .5 ,1e-1", [[0.1], 0.5, 0.1]),
        ("name=a b,\"c,d\",'e'", ["a b", "c,d", "e"]),
        ('prior={kind="uniform", high=[1,2]}', [{"kind": "uniform", "high": [1, 2]}]),
        ("robustify.radius=inf", ["inf"]),
        ("valuation.kind=unit_demand", ["unit_demand"]),
    ],
)
def test_values_are_read_as_toml(setting, values, tmp_path, capsys):
    table = json.loads(command(capsys, tmp_path, "--set", setting, "--json")[1])
    assert [row[setting.partition("=")[0]] for row in table["cells"]] == values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set mechanism.resrve=0,1", "Did you mean 'reserve'?"),
        ("--set bidders=0,2 --set mechansm.kind=vcg", "Did you mean 'mechanism'?"),
        ("--set bidders.count=2", "cannot set bidders.count"),
        ("--set mechanism.lots=1,2", "does not apply to kind"),
        ("--set folder=a", "not a key that can be swept"),
        ("--set prior.high=2 --set prior={}", "lies inside"),
        ("--set bidders", "KEY=V1,V2"),
        ("--set bidders=2,,3", "a value is missing"),
        ("--set prior.high=[1,2", "not valid TOML"),
        ("--set bidders=2 --set bidders=3", "given twice"),
        ("--seeds 1,1", "listed twice"),
        ("--seeds 1,x", "whole number"),
        ("--budget 10", "too small"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, tmp_path, capsys, audited):
    status, _, errors = command(capsys, tmp_path / "out", *arguments.split())
    assert (status, audited, list(tmp_path.iterdir())) == (2, [], [])
    assert message in errors


def test_a_grid_must_be_lists_of_bounded_size():
    with pytest.raises(InputError, match="needs a list"):
        sweep("first_price", {"mechanism.kind": "vcg"})
    with pytest.raises(InputError, match="cells in a sweep"):
        sweep("first_price", {"bidders": range(2, 1000)}, range(1000))


def test_failed_cells_are_recorded_and_only_they_are_tried_again(own, tmp_path, capsys):
    arguments = ["--set", "mechanism.python=mine.py:broken,late.py:auction,mine.py:auction"]
    arguments += ["--set", "bidders=0,2", "--json"]
    status, printed, errors = command(capsys, tmp_path, *arguments, scenario=own)
    rows = json.loads(printed)["cells"]
    assert (status, [row["status"] for row in rows]) == (3, ["failed"] * 5 + ["done"])
    assert "bidders: must be" in rows[0]["error"]
    assert "no luck" in rows[1]["error"]
    assert "late.py" in rows[3]["error"]
    assert "5 of 6 cells failed" in errors
    shutil.copy(own.with_name("mine.py"), own.with_name("late.py"))
    (kept,) = tmp_path.glob("work/*/*.npz")
    written = kept.stat().st_mtime_ns
    rows = json.loads(command(capsys, tmp_path, *arguments, scenario=own)[1])["cells"]
    assert rows[3]["revenue"] == rows[5]["revenue"] > 0
    assert kept.stat().st_mtime_ns == written


def test_an_interrupted_sweep_resumes_and_a_grid_can_grow(tmp_path, audited):
    def interrupt(stage, done):
        if done >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep("first_price", {"bidders": [3, 4]}, [0], BUDGET, out=tmp_path, progress=interrupt)
    resumed = sweep("first_price", {"bidders": [2, 3, 4]}, [0], BUDGET, out=tmp_path)
    assert audited == [(3, 0), (2, 0), (4, 0)]
    assert resumed == sweep("first_price", {"bidders": [2, 3, 4]}, [0], BUDGET)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("a.toml", "bidders = 2", "bidders = 3"),
        ("mine.py", "share *", "share / 2 *"),
        ("types.csv", "1.0", "2.0"),
        ("share.txt", "1", "0.5"),
    ],
)
def test_a_changed_scenario_is_never_mixed_with_old_results(file, old, new, own, tmp_path):
    (before,) = sweep(own, {}, budget=BUDGET, out=tmp_path)["cells"]
    own.with_name(file).write_text(own.with_name(file).read_text().replace(old, new))
    (after,) = sweep(own, {}, budget=BUDGET, out=tmp_path)["cells"]
    assert after["revenue"] == audit(own, 0, BUDGET).to_dict()["revenue"]["estimate"]
    assert after["revenue"] != before["revenue"]
    assert [folder.name for folder in (tmp_path / "cells").iterdir()] == [after["cell"]]


def test_an_edited_mechanism_is_not_calibrated_just_to_check_a_finished_cell(own):
    own.write_text(own.read_text() + 'robustify.constants = "calibrated"')
    task = CellTask("a", lambda: load_scenario(own), 0, BUDGET)
    finished, code = task.run(None), own.with_name("mine.py")
    assert task.is_answered_by(finished)
    calling = '    Path(__file__).with_name("called").touch()\n    share ='
    code.write_text(MECHANISM.replace("    share =", calling))
    assert not task.is_answered_by(finished)
    assert not own.with_name("called").exists()


def test_a_changed_budget_or_damaged_work_is_run_again(tmp_path, audited):
    sweep("first_price", {}, budget=BUDGET, out=tmp_path)
    next(tmp_path.glob("work/*/*.npz")).write_bytes(b"PK")
    for budget in (BUDGET, BUDGET, BUDGET + 1):
        sweep("first_price", {}, budget=budget, out=tmp_path)
    assert len(audited) == 3


def test_functions_of_one_name_are_kept_apart_and_never_resumed(tmp_path, audited):
    fees = [lambda bids, rng, fee=fee: (0 * bids, 0 * bids[..., 0] + fee) for fee in (1, 2)]
    base = load_scenario("first_price").updated(
        {"mechanism.kind": None, "mechanism.python": fees[0]}
    )
    for _ in range(2):
        table = sweep(base, {"mechanism.python": fees}, budget=BUDGET, out=tmp_path)
        assert [row["revenue"] for row in table["cells"]] == [2, 4]
    assert len(audited) == 4


def test_only_one_market_is_held_at_a_time(monkeypatch):
    markets, alive = [], []

    def watching(scenario, seed, budget, **threat):
        markets.append(weakref.ref(assemble(scenario).market))
        gc.collect()
        alive.append(sum(market() is not None for market in markets))
        return audit(scenario, seed, budget, **threat)

    monkeypatch.setattr(cell, "audit", watching)
    sweep("first_price", {"bidders": [2, 3, 4]}, budget=BUDGET)
    assert alive == [1, 1, 1]


def test_a_packed_cell_runs_where_its_files_are_not(own):
    own.with_name("sweep_fees.py").write_text("def fee(bids):\n    return bids.sum(axis=2) / 8\n")
    own.with_name("mine.py").write_text(
        "import sweep_fees\ndef auction(bids, rng):\n    return 0 * bids, sweep_fees.fee(bids)\n"
    )
    packed = pickle.dumps(CellTask("a", lambda: load_scenario(own), 0, BUDGET))
    expected = audit(own, 0, BUDGET).to_dict()
    shutil.rmtree(own.parent)
    for name in [name for name in sys.modules if name.startswith(("sweep_fees", "rlamech_user"))]:
        del sys.modules[name]
    assert json.loads(pickle.loads(packed).run(None).figures) == expected
    unpackable = pickle.dumps(CellTask("a", lambda: load_scenario(own), 0, BUDGET))
    assert "neither a scenario file" in pickle.loads(unpackable).run(None).message


def test_a_cell_that_kills_its_worker_fails_alone(tmp_path, monkeypatch):
    class LosingTheFirst:
        def run(self, tasks, on_done, on_lost):
            on_done(tasks[0], on_lost(tasks[0], RunError(f"died running {tasks[0].name}")))
            for task in tasks[1:]:
                on_done(task, task.run(None))

    def opening(market, placement):
        return (
            open_runner(market, placement) if placement.is_local else nullcontext(LosingTheFirst())
        )

    with monkeypatch.context() as patch:
        patch.setattr(resuming, "open_runner", opening)
        patch.setattr("rlamech.experiments.running.connection.ray_connection", nullcontext)
        table = sweep("first_price", {}, [0, 1], BUDGET, out=tmp_path, workers=1)
    assert [row["error"] for row in table["cells"]] == ["died running this cell", None]
    assert sweep("first_price", {}, [0, 1], BUDGET, out=tmp_path)["failed"] == 0


def test_a_plot_shows_each_seed_and_draws_no_noise_as_a_gain():
    table = sweep("second_price", {"bidders": [2, 3, 0]}, [0, 1], BUDGET)
    table["cells"][0].update(mean_regret=0.5, mean_regret_lower=0.0)
    table["cells"][1].update(mean_regret=0.25, mean_regret_lower=0.125)
    (axes,) = sweep_chart(table, "mean_regret").axes
    dots = [line for line in axes.lines if line.get_marker() == "o"]
    assert [dot.get_ydata()[0] for dot in dots] == [0, 0.25, 0, 0]
    assert [dot.get_markerfacecolor() == "white" for dot in dots] == [True, False, True, True]
    assert (axes.get_xlabel(), axes.get_title()) == (
        "bidders",
        "Not shown: 2 of 6 cells, which failed",
    )
