"""Files of every released format still open, and still mean the same. Never regenerate them."""

import json
from pathlib import Path

import numpy as np
import pytest

from rlamech import load_model, load_scenario
from rlamech.agents import load_policy
from rlamech.experiments import load_result, replay
from rlamech.scenario.description import assemble

FORMATS = sorted(path for path in Path(__file__).parent.iterdir() if path.name.isdigit())
POLICIES = [path for folder in FORMATS for path in sorted(folder.glob("policy-*.npz"))]


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_model_and_a_result_open_whole(folder, tmp_path):
    model, stored = load_model(folder / "model.npz"), np.load(folder / "model.npz")
    for name in set(stored) - {"format"}:
        assert (np.asarray(getattr(model, name)) == stored[name]).all()

    result, figures = load_result(folder), json.loads((folder / "result.json").read_text())
    assert result.to_dict().items() >= (figures | {"format": result.to_dict()["format"]}).items()
    result.save(tmp_path)
    assert "Lying pays" in (tmp_path / "report.html").read_text()
    gain = replay(result, budget=200_000, scenario=folder / "scenario.toml")["gain"]
    assert gain["estimate"] == pytest.approx(figures["witnesses"][0]["gain"], rel=0.1)


@pytest.mark.parametrize("path", POLICIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_policy_gives_the_answers_that_it_gave(path):
    seat = assemble(load_scenario(path.with_name("scenario.toml"))).market.seats[0]
    situation = seat.situation(np.arange(4.0)[:, None], np.tile(np.arange(5), (4, 1)))
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    assert load_policy(path).answers(situation) == pytest.approx(np.array(expected), abs=1e-5)
    assert situation.answers != pytest.approx(np.array(expected), abs=1e-3)
