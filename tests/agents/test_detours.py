import numpy as np
import pytest
from scipy.optimize import minimize

from rlamech import InputError
from rlamech.agents import load_policy
from rlamech.agents.strategies.targets import CountTarget, SumTarget
from rlamech.core.box import Box
from rlamech.experiments import audit, train
from rlamech.experiments.benchmarks.flaws import WIDE_FLAWS
from support import market_of, uniform_scenario

UNIT = Box(np.zeros(5), np.ones(5))


def test_the_nearest_report_with_a_count_moves_the_cheapest_bids():
    target = CountTarget(np.array([0, 1, 2, 4]), np.full(4, 0.5), np.full(4, 0.8), 3)
    moved = target.nearest(np.array([[0.1, 0.45, 0.9, 0.0, 0.6]]), UNIT)
    assert moved.tolist() == [[0.1, 0.5, 0.8, 0.0, 0.6]]


def test_the_nearest_report_with_a_sum_is_that_of_a_general_solver():
    weights, reports = (
        np.array([1.0, 3.0, 0.0, -2.0, 0.5]),
        np.random.default_rng(0).random((20, 5)),
    )
    is_met = {"type": "ineq", "fun": lambda bids: bids @ weights - 3.5}
    for report, moved in zip(reports, SumTarget(weights, 3.5).nearest(reports, UNIT), strict=True):
        solved = minimize(
            lambda bids, report=report: ((bids - report) ** 2).sum(),
            report,
            bounds=[(0, 1)] * 5,
            constraints=is_met,
            tol=1e-12,
        )
        assert moved == pytest.approx(solved.x, abs=1e-4)


def test_the_volume_flaw_has_the_regret_of_its_case():
    assert WIDE_FLAWS[0].mean == pytest.approx(0.2289, abs=0.001)


@pytest.mark.slow
def test_the_volume_case_is_found():
    result = audit(WIDE_FLAWS[0].scenario(), seed=1)
    assert result.mean_regret.estimate == pytest.approx(0.2289, rel=0.02)


def test_a_count_with_a_price_for_each_item_is_found_and_saved(tmp_path):
    """Of the first six items of nine, any five earn a rebate."""
    prices = np.linspace(0.4, 0.8, 9)

    def shop(bids, rng):
        bought = bids >= prices
        return bought, bought @ prices - 0.3 * (bought[..., :6].sum(axis=2) >= 5)

    scenario = uniform_scenario(shop, bidders=1, items=9)
    trained = train(scenario, budget=600_000, learner="detours")
    values = np.random.default_rng(0).random((400_000, 9))
    costs = np.sort(np.maximum(prices - values, 0)[:, :6], axis=1)[:, :5].sum(axis=1)
    known = (np.maximum(0.3 - costs, 0) * (costs > 0)).mean()
    assert trained.gain.estimate == pytest.approx(known, rel=0.04)
    trained.policy.save(tmp_path / "p.npz")
    seat = market_of(shop, bidders=1, items=9).seats[0]
    situation = seat.situation(values[:200], np.empty((200, 0)))
    answers = load_policy(tmp_path / "p.npz").answers(situation)
    assert (answers == trained.policy.answers(situation)).all()
    assert (answers != values[:200]).any()


@pytest.mark.parametrize("flaw", WIDE_FLAWS[1:], ids=lambda flaw: flaw.name)
def test_each_shape_is_recognised(flaw):
    found = train(flaw.scenario(), budget=1_500_000, learner="detours").gain.estimate
    assert found == pytest.approx(flaw.mean, rel=0.12)


def test_it_says_what_it_needs():
    with pytest.raises(InputError, match="independent types"):
        train("wallet", budget=10_000, learner="detours")


def test_a_long_tail_of_values_does_not_hide_a_jump():
    def shop(bids, rng):
        bought = bids >= 1
        return bought, bought.sum(axis=2) - 0.1 * (bids.sum(axis=2) > 2.1)

    prior = {"kind": "product", "marginals": [{"distribution": "lognorm", "s": 1}] * 3}
    scenario = uniform_scenario(shop, bidders=1, items=3, prior=prior)
    assert train(scenario, budget=400_000, learner="detours").gain.estimate > 0.005


def test_a_seat_that_it_does_not_suit_sits_out_of_an_audit_and_is_refused_in_training(monkeypatch):
    def shop(bids, rng):
        won = bids > bids[:, ::-1]
        return won, (won * bids[:, ::-1]).sum(axis=2)

    scenario = uniform_scenario(shop, items=3, utility=[{}, {"kind": "cara", "aversion": 1}])
    with pytest.raises(InputError, match="utility in money"):
        train(scenario, budget=10_000, learner="detours", seat=1)
    monkeypatch.setattr("rlamech.experiments.auditing.budget.usual_budget", lambda _: 40_000)
    assert audit(scenario, budget=300_000, learners=["detours"]).max_regret.lower == 0
