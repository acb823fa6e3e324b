"""Rare payments invent no gain, a long tail of values hides none, and rounding is neither."""

import numpy as np
import pytest
from scipy import integrate

from rlamech import InputError
from rlamech.core.randomness import stream
from rlamech.experiments import audit
from rlamech.experiments.auditing.checks.tails import pushed_generator
from rlamech.experiments.auditing.judging.stakes import stake_caps
from rlamech.experiments.auditing.judging.statistics import Tally
from support import first_price, half_bid, market_of, said, second_price, uniform_scenario

PARETO = {"kind": "product", "marginals": [{"distribution": "truncpareto", "b": 2, "c": 1e6}]}


def lottery(chance, is_charged, rule=half_bid):
    def auction(bids, rng):
        won, payments = rule(bids, rng)
        return won, payments * is_charged(rng, payments.shape, chance) / chance

    return auction


def below(rng, shape, chance):
    return rng.random(shape) < chance


@pytest.mark.parametrize(
    ("chance", "is_charged"),
    [
        (1e-4, below),
        (1e-9, below),
        (1e-7, lambda rng, shape, chance: rng.uniform(size=shape) > 1 - chance),
        (1e-7, lambda rng, shape, chance: rng.binomial(1, chance, shape)),
        (1e-7, lambda rng, shape, chance: rng.choice(2, shape, p=[1 - chance, chance])),
        (1e-4, lambda rng, shape, chance: rng.integers(10_000, size=shape) == 1_234),
    ],
)
def test_a_rare_charge_accuses_no_one_and_revenue_allows_for_it(chance, is_charged):
    for seed in range(3):
        result = audit(uniform_scenario(lottery(chance, is_charged)), seed, 200_000).to_dict()
        assert not result["regret"]["found"]
        assert result["revenue"]["lower"] <= 1 / 3 <= result["revenue"]["upper"]


def test_a_rare_subsidy_accuses_no_one():
    """First price, with half of the price refunded by lottery."""

    def auction(bids, rng):
        won, payments = first_price(bids, rng)
        return won, payments - payments / 2 * below(rng, payments.shape, 1e-8) / 1e-8

    result = audit(uniform_scenario(auction), budget=200_000)
    assert result.max_regret.lower == 0
    assert result.to_dict()["revenue"]["lower"] < 1 / 3
    assert "may pay, but that is not proved" in said(result)
    assert f"not proved (estimate {result.mean_regret.estimate:.4g}" in said(result)


def test_a_pushed_generator_draws_half_of_its_numbers_in_the_tail():
    low, high = (pushed_generator(stream(0), 1e-9, side).random(312) for side in (False, True))
    for share in ((low < 1e-9).mean(), (high > 1 - 1.001e-9).mean()):
        assert share == pytest.approx(0.5, abs=4 * 0.5 / 312**0.5)
    assert low.min() > 0


def test_light_tails_and_fines_for_other_bids_hide_no_gain():
    def auction(bids, rng):
        won, payments = first_price(bids, rng)
        noise = -np.log(rng.random(payments.shape)) - 1
        return won, payments + 0.1 * noise + 1e7 * (bids[..., 0] == 1)

    result = audit(uniform_scenario(auction), budget=1_000_000, learners=["menu"])
    assert 0.07 < result.mean_regret.lower <= 1 / 12


def test_a_result_says_how_rare_a_tail_it_could_have_missed():
    small, large = (
        audit(uniform_scenario(first_price), budget=budget) for budget in (100_000, 1_000_000)
    )
    chances = [each.to_dict()["scope"]["unseen_tail_chance"] for each in (small, large)]
    assert chances[0] == pytest.approx(10 * chances[1], rel=0.05)
    assert 3 / 1_000_000 < chances[1] < 300 / 1_000_000
    assert "auctions could have been missed" in said(large)
    assert audit("first_price", budget=10_000).to_dict()["scope"]["unseen_tail_chance"] is None


