"""What tuning measures, against closed forms, the audit and an independent search."""

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.agents import Arena
from rlamech.agents.search.rules import plain_aim
from rlamech.experiments import audit, evaluate
from rlamech.experiments.benchmarks import regret_checks
from rlamech.experiments.data import fit
from rlamech.experiments.tuning.lies import deep_gains, quick_gains
from rlamech.experiments.tuning.pricing import Play
from rlamech.scenario.description import as_market
from support import shared_file


def uniform(kind):
    prices = {"discount": 0.0, "mapping": "none"}
    keys = {"prior": {"kind": "uniform"}, "mechanism": {"kind": kind}, "robustify": prices}
    return as_market(Scenario(bidders=2, **keys))


def designed(scenario, decline=False, **prices):
    protocol, robustify = {"sampling": "design", "queries": 4}, {"mapping": "none", **prices}
    return scenario.updated({"protocol": protocol, "robustify": robustify, "decline": decline})


@pytest.mark.parametrize("search", [quick_gains, deep_gains])
@pytest.mark.parametrize(("kind", "regret"), [("first_price", 1 / 12), ("second_price", 0)])
def test_searches_find_known_regret(search, kind, regret):
    gains = search(uniform(kind), 0, 600_000, np.random.default_rng(0))
    assert abs(gains.mean() - regret) <= 4 * gains.std() / len(gains) ** 0.5


@pytest.mark.parametrize("decline", [False, True])
def test_the_deep_search_finds_what_the_audit_and_a_search_of_answers_find(
    scenario, decline, monkeypatch
):
    monkeypatch.setattr(regret_checks, "_SEARCH_CELLS", 10_000)
    monkeypatch.setattr(regret_checks, "_STEPS", 120)
    scenario = designed(scenario, decline, discount=0.1, cushion=0.3)
    deep = deep_gains(as_market(scenario), 0, 500_000, np.random.default_rng(0)).mean()
    audited = audit(scenario, budget=400_000, learners=["menu"]).mean_regret
    assert deep > audited.lower > 0
    assert regret_checks.regret_by_answer_search(scenario) == pytest.approx(deep, rel=0.15)


def test_in_rounds_each_user_has_a_gain_and_their_mean_is_the_audits(scenario):
    scenario = scenario.updated({"protocol": {"sampling": "adaptive", "queries": 6}})
    gains = deep_gains(as_market(scenario), 0, 40_000, np.random.default_rng(0))
    audited = audit(scenario, budget=100_000).mean_regret
    assert len(gains) == len(regret_checks.held_out_users(scenario))
    assert audited.lower > 0
    assert gains.mean() == pytest.approx(audited.estimate, rel=0.25)


def test_in_rounds_the_quick_search_scores_its_one_rule_as_the_judge_does(scenario):
    scenario = scenario.updated({"protocol": {"sampling": "adaptive", "queries": 6}})
    market, rng = as_market(scenario), np.random.default_rng(0)
    gains = quick_gains(market, 0, 200_000, rng)
    judged = evaluate(scenario, plain_aim(Arena(market, 0, {}, 200_000, rng)), budget=400_000)
    assert len(gains) == len(regret_checks.held_out_users(scenario))
    reach = (judged.upper - judged.lower) / 2  # on half the draws, the search errs √2 times as much
    assert gains.mean() == pytest.approx(judged.estimate, abs=3**0.5 * reach)
    assert 3**0.5 * reach < judged.estimate / 2


def test_the_least_discount_has_its_closed_form():
    pricing = Play.simulate([uniform("all_pay")], 50_000, 0).best_pricing(0.0, 0.02)
    rate = pricing.ir_violation
    assert rate.bound == pytest.approx(0.02, abs=2e-4)
    assert abs((1 - pricing.discount) ** 2 / 2 - rate.value) < 2.5 * (rate.bound - rate.value)


@pytest.mark.parametrize("decline", [False, True])
def test_one_simulation_prices_as_the_real_auction_does(scenario, decline):
    plain = as_market(designed(scenario, decline, discount=0.0))
    priced = Play.simulate([plain], 200_000, 0).priced(0.1, 0.3)
    real = designed(scenario, decline, discount=0.1, cushion=0.3)
    figures = audit(real, budget=600_000, learners=["fixed"]).to_dict()
    for key in ("revenue", "welfare"):
        real = figures[key]
        assert abs(getattr(priced, key) - real["estimate"]) < real["upper"] - real["lower"]
    error = (priced.ir_violation.value / 20_000) ** 0.5
    assert abs(priced.ir_violation.value - figures["ir"]["violation_rate"]) <= 4 * error


def test_on_jester_a_cushion_buys_the_same_ir_for_less_than_a_discount():
    model = fit(shared_file("data/jester/dense.csv"), 1).model
    scenario = Scenario(bidders=3, model=model, mechanism={"kind": "second_price"})
    scenario = designed(scenario, discount=0.0).updated({"protocol.queries": 15})
    play = Play.simulate([as_market(scenario)], 30_000, 0)
    discount, cushion = (play.best_pricing(share, 0.01) for share in (0.0, 1.0))
    assert max(discount.ir_violation.bound, cushion.ir_violation.bound) <= 0.01
    assert cushion.revenue > 1.02 * discount.revenue


@pytest.mark.slow
def test_at_a_high_rank_the_audit_finds_what_a_search_of_answers_does():
    """With as many questions as archetypes, most reports are beyond the range of answers."""
    rng = np.random.default_rng(0)
    tastes = rng.random((300, 3)) @ rng.dirichlet(np.ones(3), 30).T
    ratings = 1 + 9 * (tastes + rng.normal(0, 0.2, tastes.shape)).clip(0, 1)
    scenario = Scenario(
        bidders=3,
        model=fit(ratings, 14).model,
        protocol={"sampling": "design", "queries": 14},
        mechanism={"kind": "second_price"},
    )
    checked = regret_checks.regret_by_answer_search(scenario)
    assert audit(scenario, budget=300_000).mean_regret.estimate > 0.85 * checked > 0
