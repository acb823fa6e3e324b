"""Bounds go by what a lie can lose, and by the noise that strata leave. They must still hold."""

import numpy as np
import pytest
from scipy.stats import binomtest, lognorm

from rlamech import InputError
from rlamech.agents import Imitate
from rlamech.agents.bidder import TypeDraw
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.side import Side
from rlamech.experiments import audit, evaluate
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.auditing.judging.betting import Residuals
from rlamech.experiments.auditing.judging.exposure import Exposure
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.results.figures import Interval
from rlamech.experiments.results.summary import range_phrase, regret_phrase
from support import (
    first_price,
    highest,
    market_of,
    said,
    second_price,
    shared_file,
    uniform_scenario,
)

FAR = {"kind": "uniform", "low": 1_000, "high": 1_001}
STRATA = (np.arange(64) + 0.5) / 64


def bound_of(batches, largest_loss, risk=0.05, tasks=4):
    """As the judge adds them up: within each task, and then over the tasks."""
    parts = []
    for task in np.array_split(batches, tasks):
        first, *later = map(Residuals.of, task)
        parts.append(sum(later, first).compact())
    return Tally.of(batches.ravel()).lower_bound(largest_loss, risk, None, sum(parts[1:], parts[0]))


DRAWS = {  # each has a mean of 0, and loses at most 1
    "a step in each stratum": lambda u, _: (STRATA + (u - 0.5) / 64 < 0.3) - 0.3,
    "a rare loss": lambda u, _: np.where(u < 2e-4, 2e-4 - 1, 2e-4),
    "a rare loss in one stratum": lambda u, _: 1 / 3_200 - (u < 0.02) * (STRATA < 1 / 64),
    "a trend with rare losses": lambda u, _: (STRATA - 0.5) + 0.5 * (1e-3 - (u < 1e-3)),
    "rare large gains": lambda u, _: 50 * (u < 0.002) - 0.1,
    "noise": lambda u, v: u - v,
}


@pytest.mark.parametrize("batches", [4, 80])
@pytest.mark.parametrize("name", DRAWS)
def test_a_bound_with_forecasts_misses_no_more_than_it_may(name, batches):
    rng, runs, risk = stream(0, name), 150, 0.2
    draws = (DRAWS[name](*rng.random((2, batches, 64))) for _ in range(runs))
    misses = sum(bound_of(each, 1.0, risk) > 0 for each in draws)
    assert binomtest(misses, runs, risk, alternative="greater").pvalue > 0.01


def test_residuals_are_those_of_forecasts_from_earlier_batches_alone():
    """Without noise, the forecasts are 0, then halfway to the first batch, and then exact."""
    batch = np.array([0.0, 2.0, 4.0, 6.0])
    residuals = sum([Residuals.of(batch)] * 4, Residuals.of(batch))
    assert residuals.squares == pytest.approx(56 + 5)
    assert (residuals.lowest, residuals.highest) == (0, 6)
    assert (residuals + Residuals.of(np.array([3.0]))).others == 9  # other strata, so no forecast


def test_a_steady_gain_needs_nearly_the_fewest_draws_that_any_bound_could():
    """A lie that loses 1 with the chance g/(1 + g) gains nothing, and n draws miss that loss with
    a chance of (1 + g)^−n. So no bound can prove g with fewer than ln(20) / ln(1 + g) draws."""
    fewest = np.log(20) / np.log(1.01)
    assert Tally.of(np.full(int(fewest), 0.01)).lower_bound(1.0, 0.05) < 0
    assert Tally.of(np.full(int(1.7 * fewest), 0.01)).lower_bound(1.0, 0.05) > 0


def test_forecasts_narrow_a_bound_to_the_noise_within_strata():
    draws = DRAWS["a step in each stratum"](stream(1).random((2_000, 64)), None)
    plain = Tally.of(draws.ravel()).lower_bound(1.0, 0.05)
    # One stratum in 64 has the variance 0.2 × 0.8, where a plain draw has 0.3 × 0.7.
    error = (0.16 / 64 / draws.size) ** 0.5
    assert 1.645 * error < draws.mean() - bound_of(draws, 1.0, tasks=100) < 4 * error
    assert draws.mean() - plain > 25 * error


