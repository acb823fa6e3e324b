"""Results as a notebook shows them."""

import base64
import io
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.stats import lognorm

from isolation import run_to_end
from rlamech import InputError, RunError
from rlamech.experiments import audit, fit, load_result, overview, sweep, train, tune
from support import ROOT, said, second_price, uniform_scenario

STARS = np.random.default_rng(0).integers(1, 6, (60, 8))
LIMITS = {"max_queries": 1, "max_ir_violation": 0, "max_regret": 0}
RUNS = {  # and the rows of its frame, where that is known ahead
    "audit": (lambda **more: audit("first_price", budget=20_000, **more), 6),
    "overview": (lambda **more: overview("second_price", budget=5_000, **more), 7),
    "fit": (lambda **more: fit(STARS, 2, **more), 8),
    "sweep": (lambda **more: sweep("all_pay", {"bidders": [2, 3]}, budget=5_000, **more), 2),
    "train": (lambda **more: train("first_price", budget=20_000, **more), None),
    "tune": (lambda **more: tune("second_price", **LIMITS, budget=5_000, **more), None),
}


def pictures(page):
    found = re.findall(r'src="data:image/png;base64,([^"]+)"', page)
    return [imread(io.BytesIO(base64.b64decode(each))) for each in found]


@pytest.mark.parametrize("name", RUNS)
def test_each_result_shows_its_progress_words_table_and_plots(name, capsys):
    run, rows = RUNS[name]
    result = run(progress=True)
    assert re.search(r"^\[ *\d+%\] \w", capsys.readouterr().err, re.M)
    page = result._repr_html_()
    assert result.summary().split()[-1] in page
    assert all(picture.std() > 0.01 for picture in pictures(page))
    assert pictures(page)
    assert result.plot()._repr_png_()[0].startswith(b"\x89PNG")
    assert len(result.to_frame()) == (rows or len(result.to_frame())) > 0


def test_the_frame_of_an_audit_holds_its_figures_and_no_bound_that_is_missing():
    result = audit("wallet", budget=20_000)
    frame = result.to_frame()
    assert frame.loc["mean_regret", "lower"] == result.mean_regret.lower
    assert frame.loc["revenue"].to_dict() == result.to_dict()["revenue"]
    assert np.isnan(frame.loc["max_regret", "upper"])
    with pytest.raises(InputError, match="Did you mean 'revenue'"):
        result.plot("revenu")


def test_a_result_of_the_first_release_is_shown_too():
    result = load_result(ROOT / "tests" / "stored" / "1" / "result.json")
    assert pictures(result._repr_html_())
    assert "efficiency" not in result.to_frame().index


def test_a_users_text_is_shown_and_not_obeyed():
    page = audit(uniform_scenario("all_pay", name="<script>x</script>"), budget=2_000)._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_what_is_missing_or_wrong_is_said(monkeypatch, capsys):
    result = audit("first_price", budget=2_000, progress=False)
    assert not capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(RunError, match="pip install pandas"):
        result.to_frame()
    with pytest.raises(InputError, match="progress must be True, False or a function"):
        audit("first_price", progress="yes")


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path):
    script = (
        "import nbclient, nbformat, sys;"
        "book = nbformat.read(sys.argv[1], 4);"
        "print(nbformat.writes(nbclient.execute(book)))"
    )
    command = [sys.executable, "-c", script, ROOT / "examples" / "first_audit.ipynb"]
    cells = json.loads(run_to_end(command, tmp_path, HOME=str(tmp_path)))["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    pages = ["".join(each.get("text/html", "")) for each in shown]
    flawed, repaired = (page for page in pages if "Mean regret" in page)
    assert "Lying pays" in flawed
    assert len(pictures(flawed)) > 2
    assert "none found" in repaired
    assert any("<table" in page for page in pages)
    assert any("image/png" in each for each in shown)


def test_a_verdict_says_whose_regret_it_gives():
    priors = [{"kind": "uniform", "high": high} for high in (1, 2)]
    result = audit(uniform_scenario("first_price", prior=priors), budget=400_000)
    frame = result.to_frame()["estimate"]
    assert frame["mean_regret_of_bidder_0"] == pytest.approx(1 / 24, rel=0.1)  # v²/8 on average
    assert frame["mean_regret"] == frame["mean_regret_of_bidder_1"] > 0.3
    assert "mean, by bidder 0: 0.04" in said(result)
    assert "the bidder who gains most" in said(result)


def test_a_verdict_of_none_found_says_how_to_get_a_bound():
    assert "'monotone': True" in said(audit(uniform_scenario(second_price), budget=5_000))
    declared = {"python": second_price, "monotone": True}
    assert audit(uniform_scenario(declared), budget=200_000).max_regret.upper is not None
    unbounded = audit(uniform_scenario(declared, prior=lognorm(0.5)), budget=5_000)
    assert "A bound needs values that are bounded" in said(unbounded)


@pytest.mark.parametrize(
    "wrap", [np.array, pd.Series, lambda values: pd.DataFrame({"bid": values})]
)
def test_sampled_values_serve_as_a_prior(wrap):
    revenue = audit(
        uniform_scenario("first_price", prior=wrap([1.0, 3.0])), budget=50_000
    ).to_dict()["revenue"]
    assert revenue["lower"] < 2.5 < revenue["upper"]


def test_swapped_results_are_named():
    with pytest.raises(InputError, match="Swap the two"):
        audit(uniform_scenario(lambda bids, rng: second_price(bids, rng)[::-1]))
