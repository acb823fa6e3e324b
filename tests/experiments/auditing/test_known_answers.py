import re

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from rlamech.agents import Shade
from rlamech.experiments import audit
from rlamech.experiments.benchmarks.accuracy import KNOWN_ANSWERS
from support import run_cli, run_json, shared_file, uniform_scenario


@pytest.mark.parametrize("known", KNOWN_ANSWERS, ids=lambda known: known.name)
def test_interim_regret_at_the_default_budget(known):
    result = audit(known.scenario()).to_dict()
    mean, worst = result["regret"]["mean"], result["regret"]["max"]
    assert worst["estimate"] == pytest.approx(known.max, abs=0.003)
    assert result["revenue"]["estimate"] == pytest.approx(known.revenue, abs=0.003)
    assert result["auctions"] <= result["budget"]
    if known.mean is not None:
        assert mean["estimate"] == pytest.approx(known.mean, abs=0.001)
        assert mean["lower"] <= known.mean
    assert (
        (mean["lower"] > 0) == (worst["lower"] > 0) == bool(result["witnesses"]) == (known.max > 0)
    )


def test_the_third_price_figures_follow_from_its_interim_utility():
    """The lower of two rivals' values, when both are below b, is b/3 on average."""
    bids = np.linspace(0, 1, 2_001)

    def regret(value):
        return (bids**2 * (value - bids / 3)).max() - 2 * value**3 / 3

    known = next(known for known in KNOWN_ANSWERS if known.name == "third price")
    assert np.trapezoid([regret(value) for value in bids], bids) == pytest.approx(
        known.mean, abs=1e-5
    )
    found = minimize_scalar(lambda value: -regret(value), bounds=(0, 1))
    assert -found.fun == pytest.approx(known.max, abs=1e-5)


def test_the_curve_and_the_witnesses_of_a_first_price_auction():
    result = audit("first_price", budget=6_000_000).to_dict()
    for point in result["regret"]["curve"]:  # a type's regret is v²/4
        assert point["eta"] == pytest.approx((1 - point["mu"]) ** 2 / 4, abs=0.025)
    assert len(result["witnesses"]) > 1
    for witness in result["witnesses"]:
        (value,), (bid,) = witness["type"], witness["answers"]
        assert witness["gain_lower"] <= bid * (value - bid)
        assert witness["gain"] == pytest.approx(bid * (value - bid), abs=0.008)
        said = re.match(r"Valuing it at (\S+), answer (\S+) and gain", witness["text"]).groups()
        assert list(map(float, said)) == pytest.approx([value, bid], abs=5e-4)


def test_seats_with_different_priors_are_audited_apart():
    """Against U[0, 2], a value v gains v²/8. Against U[0, 1] it gains v²/4, for v up to 2."""
    priors = [{"kind": "uniform"}, {"kind": "uniform", "high": 2}]
    regret = audit(uniform_scenario("first_price", prior=priors), budget=4_000_000).to_dict()[
        "regret"
    ]
    assert [seat["mean"]["estimate"] for seat in regret["by_bidder"]] == pytest.approx(
        [1 / 24, 1 / 3], rel=0.02
    )
    assert regret["mean"] == regret["by_bidder"][1]["mean"]


def test_a_finite_prior_may_face_a_continuous_one():
    """Against U[0, 1], a value of 0.8 gains 0.16. Her rival gains (v − 0.8)⁺, 0.02 on average."""
    priors = [{"kind": "discrete", "types": [[0.8]]}, {"kind": "uniform"}]
    regret = audit(uniform_scenario("first_price", prior=priors), 0, 1_000_000).to_dict()["regret"]
    means = [seat["mean"]["estimate"] for seat in regret["by_bidder"]]
    assert means == pytest.approx([0.16, 0.02], abs=0.002)


class AllPayEquilibrium:
    def answers(self, situation):
        return situation.answers**2 / 2


@pytest.mark.parametrize(
    ("kind", "play"), [("first_price", Shade(0.5)), ("all_pay", AllPayEquilibrium())]
)
def test_an_equilibrium_leaves_no_gain_and_a_third_of_revenue(kind, play):
    result = audit(kind, budget=2_000_000, strategies=play).to_dict()
    revenue = result["strategic_play"]["revenue"]
    assert not result["regret"]["found"]
    assert revenue["estimate"] == pytest.approx(1 / 3, abs=revenue["upper"] - revenue["lower"])
    assert result["revenue"]["lower"] > 0.6


