"""What an editor, a type checker and a notebook make of the public names."""

import inspect
import subprocess
import sys

import pytest

import rlamech
from rlamech import InputError, RunError, Scenario, agents, envs, experiments
from rlamech.scenario.sections import ScenarioKeys

PROGRAM = """
from rlamech import Scenario
from rlamech.experiments import audit
from rlamech.experiments import audti  # wrong

scenario = Scenario(bidders=2, prior={"kind": "uniform"}, mechanism={"kind": "first_price"})
Scenario(biders=3)  # wrong
gain: float = audit(scenario).mean_regret.estimate
audit(scenario).mean_regert  # wrong
"""


@pytest.mark.parametrize("package", [rlamech, agents, envs, experiments])
def test_dir_lists_the_public_names_and_no_others(package):
    assert [name for name in dir(package) if not name.startswith("__")] == sorted(package.__all__)


def test_every_key_of_a_scenario_is_an_argument():
    arguments = set(inspect.signature(Scenario).parameters)
    assert arguments - {"folder", "keys"} == set(ScenarioKeys.model_fields)
    with pytest.raises(InputError, match=r"unknown key 'biders'\. Did you mean 'bidders'"):
        Scenario(biders=3, mechanism={"kind": "first_price"})


@pytest.mark.slow
def test_mypy_finds_misspelt_names_outside_the_checkout(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "program.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    found = {int(line.split(":")[1]) for line in output.splitlines() if ": error:" in line}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert found == {number for number, line in lines if "# wrong" in line}, output


@pytest.mark.parametrize("error", [InputError, RunError])
def test_a_notebook_shows_the_message_without_a_traceback(error, tmp_path, monkeypatch):
    def shown():
        cell = f"import rlamech; raise rlamech.{error.__name__}('no such bidder')"
        command = [sys.executable, "-m", "IPython", f"--ipython-dir={tmp_path}", "-c", cell]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    assert shown() == f"{error.__name__}: no such bidder"
    monkeypatch.setenv("RLAMECH_DEBUG", "1")
    assert "Traceback" in shown()