RULES = {
    "first_price": {"items": 2},
    "second_price": {"items": 2},
    "third_price": {},
    "discriminatory": {"items": 2, "supply": 3},
    "uniform_price": {"items": 2, "supply": 3},
    "vickrey": {"items": 2, "supply": 5},
    "procurement": {"utility": {"kind": "cost"}},
}


@pytest.mark.parametrize("bidders", [1, 2, 4])
@pytest.mark.parametrize("kind", RULES)
def test_no_auction_moves_her_utility_by_more_than_her_exposure(kind, bidders):
    prior = {"kind": "uniform", "low": 5.0, "high": 6.0, "sorted": "supply" in RULES[kind]}
    market = market_of(kind, bidders=bidders, prior=prior, bids={"high": 7.0}, **RULES[kind])
    side, rng = Side.of(market, 0, {}), stream(0, kind)
    exposure, view = Exposure.of(side), BidderView.draw(side, 20_000, rng)
    truth = view.situation().report
    first, second = 7 * rng.random((2, *truth.shape)) ** 0.2
    for usual, lie in ((truth, first), (first, second)):
        gains = view.utility(lie) - view.utility(usual)
        assert (np.abs(gains) <= exposure.of_lie(view.types.dense, usual, lie) + 1e-12).all()
    assert (view.utility(first) - view.utility(truth)).max() <= exposure.largest_gain + 1e-12
    if bidders == 4:
        assert exposure.largest_gain == pytest.approx(market.valuation.items)


@pytest.mark.parametrize(
    ("case", "mean", "most"), [("far_from_zero", 1 / 12, 1 / 4), ("bills", 0.000892, 0.004381)]
)
def test_values_far_from_zero_are_bounded_by_their_spread(case, mean, most):
    result = audit(shared_file(f"cases/verdicts/{case}.toml"))
    for regret, truth in ((result.mean_regret, mean), (result.max_regret, most)):
        assert 0.9 * truth <= regret.lower <= truth * 1.0005  # the truths have four digits
        assert truth <= regret.upper <= 1.5 * truth


def test_sellers_far_from_zero_are_bounded_by_their_spread():
    keys = {"prior": FAR, "utility": {"kind": "cost"}}
    honest = uniform_scenario({"kind": "procurement", "price": "second"}, **keys)
    assert 0 < audit(honest, budget=2_000_000).max_regret.upper < 0.05
    found = audit(uniform_scenario("procurement", **keys), budget=200_000).mean_regret
    assert 0.075 < found.lower < 1 / 12


def test_a_lie_that_risks_much_is_not_bounded_by_the_spread():
    """Against a rival who now and then bids 2,000, to outbid her loses 1,000 each time."""
    scenario = uniform_scenario("second_price", prior=FAR, bids={"high": 3_000})

    def wild(values, rng):
        return np.where(rng.random(values.shape) < 1e-5, 2_000.0, values)

    gain = evaluate(scenario, Imitate(np.array([2_500.0])), opponents=wild, budget=20_000)
    assert gain.lower < -1 / 6 - 0.01 < gain.upper
    assert gain.estimate - gain.lower > 0.1


def test_a_declared_loss_narrows_the_bound_and_is_checked():
    def run(**keys):
        return audit(uniform_scenario({"python": first_price, **keys}, prior=FAR), budget=100_000)

    assert run().mean_regret.lower == 0
    declared = run(largest_loss=1)
    assert 0.06 < declared.mean_regret.lower < 1 / 12
    assert "as mechanism.largest_loss declares" in said(declared)
    scenario = uniform_scenario({"python": first_price, "largest_loss": 0.5}, prior=FAR)
    with pytest.raises(InputError, match=r"largest_loss = 0\.5 is false.*utility of bidder 0 from"):
        evaluate(scenario, lambda values: values + 1, budget=20_000)
    assert "largest_loss is not used" in said(audit(scenario, budget=20_000, coalition=2))