def test_a_declared_range_of_payments_is_used_and_checked():
    hidden = lottery(1e-7, lambda rng, shape, _: rng.integers(10**7, size=shape) == 1_234)
    assert audit(uniform_scenario(hidden), budget=100_000).to_dict()["regret"]["found"]
    result = audit(uniform_scenario({"python": hidden, "payments": [0, 5e6]}), budget=100_000)
    assert not result.to_dict()["regret"]["found"]
    assert result.to_dict()["revenue"]["upper"] > 1 / 3
    assert result.to_dict()["scope"]["declarations"][0]["key"] == "mechanism.payments"
    for function in (first_price, lottery(1e-9, below)):
        with pytest.raises(InputError, match=r"mechanism.payments declares, 0 to 0.9, .*bids \["):
            audit(uniform_scenario({"python": function, "payments": [0, 0.9]}), budget=100_000)
    with pytest.raises(InputError, match=r"payments must be \[lowest, highest\]"):
        uniform_scenario({"python": first_price, "payments": 5})


def test_an_interval_holds_the_mean_of_a_count_of_rare_draws():
    samples = stream(0).random((400, 2_000)) < 1.5e-3
    intervals = [Tally.of(sample * 1.0).interval() for sample in samples if sample.any()]
    assert np.mean([each.lower <= 1.5e-3 <= each.upper for each in intervals]) > 0.97


@pytest.mark.parametrize("mechanism", ["first_price", first_price])
def test_a_long_tail_of_values_hides_no_gain(mechanism):
    """The type who bids b has the value (b³ + b)/2, and gains (b³ − b)(1 − 1/b²)/2."""
    known = integrate.quad(
        lambda b: (b**3 - b) * (1 - b**-2) / 2 * 2 / ((b**3 + b) / 2) ** 3 * (3 * b**2 + 1) / 2,
        1,
        126,
    )[0]
    assert known == pytest.approx(0.4749, abs=1e-4)
    regret = audit(uniform_scenario(mechanism, prior=PARETO), budget=8_000_000).mean_regret
    assert 0.85 * known < regret.lower <= known
    assert regret.estimate == pytest.approx(known, abs=4 * 3.7 / 500_000**0.5)


def test_a_long_tail_of_values_invents_no_gain():
    assert not audit(uniform_scenario(second_price, prior=PARETO), budget=400_000).max_regret.lower
    assert stake_caps(market_of("first_price", items=3)) == [3.0]
    assert 3 < stake_caps(market_of("first_price", prior=PARETO))[-1] < 30


def in_single(rule):
    return lambda bids, rng: rule(bids.astype(np.float32), rng)


def vcg_by_differences(bids, rng):
    won = (bids == bids.max(axis=1, keepdims=True)).astype(bids.dtype)
    gained = (won * bids).sum(axis=2)
    without = [np.delete(bids, seat, 1).max(axis=1).sum(axis=1) for seat in range(bids.shape[1])]
    return won, np.stack(without, 1) - (gained.sum(axis=1, keepdims=True) - gained)


@pytest.mark.parametrize("high", [1e-3, 1.0, 1e6])
@pytest.mark.parametrize("rule", [first_price, vcg_by_differences])
def test_single_precision_overcharges_no_one(rule, high):
    keys = {"prior": {"kind": "uniform", "high": high}}
    result = audit(uniform_scenario(in_single(rule), 3, 6, **keys), budget=60_000).to_dict()
    assert result["ir"] == {"violation_rate": 0, "worst": 0}
    assert rule is first_price or result["regret"]["max"]["estimate"] == 0


def test_a_small_real_overcharge_is_seen_and_no_one_declines_over_rounding():
    def with_fee(bids, rng):
        won, payments = first_price(bids, rng)
        return won, payments + 1e-5 * won[..., 0]

    assert audit(uniform_scenario(with_fee), budget=20_000).to_dict()["ir"]["violation_rate"] == 0.5
    scenario = uniform_scenario(in_single(first_price), decline=True)
    assert audit(scenario, budget=100_000).to_dict()["revenue"]["lower"] > 0.64
