import json
from pathlib import Path

import pytest

from rlamech.experiments import AuditResult, load_result
from rlamech.experiments.results.reporting.comparison import run_labels
from support import run_cli


def test_every_shape_of_result_is_read_back(results, stored):
    for name, figures in results.items():
        assert load_result(stored(name, figures)).summary() == AuditResult(figures).summary()


def test_a_rebuilt_report_is_the_one_that_the_audit_wrote(results, tmp_path, capsys):
    AuditResult(results["found"]).save(tmp_path)
    original = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert run_cli(capsys, "report", tmp_path, "--plots", tmp_path / "plots")[0] == 0
    assert (tmp_path / "report.html").read_bytes() == original
    assert (tmp_path / "plots" / "eta_mu.pdf").read_bytes().startswith(b"%PDF")


def test_a_comparison_counts_findings_and_shows_what_differs(results, stored, tmp_path, capsys):
    runs = [stored(name, results[name]) for name in ("found", "none")]
    options = ["--out", tmp_path / "both.html", "--plots", tmp_path, "--plot-format", "svg"]
    assert run_cli(capsys, "report", runs[0], runs[1] / "result.json", *options)[0] == 0
    page = (tmp_path / "both.html").read_text(encoding="utf-8")
    assert "A gain was found in 1 of 2 runs." in page
    differences = page.partition('id="differences"')[2].partition("</section>")[0]
    assert "mechanism.kind" in differences
    assert "prior.kind" not in differences
    assert "none found" in (tmp_path / "mean_regret.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("files", "labels"),
    [
        (["x/a/result.json", "x/b.json"], ["a", "b.json"]),
        (["x/a/run/result.json", "x/b/run/result.json"], ["a/run", "b/run"]),
        (["a/result.json", "a/result.json"], ["1. a", "2. a"]),
    ],
)
def test_runs_get_short_distinct_labels(files, labels):
    assert run_labels([Path(file) for file in files]) == labels


DAMAGE = {
    "Upgrade rlamech": lambda run: run.update(format=99),
    "no format version": lambda run: run.pop("format"),
    "regret.curve is missing": lambda run: run["regret"].pop("curve"),
    "regret.mean.lower must be a finite": lambda run: run["regret"]["mean"].update(
        lower=float("nan")
    ),
    "learners[0].curve must be a list": lambda run: run["learners"][0].update(curve=3),
    "must not be empty": lambda run: run.update(learners=[]),
    "differ in length": lambda run: run["witnesses"][0].update(answers=[1, 2]),
    "strategies.plays is missing": lambda run: run.update(strategies={"other": 1}),
    "no null": lambda run: run["scenario"].update(items=None),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_result_is_refused_in_one_line(message, results, stored, capsys):
    DAMAGE[message](results["found"])
    run = stored("run", results["found"])
    (run / "report.html").write_text("earlier")
    status, output, errors = run_cli(capsys, "report", run)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert str(run / "result.json") in errors
    assert (run / "report.html").read_text() == "earlier"


def test_a_truncated_or_missing_result_is_refused(results, tmp_path, capsys):
    (tmp_path / "cut.json").write_text(json.dumps(results["none"])[:-40])
    for run, message in ((tmp_path / "cut.json", "truncated"), (tmp_path, "cannot read")):
        status, _, errors = run_cli(capsys, "report", run)
        assert status == 2
        assert message in errors


def test_the_page_never_replaces_its_result(results, stored, capsys):
    run = stored("run", results["none"])
    assert run_cli(capsys, "report", run, "--out", run / "result.json")[0] == 2
    assert load_result(run).to_dict() == results["none"]
