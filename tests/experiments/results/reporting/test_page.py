import html
import re
import shlex

import pytest

from rlamech.deviations.fixed import Imitate, InfluentialLie, Shade, Truthful
from rlamech.experiments import AuditResult, audit
from rlamech.experiments.results.reporting import page
from rlamech.experiments.results.reporting.page import report_page
from rlamech.experiments.results.reporting.repeating import recipe
from rlamech.experiments.results.summary import regret_phrase, verdict
from rlamech.scenario.description import load_scenario
from support import run_json


def typed(figures):
    return AuditResult(figures).figures


def words(figures):
    body = report_page(typed(figures)).html.partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", "", body)).split())


def test_the_page_opens_with_the_terminals_verdict_and_keeps_its_order(results):
    found = results["found"]
    text = words(found)
    assert text.startswith(f"Audit of first_price {verdict(typed(found))}")
    assert regret_phrase(typed(found).regret.max) in text
    report = report_page(typed(found))
    sections = ["response", "regret", "spread", "learners", "lies", "revenue", "theory", "repeat"]
    assert re.findall('<section id="(.*?)"', report.html) == sections
    assert list(report.charts) == ["regret", "response", "eta_mu", "learning", "lies", "revenue"]


def test_an_estimate_that_may_be_noise_is_shown_as_such(results):
    users = results["users"]
    for interval in (
        users["regret"]["mean"],
        users["regret"]["max"],
        users["new_users"]["mean_regret"],
    ):
        interval.update(estimate=0.4321, lower=0.0, upper=None)
    text = words(users)
    assert "That is no proof that there are none." in text
    for shown in (text, AuditResult(users).summary()):
        assert len(re.findall(r"not proved \(?estimate 0.4321", shown)) >= 2
        assert shown.count("0.4321") == shown.count("estimate 0.4321")
    assert "For new users" in text


@pytest.mark.parametrize("name", ["none", "bounded"])
def test_nothing_found_has_no_curve_and_claims_no_proof(results, name):
    text = words(results[name])
    assert "There is no curve" in text
    assert not re.search(r"is truthful|(?<!not )proved|proven", text)
    assert ("No type can gain more than" in text) == (name == "bounded")


def test_vacuous_bounds_are_called_vacuous_at_the_top(results):
    users = results["users"]
    assert "bounds are vacuous here" in words(users).partition("Regret and its bounds")[0]
    users["theory"].update(vacuous=False, reasons=[])
    text = words(users)
    assert "are vacuous" not in text
    assert "no promise about it" in text


def test_large_markets_give_small_pages(results):
    assert "The 1,000 seats are taken to be alike" in words(results["crowd"])
    assert "the worst 10 of 12" in words(results["seats"])
    assert "the 8 of 1,000 that change most" in words(results["wide"])
    assert all(len(report_page(typed(results[name])).html) < 300_000 for name in ("crowd", "wide"))


def test_a_type_that_gains_less_than_the_mean_is_not_called_the_worst(results):
    regret = results["found"]["regret"]
    regret["max"]["estimate"] = 2 * regret["mean"]["estimate"]
    assert "worst type" in verdict(typed(results["found"]))
    regret["max"]["estimate"] = 0.99 * regret["mean"]["estimate"]
    assert "worst type" not in verdict(typed(results["found"]))


def test_strategic_play_is_not_described_as_the_truth(results):
    text = words(results["strategic"])
    assert "while the others keep to theirs" in text
    assert "Revenue, with the strategies" in text
    assert "Truthful answer" not in text


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"learners": ["fixed", "menu"], "strategies": Shade(1 / 3)},
        {"learners": ["fixed"], "strategies": {1: Imitate([0.25]), 2: InfluentialLie(-0.1, 1)}},
        {"learners": ["fixed"], "strategies": {0: Truthful(), 1: Shade(0.5), 2: Shade(0.5)}},
    ],
)
def test_the_printed_scenario_and_command_repeat_the_run(options, tmp_path, monkeypatch, capsys):
    scenario = load_scenario("first_price").updated({"bidders": 3, "name": 'a"<b>\xa0\u202e\t'})
    original = audit(scenario, 7, 9_000, **options).to_dict()
    toml, command = (
        html.unescape(re.sub("<[^>]*>", "", block))
        for block in re.findall("<pre.*?>(.*?)</pre>", report_page(typed(original)).html, re.DOTALL)
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scenario.toml").write_text(toml, encoding="utf-8")
    repeated = run_json(capsys, *shlex.split(command)[1:], "--local")
    assert repeated["scenario"].pop("format") == 1
    assert {**repeated, "strategies": None} == {**original, "strategies": None}


def test_no_command_is_offered_for_objects_made_in_python(results):
    assert recipe(typed(results["users"])).command is None
    results["none"]["scenario"]["mechanism"] = {"python": "__main__:auction"}
    results["none"]["strategies"] = {"unstored": "Mine"}
    results["none"]["learners"][0]["name"] = "own"
    assert "the learner own, the mechanism __main__:auction, the strategy Mine" in words(
        results["none"]
    )


def test_a_policy_is_named_as_a_file_to_supply(results):
    results["strategic"]["strategies"]["plays"][0]["strategy"] = {"class": "Policy", "fields": {}}
    steps = recipe(typed(results["strategic"]))
    assert steps.command.endswith("--play policy_1.npz")
    assert "policy_1.npz stands for" in steps.notes[0]


def test_files_are_listed_without_the_authors_folder(results):
    results["none"].update(scenario_folder="/home/someone", files={"types.csv": "ab" * 32})
    assert f"types.csv {'ab' * 32}" in words(results["none"])
    assert "someone" not in report_page(typed(results["none"])).html


def test_a_failed_save_leaves_both_earlier_files(results, tmp_path, monkeypatch):
    def contents():
        return {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    AuditResult(results["none"]).save(tmp_path)
    before = contents()
    assert before.keys() == {"result.json", "report.html"}
    with pytest.raises(ValueError, match="JSON"):
        AuditResult({**results["bounded"], "extra": float("nan")}).save(tmp_path)
    monkeypatch.setattr(page, "render", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        AuditResult(results["bounded"]).save(tmp_path)
    assert contents() == before
