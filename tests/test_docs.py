"""The docs' examples run, and the reference pages leave nothing out.

Blocks marked `sh` or `python` are run in order, in an empty folder. Those marked `bash` are not.
"""

import doctest
import importlib
import re
import shlex
import subprocess
import sys
from glob import glob
from types import ModuleType

import numpy as np
import pytest

from isolation import quiet_ray, run_to_end
from rlamech.experiments import audit, overview
from rlamech.experiments.cli import cli
from rlamech.scenario import description
from rlamech.scenario.kinds import UTILITIES
from stored.interface import scenario_keys
from support import ROOT, run_cli, uniform_scenario

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"cat [^\n]*<<END\n.*?^END$|[^\n]+", re.M | re.S)


def page(name):
    return (ROOT / "docs" / name).read_text()


def quickly(arguments):
    """The same command, in this process and on a small budget."""
    accepted = {flag for option in cli.commands[arguments[0]].params for flag in option.opts}
    for flag, *value in (["--local"], ["--budget", 60_000]):
        if flag in accepted and flag not in arguments:
            arguments = [*arguments, flag, *value]
    return arguments


@pytest.mark.parametrize(
    "path", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    ratings = rng.random((400, 4)) @ rng.dirichlet(np.full(4, 0.3), 20).T + rng.normal(
        0, 0.02, (400, 20)
    )
    np.savetxt(
        "ratings.csv", ratings, "%.3f", ",", header=",".join("abcdefghijklmnopqrst"), comments=""
    )
    for language, code in BLOCK.findall(path.read_text()):
        if language == "python":
            exec(compile(code, path, "exec"), {"__name__": __name__})
            continue
        for command in COMMAND.findall(code.replace("\\\n", "")):
            if command.startswith("rlamech "):
                words = shlex.split(command, comments=True)[1:]
                arguments = [each for word in words for each in sorted(glob(word)) or [word]]
                status, _, errors = run_cli(capsys, *quickly(arguments))
                assert status == 0, f"{command}\n{errors}"
            else:
                subprocess.run(["bash", "-ec", command], check=True)


@pytest.mark.parametrize(
    ("place", "run", "scenario"), [(0, overview, "second_price"), (1, audit, "first_price")]
)
def test_the_readme_shows_real_results(place, run, scenario):
    shown = re.findall(r"^```text\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)[place]
    texts, number = (shown, run(scenario).summary().split("\n\n", 1)[1]), r"\d+(?:\.\d+)?"
    numbers = [[float(x) for x in re.findall(number, text)] for text in texts]
    assert len(numbers[0]) > 8
    assert numbers[0] == pytest.approx(numbers[1][: len(numbers[0])], abs=0.02)
    assert re.sub(number, "", texts[1]).startswith(re.sub(number, "", shown))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for file, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", path.read_text())
    ):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_every_scenario_key_and_kind_is_described():
    words = set(re.findall(r"\w+", page("scenarios.md")))
    words |= set(re.findall(r"\w+", page("games.md")))
    for keys in scenario_keys().values():
        assert {key.removeprefix("kind ") for key in keys} <= words
    assert {file.stem for file in description.BUILT_IN.glob("*.toml")} <= words


def test_every_result_key_is_described():
    result, words = (
        audit("first_price", budget=100_000).to_dict(),
        set(re.findall(r"\w+", page("results.md"))),
    )
    for table in (
        result,
        result["regret"],
        result["market"],
        result["scope"],
        result["witnesses"][0],
        result["learners"][0],
    ):
        assert table.keys() <= words


@pytest.mark.parametrize("command", cli.commands)
def test_every_option_is_described(command):
    flags = set(re.findall(r"--[\w-]+", " ".join(path.read_text() for path in PAGES)))
    assert f"`{command}" in page("reference.md")
    assert {
        option.opts[0] for option in cli.commands[command].params if option.opts[0][0] == "-"
    } <= flags


@pytest.mark.parametrize(
    "package", ["rlamech", "rlamech.agents", "rlamech.envs", "rlamech.experiments"]
)
def test_every_public_name_is_listed_and_documented(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        assert f"`{name}`" in page("reference.md")
        assert getattr(module, name).__doc__


def test_docstring_examples_run():
    sources = [path for path in (ROOT / "rlamech").rglob("*.py") if ">>>" in path.read_text()]
    assert sources
    for path in sources:
        module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        assert doctest.testmod(module).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "library"), [("stable_baselines", "stable_baselines3"), ("rllib", "tree")]
)
def test_the_rl_examples_learn_to_shade(tmp_path, example, library):
    pytest.importorskip(library)
    settings = quiet_ray(tmp_path) if example == "rllib" else {}
    output = run_to_end([sys.executable, ROOT / "examples" / f"{example}.py"], tmp_path, **settings)
    assert float(re.search(r"Gain over the truth: (\S+)", output)[1]) > 0.85 / 12


def test_a_new_part_is_one_file_and_one_line(monkeypatch):
    (code,) = [code for _, code in BLOCK.findall(page("architecture.md")) if "LossAverse" in code]
    kind, home = re.search(r'`"(\w+)": "([\w:]+)",`', page("architecture.md")).groups()
    module = ModuleType(f"rlamech.utilities.{kind}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(code, vars(module))
    monkeypatch.setitem(UTILITIES.built_in, kind, home)
    # In the all-pay auction she then does best to stay out, and saves 3v(1 - v).
    result = audit(uniform_scenario("all_pay", utility={"kind": kind, "weight": 3}), budget=400_000)
    assert result.mean_regret.lower < 1 / 2 < 1.05 * result.mean_regret.lower
