"""An audit runs the code that is in the files now, here and in another process."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from rlamech import InputError, Scenario, load_scenario
from rlamech.core.randomness import stream
from rlamech.experiments import audit, sweep
from rlamech.scenario.description import assemble

BIDS = np.array([[[0.8], [0.3]]])
SELL = """
def auction(bids, rng):
    {inside}
    won = bids > bids[:, ::-1]
    return won, (won * {price}).sum(axis=2)
"""
SECOND, FIRST = (f"def price(bids):\n    return bids[:, ::{step}]\n" for step in ("-1", "+1"))
LAYOUTS = {
    "at the top": ("from rules import price", "pass", "price(bids)", "rules.py"),
    "inside": ("", "import rules", "rules.price(bids)", "rules.py"),
    "by name": (
        "import importlib",
        "r = importlib.import_module('rul' + 'es')",
        "r.price(bids)",
        "rules.py",
    ),
    "package": ("import lib.rules", "pass", "lib.rules.price(bids)", "lib/rules.py"),
    "added path": (
        "import os, sys\nsys.path.append(os.path.join(os.path.dirname(__file__), 'lib'))",
        "import rules",
        "rules.price(bids)",
        "lib/rules.py",
    ),
}


def project(folder, top="", inside="pass", price="bids", files=(), python="main.py:auction"):
    for name, text in {
        "main.py": top + SELL.format(inside=inside, price=price),
        **dict(files),
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "s.toml").write_text(
        f'bidders = 2\nprior.kind = "uniform"\nmechanism.python = "{python}"'
    )
    return load_scenario(folder / "s.toml")


def price_of(scenario):
    return assemble(scenario).market.mechanism(BIDS, stream(0))[1][0, 0]


def price_elsewhere(scenario, folder, remove=True):
    """In a new process, to which the scenario's folder may be lost."""
    (folder / "sent").write_bytes(pickle.dumps(assemble(scenario).market.mechanism))
    if remove:
        scenario.folder.rename(folder / "gone")
    code = (
        "import pickle, numpy as np; mechanism = pickle.load(open('sent', 'rb'));"
        f"print(mechanism(np.array({BIDS.tolist()}), None)[1][0, 0])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    return done.stderr if done.returncode else float(done.stdout)


@pytest.mark.parametrize("python", ["main.py:auction", "main:auction"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_folders_each_run_their_own_modules(tmp_path, layout, python):
    *code, file = LAYOUTS[layout]
    path, scenarios = (
        list(sys.path),
        [
            project(tmp_path / name, *code, {file: text}, python)
            for name, text in (("a", SECOND), ("b", FIRST))
        ],
    )
    assert [price_of(each) for each in 2 * scenarios] == [0.3, 0.8, 0.3, 0.8]
    assert not {"main", "rules", "lib"} & sys.modules.keys()
    assert sys.path == path


def test_an_edit_is_audited_even_with_the_same_size_and_time(tmp_path):
    *code, file = LAYOUTS["inside"]
    scenario = project(tmp_path, *code, {file: SECOND})
    before, status = audit(scenario, 0, 30_000, out=tmp_path / "run"), (tmp_path / file).stat()
    (tmp_path / file).write_text(FIRST)
    os.utime(tmp_path / file, ns=(status.st_atime_ns, status.st_mtime_ns))
    after = audit(scenario, 0, 30_000, out=tmp_path / "run")
    assert before.mean_regret.lower == 0 < after.mean_regret.lower
    assert before.to_dict()["files"]["rules.py"] != after.to_dict()["files"]["rules.py"]
    assert assemble(scenario) is assemble(scenario)


def test_new_data_is_audited(tmp_path):
    top = (
        "import pathlib\nFEE = float((pathlib.Path(__file__).parent / 'data' / 'fee').read_text())"
    )
    scenario = project(tmp_path, top, price="FEE", files={"data/fee": "0.1"})
    assert price_of(scenario) == 0.1
    (tmp_path / "data" / "fee").write_text("0.2")
    assert price_of(scenario) == 0.2


def test_the_callers_module_of_that_name_is_left_alone(tmp_path, monkeypatch, caplog):
    scenario = project(
        tmp_path, "import settings", price="settings.FEE", files={"settings.py": "FEE = 0.1"}
    )
    monkeypatch.syspath_prepend(tmp_path)
    import settings

    try:
        settings.FEE = 0.7
        assert price_of(scenario) == 0.1
        assert sys.modules["settings"] is settings
        assert "settings.FEE is 0.7 in this process" in caplog.text
    finally:
        del sys.modules["settings"]


def test_each_cell_of_a_sweep_runs_its_own_modules(tmp_path):
    *code, file = LAYOUTS["at the top"]
    scenario = project(tmp_path / "a", *code, {file: SECOND})
    project(tmp_path / "b", *code, {file: FIRST})
    grid = {"mechanism.python": ["main.py:auction", "../b/main.py:auction"]}
    assert [cell["found"] for cell in sweep(scenario, grid, budget=30_000)["cells"]] == [
        False,
        True,
    ]


READ = "import pathlib\nFEE = float(pathlib.Path(__file__).with_name('fee').read_text())\n"
CACHED = "import functools\n@functools.lru_cache\ndef fee():\n    return FEE\n"
LOCK = "import threading\nLOCK = threading.Lock()\n"
SCRATCH = "import numpy as np\nBIG = np.zeros(10**6)\n"
TORCH = "import torch\ntorch.set_grad_enabled(False)\nW = torch.tensor(0.5, requires_grad=True)\n"


@pytest.mark.parametrize(
    ("top", "inside", "price"),
    [
        ("FEE = 0.5\n" + CACHED + LOCK + SCRATCH, "with LOCK: BIG[0] = fee()", "BIG[0]"),
        (READ + CACHED + SCRATCH, "import rules; BIG[0] = fee()", "rules.same(BIG[0])"),
        (LOCK, "with LOCK: from rules import same", "same(0.5)"),
        (TORCH + LOCK, "LOCK.locked()", "(1 * W).numpy()"),
        (READ + TORCH, "pass", "(2 * FEE * W).numpy()"),
    ],
    ids=["source", "copy", "neighbour", "torch", "torch copy"],
)
def test_what_runs_here_runs_where_its_files_are_not(tmp_path, top, inside, price):
    torch = pytest.importorskip("torch")
    files = {"fee": "0.5", "rules.py": "def same(x):\n    return x"}
    scenario = project(tmp_path / "project", top, inside, price, files)
    with torch.enable_grad():  # which puts the mode back afterwards
        assert price_of(scenario) == price_elsewhere(scenario, tmp_path) == 0.5


def test_weights_drawn_while_loading_are_the_same_everywhere(tmp_path):
    top = "import numpy as np\nFEE = np.random.default_rng().random(3)\n"
    scenario = project(tmp_path / "a", top, price="FEE[1]")
    assert price_of(scenario) == price_elsewhere(scenario, tmp_path, remove=False)
    locked = project(tmp_path / "b", top + LOCK, "LOCK.locked()", "FEE[1]")
    assert "FEE holds other data" in price_elsewhere(locked, tmp_path, remove=False)


def test_a_function_object_takes_its_state_and_its_neighbours_along(tmp_path, monkeypatch):
    top, files = "FEE = 0.1\n" + CACHED, {"rules.py": "def same(x):\n    return x"}
    project(tmp_path / "project", top, "import rules", "rules.same(fee())", files)
    monkeypatch.syspath_prepend(tmp_path / "project")
    import main

    try:
        main.FEE = 0.6
        keys = {"bidders": 2, "prior": {"kind": "uniform"}, "mechanism": main.auction}
        assert price_elsewhere(Scenario(folder=tmp_path / "project", **keys), tmp_path) == 0.6
    finally:
        del sys.modules["main"]


def test_a_fault_in_a_neighbour_is_named_with_its_place(tmp_path):
    for text, message in (
        ("1 / 0", r"ZeroDivisionError.*rules.py, line 1"),
        ("def (", r"rules.py, line 1"),
    ):
        with pytest.raises(InputError, match=rf"loading main.py raised .*{message}"):
            assemble(project(tmp_path, "import rules", files={"rules.py": text}))