def test_play_that_is_no_equilibrium_is_exposed():
    """Against bids of 0.8v, bidding v/2 earns v²/3.2 and bidding 0.8v earns v²/5."""
    regret = audit("first_price", budget=2_000_000, strategies=Shade(0.8)).mean_regret
    assert regret.estimate == pytest.approx((1 / 3.2 - 1 / 5) / 3, abs=0.002)


def test_unit_demand_bidders_gain_in_separate_auctions_but_not_in_vcg():
    results = [
        audit(uniform_scenario(kind, items=2, valuation="unit_demand"), budget=300_000).mean_regret
        for kind in ("second_price", "vcg")
    ]
    assert results[0].lower > 0.05
    assert results[1].estimate == pytest.approx(0, abs=1e-12)


TWO_UNIFORM = 'bidders = 2\nprior.kind = "uniform"\n'
SMALL_SCENARIOS = {
    "first_price": (TWO_UNIFORM + 'mechanism.kind = "first_price"', 2 / 3),
    "own_mechanism": (TWO_UNIFORM + 'mechanism.python = "support:half_bid"', 1 / 3),
    "robustified": (
        TWO_UNIFORM + 'mechanism.kind = "second_price"\nmodel.archetypes = [[1]]\n'
        "protocol.queries = 1\nrobustify = {delta = 0.05, radius = 0.1, discount = 0.2}",
        0.8**3 / 3,
    ),
    "optimal_bic": (
        'bidders = 2\nmechanism.kind = "optimal_bic"\n'
        'prior = {kind = "discrete", types = [[1, 1], [1, 2], [2, 1], [2, 2]]}',
        51 / 16,
    ),
}
CALIBRATED = """
bidders = 3
model.file = "jester.npz"
protocol.queries = 25
mechanism.kind = "second_price"
robustify = {constants = "calibrated", ir_violation = 0.04}
"""


@pytest.mark.parametrize("name", SMALL_SCENARIOS)
def test_scenario_files_earn_their_known_revenue(tmp_path, capsys, name):
    text, revenue = SMALL_SCENARIOS[name]
    (tmp_path / "s.toml").write_text(text)
    result = run_json(capsys, "audit", tmp_path / "s.toml", "--local", "--budget", 1_000_000)
    width = result["revenue"]["upper"] - result["revenue"]["lower"]
    assert result["revenue"]["estimate"] == pytest.approx(revenue, abs=width)
    if name == "optimal_bic":
        assert result["regret"]["max"]["upper"] < 1e-6


@pytest.mark.slow
def test_jester(tmp_path, capsys):
    (scenario := tmp_path / "jester.toml").write_text(CALIBRATED)
    run_json(
        capsys,
        "fit",
        shared_file("data/jester/dense.csv"),
        "--rank",
        4,
        "--out",
        tmp_path / "jester.npz",
    )
    result = run_json(capsys, "audit", scenario, "--local")
    mean = result["regret"]["mean"]
    assert result["revenue"]["estimate"] >= 0.87 * result["full_information_revenue"]["estimate"]
    assert 0.02 < result["ir"]["violation_rate"] <= 0.06
    assert 0.3 < mean["lower"] < mean["upper"] <= 1.25 * mean["lower"]

    papers = tmp_path / "paper.toml"
    papers.write_text(CALIBRATED.replace('"calibrated", ir_violation = 0.04', '"paper"'))
    status, output, _ = run_cli(capsys, "audit", papers, "--local", "--budget", 50_000)
    assert status == 0
    assert "vacuous here" in " ".join(output.split()).replace("not vacuous", "")
    assert "this earns 0.0% of it" in output


@pytest.mark.slow
def test_movielens(tmp_path, capsys):
    (scenario := tmp_path / "jester.toml").write_text(CALIBRATED)
    run_json(
        capsys,
        "fit",
        shared_file("data/movielens/ratings.csv"),
        "--rank",
        4,
        "--out",
        tmp_path / "jester.npz",
    )
    result = run_json(capsys, "audit", scenario, "--local", "--budget", 150_000)
    assert 0.5 < result["revenue"]["estimate"] / result["full_information_revenue"]["estimate"] < 1
    assert result["theory"]["vacuous"]
