"""The docs' examples print what the docs show, and the reference pages leave nothing out.

Blocks marked `sh` or `python` are run in order, in an empty folder. Those marked `bash` are not.
A `text` block holds what the last of them printed, with … for whatever is left out.
"""

import doctest
import inspect
import re
import runpy
import shlex
import subprocess
import sys
from fractions import Fraction
from glob import glob
from itertools import pairwise
from types import ModuleType

import numpy as np
import pytest

import rlamech
from isolation import quiet_ray, run_to_end
from rlamech import agents, envs, experiments
from rlamech.experiments import audit
from rlamech.experiments.cli import cli
from rlamech.scenario import description
from rlamech.scenario.kinds import UTILITIES
from stored.interface import result_keys, scenario_keys
from support import ROOT, run_cli, uniform_scenario

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|text)\n(.*?)^```", re.M | re.S)
NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?"
COMMAND = re.compile(r"cat [^\n]*<<END\n.*?^END$|[^\n]+", re.M | re.S)


def page(name):
    return (ROOT / "docs" / name).read_text()


def name_of(path):
    return f"{path.parent.name}/{path.name}" if path.parent != ROOT else path.name


def in_this_process(arguments):
    accepted = {flag for option in cli.commands[arguments[0]].params for flag in option.opts}
    return [*arguments, *["--local"] * ("--local" in accepted and "--local" not in arguments)]


def printed_by(language, code, names, capsys):
    if language == "python":
        exec(code, names)
        return capsys.readouterr().out
    output = ""
    for command in COMMAND.findall(code.replace("\\\n", "")):
        if not command.startswith("rlamech "):
            output += subprocess.check_output(["bash", "-ec", command], text=True)
            continue
        command, _, echo = command.partition("; echo ")
        words = shlex.split(command, comments=True)[1:]
        arguments = [each for word in words for each in sorted(glob(word)) or [word]]
        status, text, errors = run_cli(capsys, *in_this_process(arguments))
        assert status == 0 or echo, f"{command}\n{errors}"
        output += text + echo.strip('"').replace("$?", f"{status}\n")
    return output


def assert_shows(shown, output):
    """The words must be the same. Numbers may differ a little, as they do between processors."""
    rest = " ".join(output.split())
    for part in filter(None, (" ".join(part.split()) for part in shown.split("…"))):
        found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, part))), rest)
        assert found, f"{part}\n\nis not in\n\n{output}"
        numbers = [
            [float(n.replace(",", "")) for n in each]
            for each in (re.findall(NUMBER, part), found.groups())
        ]
        assert numbers[0] == pytest.approx(numbers[1], rel=0.03, abs=2e-4), output
        rest = rest[found.end() :]


def test_that_comparison_can_fail():
    assert_shows("gains 0.25 … of 1,000", "She gains 0.2501 in each\n of 1,000.")
    for shown in ("gains 0.3", "loses 0.25", "of 1,000 … gains 0.25"):
        with pytest.raises(AssertionError):
            assert_shows(shown, "She gains 0.2501 in each of 1,000.")


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=name_of(path), marks=[pytest.mark.slow] * (path.parent != ROOT))
        for path in PAGES
        if BLOCK.search(path.read_text())
    ],
)
def test_examples_print_what_is_shown(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    ratings = rng.random((400, 4)) @ rng.dirichlet(np.full(4, 0.3), 20).T
    header = ",".join("abcdefghijklmnopqrst")
    ratings += rng.normal(0, 0.02, ratings.shape)
    np.savetxt("ratings.csv", ratings, "%.3f", ",", header=header, comments="")
    blocks, names = BLOCK.findall(path.read_text()), {"__name__": __name__}
    for (language, code), (following, shown) in pairwise([*blocks, ("", "")]):
        if language != "text":
            output = printed_by(language, code, names, capsys)
            assert following == "text" or not output, f"show what this prints:\n{code}\n{output}"
            assert_shows(shown * (following == "text"), output)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mean", "most"),
    re.findall(
        r"^\| `(\w+)` \|[^|]+\| ([\d./]+) \| ([\d./]*) ?\|", page("reference/gallery.md"), re.M
    ),
)
def test_the_gallery_holds_the_regrets_that_an_audit_finds(name, mean, most):
    first = audit(name, budget=3_000_000).to_dict()["regret"]["by_bidder"][0]
    for known, found in ((mean, first["mean"]), (most, first["max"])):
        if known:
            assert found["lower"] <= float(Fraction(known)) * 1.005  # some are rounded
            assert found["estimate"] == pytest.approx(float(Fraction(known)), rel=0.1, abs=1e-9)


@pytest.mark.parametrize("path", PAGES, ids=name_of)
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


def test_the_generated_reference_is_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text() == text, "run `make docs`"


def test_every_scenario_key_and_kind_is_described():
    text = page("reference/scenario.md")
    for keys in scenario_keys().values():
        assert {key.removeprefix("kind ") for key in keys} <= set(re.findall(r"\w+", text))
    assert all(":" in item for item in re.split(r"^ *- ", text, flags=re.M)[1:])
    assert {file.stem for file in description.BUILT_IN.glob("*.toml")} <= set(
        re.findall(r"`(\w+)`", page("reference/gallery.md"))
    )


def test_every_result_key_is_described():
    keys = {key.rpartition(".")[2] for key in result_keys()["audit"] if ".assumed." not in key}
    words = set(re.findall(r"\w+", page("reference/results.md")))
    assert keys <= words


@pytest.mark.parametrize("command", cli.commands)
def test_every_option_is_described(command):
    section = page("reference/commands.md").split(f"## {command}\n")[1].split("\n## ")[0]
    flags = {option.opts[0] for option in cli.commands[command].params if option.opts[0][0] == "-"}
    assert flags <= set(re.findall(r"--[\w-]+", section))


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rlamech, agents, envs, experiments)
    for name in module.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_is_listed_with_its_arguments(name):
    assert f":: {name}\n" in page("reference/python.md")
    public = PUBLIC[name]
    if not (isinstance(public, type) and issubclass(public, Exception)):
        arguments = set(inspect.signature(public).parameters) - {"args", "kwargs"}
        assert arguments <= set(re.findall(r"^ +\**(\w+): ", public.__doc__, re.M))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if "experiments" in name else name
        for name in PUBLIC
    ],
)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    if public is experiments.embedded_ray:
        (tmp_path / "example.txt").write_text(
            f">>> from rlamech.experiments import embedded_ray\n\n{inspect.getdoc(public)}"
        )
        run_to_end([sys.executable, "-m", "doctest", "example.txt"], tmp_path)
        return
    names = {full.rpartition(".")[2]: each for full, each in PUBLIC.items()}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), names, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried
    assert not failed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "library"), [("stable_baselines", "stable_baselines3"), ("rllib", "tree")]
)
def test_the_rl_examples_learn_to_shade(tmp_path, example, library):
    pytest.importorskip(library)
    settings = quiet_ray(tmp_path) if example == "rllib" else {}
    output = run_to_end([sys.executable, ROOT / "examples" / f"{example}.py"], tmp_path, **settings)
    gain, lower, upper, own, _ = map(float, re.findall(r"\d\.\d{6}", output)[-5:])
    assert gain > 0.85 / 12
    assert 0 < lower < min(gain, 1 / 12) <= gain < upper
    assert own == pytest.approx(1 / 12, rel=0.01)


def test_a_new_part_is_one_file_and_one_line(monkeypatch):
    (code,) = [
        code for _, code in BLOCK.findall(page("how-to/contribute.md")) if "LossAverse" in code
    ]
    kind, home = re.search(r'`"(\w+)": "([\w:]+)",`', page("how-to/contribute.md")).groups()
    module = ModuleType(f"rlamech.utilities.{kind}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(code, vars(module))
    monkeypatch.setitem(UTILITIES.built_in, kind, home)
    # In the all-pay auction she then does best to stay out, and saves 3v(1 - v).
    result = audit(uniform_scenario("all_pay", utility={"kind": kind, "weight": 3}), budget=400_000)
    assert result.mean_regret.lower < 1 / 2 < 1.05 * result.mean_regret.lower
