"""Bounds must hold as often as they claim to, and must not hold only by being wide."""

import numpy as np
import pytest
from scipy.stats import binomtest

from rlamech.core.randomness import stream
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.auditing.judging.splitting import split_measurement
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.auditing.search.examples import regret_curve
from rlamech.experiments.benchmarks.accuracy import coverage, false_alarms
from support import half_bid, market_of

SEEDS = 200


def assert_rate_at_most_five_percent(count):
    assert binomtest(count, SEEDS, 0.05, alternative="greater").pvalue > 0.01


@pytest.mark.slow
def test_false_alarms_in_the_half_bid_auction():
    assert_rate_at_most_five_percent(false_alarms(SEEDS)["alarms"])


@pytest.mark.slow
def test_intervals_cover_known_values():
    found = coverage(SEEDS)
    for misses in found["misses"].values():
        assert_rate_at_most_five_percent(misses)
    assert found["mean_upper_over_lower"] < 1.6


def test_tallies_merge_exactly():
    draws = stream(0).normal(1e6, 2, 1_000)
    merged = sum((Tally.of(part) for part in np.split(draws, [1, 300])), Tally())
    assert merged.mean == pytest.approx(draws.mean(), rel=1e-14)
    assert merged.standard_error == pytest.approx(draws.std(ddof=1) / 1_000**0.5, rel=1e-9)


def test_a_rare_large_loss_does_not_fool_the_lower_bound():
    """This lie gains nothing on average, yet most samples show only its small gains."""
    samples = np.where(stream(1).random((SEEDS, 2_000)) < 1e-4, -1 + 1e-4, 1e-4)
    tallies = [Tally.of(sample) for sample in samples]
    assert sum(tally.interval().lower > 0 for tally in tallies) > SEEDS / 2
    assert_rate_at_most_five_percent(sum(tally.lower_bound(1.0, 0.05) > 0 for tally in tallies))


@pytest.mark.parametrize("count", [3, 40, 2_000])
def test_the_lower_bound_holds_for_skewed_draws_of_any_number(count):
    samples = np.where(stream(3).random((SEEDS, count)) < 0.02, -1.0, 0.1)
    bounds = np.array([Tally.of(sample).lower_bound(1.0, 0.05) for sample in samples])
    assert_rate_at_most_five_percent(int((bounds > 0.078).sum()))
    assert count < 2_000 or bounds.mean() > 0.06


def test_noise_alone_makes_no_curve():
    halves = stream(2).normal(0, 1, (2, 2_000))
    assert np.quantile(halves.mean(axis=0), 0.9) > 0.8
    assert max(point.eta for point in regret_curve(halves) if point.mu >= 0.1) < 0.2


def test_a_very_large_budget_goes_to_work_that_can_be_shared():
    market = market_of(half_bid)
    plan = plan_budget(market, {}, 10**11)
    seats = plan.seat_budgets(plan.groups)
    searches = sum(seat.first_search + seat.second_search + seat.worst_type for seat in seats)
    judging = sum(seat.judge_mean + seat.judge_max for seat in seats)
    judging += plan.play + plan.curve + plan.examples
    sizes = [share.draws for share in split_measurement(market, (0,), seats[0].judge_mean, False)]
    assert sum(sizes) == seats[0].judge_mean
    assert 1_000 < len(sizes) < 10_000
    assert searches > 0.5 * plan.total
    assert 0.999 * plan.total < searches + judging <= plan.total