def test_a_declared_loss_gives_way_to_a_larger_rare_payment():
    """A rebate for low bids is paid back a million times, once in a million. So no lie gains."""

    def auction(bids, rng):
        won, paid = second_price(bids, rng)
        rebate = 0.05 * (1 - bids[..., 0])
        return won, paid - rebate + 1e6 * rebate * (rng.random(rebate.shape) < 1e-6)

    result = audit(uniform_scenario({"python": auction, "largest_loss": 1.1}), budget=300_000)
    assert not result.figures.regret.found
    assert "largest_loss is not used: a rare payment" in said(result)


def test_rounding_that_could_hide_a_gain_is_stated():
    def stated(low):
        prior = {"kind": "uniform", "low": low, "high": low + 1}
        return "is rounding" in said(
            audit(uniform_scenario(first_price, prior=prior), budget=20_000)
        )

    assert stated(1e6)
    assert not stated(1e2)


def test_the_sellers_strata_leave_each_draw_uniform():
    market = market_of("second_price", robustify={"delta": 0.05})
    draw = TypeDraw((0, "strata"), 10_000, (0, 1), blocks=8)
    batch = AuctionBatch(market, draw.count, stream(0))
    batch.stratify([0, 1], draw.block_size)
    types = [draw.type_params(seat, index)[:, 0] for index, seat in enumerate(market.seats)]
    axes = [*types, batch.shifts[:, 0], *(own.resampling[:, 0] for own in batch.draws)]
    counts = np.histogramdd(np.array(axes).T, 2, [(0, 1)] * 5)[0]
    assert np.abs(counts - draw.count / 32).max() < 4 * (draw.count / 32) ** 0.5


def test_a_gain_under_a_lottery_gets_the_draws_that_its_proof_needs():
    """A value of 3 gains 3/8 by bidding 2, on average. But one bill in 100 is paid, 100 times."""

    def lottery(bids, rng):
        won = highest(bids)
        return won, (won * bids).sum(axis=2) * 100 * (rng.random(bids.shape[:2]) < 0.01)

    prior = {"kind": "discrete", "types": [[2.0], [3.0]], "probabilities": [0.75, 0.25]}
    scenario = uniform_scenario(lottery, 2, prior=prior, robustify={"delta": 0.0})
    results = [audit(scenario, seed, 400_000) for seed in range(4)]
    assert all(result.to_dict()["auctions"] <= 400_000 for result in results)
    assert all(result.max_regret.lower < 3 / 8 for result in results)
    # The bound lies 0.27 below an estimate whose standard error is 0.06, so one in 20 fails.
    assert sum(result.max_regret.lower > 0 for result in results) >= 3


def test_upper_bounds_spread_over_more_tasks_as_the_budget_grows():
    market = market_of("first_price")
    assert plan_budget(market, {}, None).bounds.tasks == 16
    assert plan_budget(market, {}, 10**10).bounds.tasks > 500


def test_a_tail_that_decides_revenue_is_warned_of():
    def warnings(sigma, seed):
        scenario = uniform_scenario("first_price", prior=lognorm(sigma))
        return " ".join(audit(scenario, seed, 400_000, learners=["fixed"]).to_dict()["warnings"])

    assert all("so long a tail" in warnings(3, seed) for seed in range(5))
    assert "so long a tail" not in warnings(0.5, 0)


def test_figures_have_the_digits_that_their_interval_needs_and_bounds_round_outward():
    close = Interval(100_000.66691, 100_000.66644, 100_000.66739)
    assert range_phrase(close) == "100,000.6669 (100,000.6664 to 100,000.6674)"
    assert regret_phrase(Interval(0.25, 0.249967, 0.25012)) == (
        "0.25 (at least 0.24996; at most 0.25012)"
    )
    assert regret_phrase(Interval(0.5, 0.123456, 0.987612)) == (
        "0.5 (at least 0.1234; at most 0.9877)"
    )
    assert range_phrase(Interval(2e-7, 1.23456e-7, 3e12)) == "2e-07 (1.234e-07 to 3e+12)"
