import json

import pytest
from matplotlib.image import imread

from rlamech import InputError
from rlamech.experiments.claims import driver
from rlamech.experiments.claims.recovery import rescaling_claims
from rlamech.experiments.claims.reductions import rounded_distance_claims
from support import ROOT, run_cli, run_json

pytestmark = pytest.mark.xdist_group("verify")  # so that it is run once


@pytest.fixture(scope="module")
def result():
    return driver.verify()


@pytest.fixture(scope="module")
def rows(result):
    return {row["name"]: row for row in result.to_dict()["claims"]}


@pytest.fixture
def two_experiments(monkeypatch):
    few = {"rescaling": rescaling_claims, "distance": rounded_distance_claims}
    monkeypatch.setattr(driver, "EXPERIMENTS", few)


@pytest.mark.slow
def test_only_the_two_printed_claims_fail(result, rows):
    assert result.passed
    assert len(rows) == len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["claims"])
    failing = {row["label"]: row for row in rows.values() if row["verdict"] == "fails"}
    assert list(failing.values()) == [row for row in rows.values() if row["as_printed"]]
    assert failing["al1"]["bound"] == pytest.approx(2.5 * 0.5 / 11)
    assert failing["al1"]["measured"] == pytest.approx(0.5)
    # She pays 3.7 times her rival's bid of about 0.75, less the discount, for a value of 1.
    assert failing["mainTheorem"]["measured"] == pytest.approx(3.7 * 0.75 - 1, abs=0.05)


@pytest.mark.slow
def test_every_claim_holds_where_its_bound_is_well_below_the_trivial_one(rows):
    biting = [
        row
        for row in rows.values()
        if row["verdict"] == "holds" and row["bound"] < row["trivial_bound"] / 3
    ]
    assert {row["label"] for row in biting} == {row["label"] for row in rows.values()} - {"al1"}
    vacuous = {name for name, row in rows.items() if row["verdict"] == "vacuous"}
    assert {name for name in rows if "real size" in name} < vacuous
    assert len(biting) + len(vacuous) + 2 == len(rows)


@pytest.mark.slow
def test_the_docs_name_every_key(result):
    page, figures = (ROOT / "docs/reference/files.md").read_text(encoding="utf-8"), result.to_dict()
    assert [key for key in [*figures, *figures["claims"][0]] if f"`{key}`" not in page] == []


@pytest.mark.usefixtures("two_experiments")
def test_a_printed_claim_that_fails_leaves_the_status_at_zero(capsys):
    status, output, _ = run_cli(capsys, "verify")
    assert status == 0
    assert "as printed is false" in output
    figures = run_json(capsys, "verify", "--seed", 3)
    assert figures == driver.verify(3).to_dict()
    assert (figures["format"], figures["seed"]) == (1, 3)


@pytest.mark.usefixtures("two_experiments")
def test_any_other_failure_gives_status_one(capsys, monkeypatch):
    target = "rlamech.experiments.claims.reductions.rounded_distance"
    monkeypatch.setattr(target, lambda distance, *rest: distance)
    status, output, _ = run_cli(capsys, "verify")
    assert status == 1
    assert "should hold: total variation, p = 1" in " ".join(output.split())


@pytest.mark.usefixtures("two_experiments")
def test_plots_are_drawn(capsys, tmp_path):
    run_json(capsys, "verify", "--plots", tmp_path / "new")
    for name in ("recovery.png", "robustness.png"):
        assert imread(tmp_path / "new" / name).std() > 0.05


def test_bad_input_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    stages = []
    for keys in ({"seed": -1}, {"plots": tmp_path / "file" / "below"}):
        with pytest.raises(InputError):
            driver.verify(**keys, progress=lambda stage, done: stages.append(stage))
    assert not stages


@pytest.mark.slow
def test_a_notebook_shows_each_claim(result):
    assert len(result.to_frame()) == sum(
        len(line.get_xdata()) for line in result.plot().axes[0].lines[:3]
    )
    assert "data:image/png" in result._repr_html_()
