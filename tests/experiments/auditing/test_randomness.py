"""Intervals hold however a user's code draws its random numbers."""

import itertools
import random

import numpy as np
import pytest
from scipy.stats import binomtest

from rlamech.agents.arena import Arena
from rlamech.core.randomness import stream
from rlamech.experiments import audit, replay, train
from rlamech.experiments.auditing.checks.randomness import mechanism_randomness
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.benchmarks.accuracy import coin, hazard_misses
from rlamech.experiments.running.work import Simulation
from support import first_price, market_of, ranked, said, second_price, sold_at, uniform_scenario

HELD, CALLS = np.random.default_rng(0), itertools.count()


def with_fee(draw):
    """Second price, and a fee that no bid changes."""

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments + np.reshape(draw(len(bids), rng), (-1, 1))

    return auction


def torch_draws(count, rng):
    return pytest.importorskip("torch").rand(count).numpy()


@pytest.mark.parametrize(
    ("draw", "unit", "is_own"),
    [
        (lambda n, rng: 0, "auction", False),
        (lambda n, rng: rng.random(n), "auction", False),
        (lambda n, rng: rng.normal(size=n) + rng.integers(3, size=n), "auction", False),
        (lambda n, rng: [rng.permutation(3)[0] for _ in range(n)], "auction", False),
        (lambda n, rng: rng.random(), "call", False),
        (lambda n, rng: rng.random(n) + (rng.random() < 1e-6), "call", False),
        (lambda n, rng: rng.integers(10**6) == 0, "call", False),
        (lambda n, rng: rng.spawn(1)[0].random(), "call", False),
        (lambda n, rng: np.random.random(n) < 1e-9, "auction", True),  # noqa: NPY002
        (lambda n, rng: np.random.random() < 1e-9, "call", True),  # noqa: NPY002
        (lambda n, rng: [random.random() for _ in range(n)], "auction", True),
        (lambda n, rng: random.random() < 1e-9, "call", True),
        (lambda n, rng: HELD.random(n), "auction", True),
        (lambda n, rng: HELD.random() < 1e-9, "call", True),
        (lambda n, rng: np.random.default_rng().random(n), "call", True),
        (torch_draws, "call", True),
        (lambda n, rng: next(CALLS) % 2, "call", True),
        (lambda n, rng: np.random.default_rng(0).random(n), "place", False),
    ],
)
def test_the_unit_of_independence_is_found(draw, unit, is_own):
    found = mechanism_randomness(Arena(market_of(with_fee(draw)), 0, {}, 4_000, stream(0)))
    assert (found.unit, found.has_own_source) == (unit, is_own)


def test_a_hidden_coin_is_not_taken_for_auctions_that_affect_each_other():
    hidden = with_fee(lambda n, rng: np.random.default_rng(next(CALLS)).random() < 0.05)
    simulation = Simulation.in_process(market_of(hidden))
    assert {
        mechanism_randomness(Arena(simulation.market, 0, {}, 4_000, stream(0))).unit
        for _ in range(60)
    } <= {
        "auction",
        "call",
    }


@pytest.mark.slow
def test_one_coin_for_a_call_accuses_no_one_and_revenue_is_covered():
    seeds, found = 20, hazard_misses("coin", 20, 60_000)
    assert found["accused"] == 0
    assert binomtest(found["revenue_missed"], seeds, 0.05, alternative="greater").pvalue > 0.01
    revenue = audit(uniform_scenario(coin, 3), budget=200_000).to_dict()["revenue"]
    assert revenue["upper"] - revenue["lower"] < 0.06


@pytest.mark.slow
def test_a_real_gain_is_found_and_proved_under_a_shared_coin():
    """First or second price: she bids 2v/3, and gains v²/12."""

    def auction(bids, rng):
        return (first_price if rng.random() < 0.5 else second_price)(bids, rng)

    scenario = uniform_scenario({"python": auction, "symmetric": True})
    result = audit(scenario, budget=4_000_000)
    assert result.mean_regret.estimate == pytest.approx(1 / 36, abs=0.002)
    assert 0.018 < result.mean_regret.lower <= 1 / 36
    assert result.to_dict()["scope"]["independent_unit"] == "call"
    assert "bounds count calls" in said(result)
    (value,), (bid,) = (result.to_dict()["witnesses"][0][key] for key in ("type", "report"))
    gain = replay(result, budget=100_000, scenario=scenario)["gain"]
    assert gain["lower"] <= bid * value - 0.75 * bid**2 - value**2 / 4 <= gain["upper"]


def test_training_proves_no_gain_under_a_shared_coin():
    scenario = uniform_scenario(coin, 3)
    assert not any(train(scenario, seed, 40_000, learner="fixed").gain.lower for seed in range(8))


def test_a_shared_draw_that_was_missed_still_shows_between_batches():
    rng = stream(0)
    batches = rng.normal(size=(16, 1)) + rng.normal(size=(16, 1_000))
    tally = sum(map(Tally.of, batches), Tally())
    error = batches.mean(axis=1).std(ddof=1) / 4
    assert tally.reach_by_batches(0.025) == pytest.approx(2.131 * error, rel=1e-3)
    assert tally.standard_error < error / 10


def test_a_generator_seeded_in_each_call_gives_bounds_no_narrower_than_one_batch():
    frozen = with_fee(lambda n, rng: np.random.default_rng(5).normal(size=n))
    result = audit(uniform_scenario(frozen), budget=4_000_000)
    revenue = result.to_dict()["revenue"]
    width = revenue["upper"] - revenue["lower"]
    assert revenue["estimate"] == pytest.approx(1 / 3, abs=width)
    assert width > 2 * 1.96 * 2 / 16_384**0.5
    assert "depends on its place in the batch" in said(result)


@pytest.mark.parametrize(
    "reserve", [lambda bids: bids.mean() / 4, lambda bids: np.cumsum(bids, 0)[:, :1] % 0.1]
)
def test_nothing_is_proved_where_auctions_affect_each_other(reserve):
    def auction(bids, rng):
        return sold_at(bids, np.maximum(bids, ranked(bids, 2)) + reserve(bids))

    result = audit(uniform_scenario(auction), budget=200_000)
    assert result.max_regret.lower == 0 < result.mean_regret.estimate
    assert "may pay, but that is not proved" in said(result)
    assert "affect each other" in said(result)
