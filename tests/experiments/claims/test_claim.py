import numpy as np
import pytest

from rlamech import RunError
from rlamech.experiments.claims.claim import (
    QUANTILE_RISK,
    Claim,
    largest_but,
    sampled_quantile,
    worst_of,
)
from rlamech.experiments.results.figures import Interval


def claim(bound, lower, upper):
    return Claim("it", "", "", "", bound, Interval(lower, lower, upper), 10.0, "sampled")


@pytest.mark.parametrize(
    ("bound", "lower", "upper", "verdict"),
    [
        (1, 0.5, 1, "holds"),
        (1, 1.1, None, "fails"),
        (10, 0.5, 0.6, "vacuous"),
        (10, 0.5, None, "vacuous"),
        (10, 11, 12, "fails"),
    ],
)
def test_verdicts(bound, lower, upper, verdict):
    assert claim(bound, lower, upper).verdict == verdict


@pytest.mark.parametrize("upper", [1.1, None])
def test_an_interval_around_the_bound_gets_no_verdict(upper):
    with pytest.raises(RunError, match="not settled"):
        claim(1, 0.9, upper).to_dict()


def test_quantile_bounds_miss_at_their_stated_risk():
    rng, runs = np.random.default_rng(0), 20_000
    found = [sampled_quantile(draws, 0.1) for draws in rng.random((runs, 200))]
    allowed = runs * QUANTILE_RISK + 4 * (runs * QUANTILE_RISK) ** 0.5
    assert 0 < sum(each.lower > 0.9 for each in found) <= allowed
    assert 0 < sum(each.upper < 0.9 for each in found) <= allowed


def test_too_few_draws_bound_no_quantile_from_above():
    few, many = (sampled_quantile(np.zeros(count), 0.01) for count in (600, 700))
    assert (few.upper, many.upper) == (None, 0.0)  # 0.99^n passes the risk at n = 688
    assert worst_of([few, many]).upper is None


@pytest.mark.parametrize(("excused", "largest"), [(0, 9), (0.1, 9), (0.125, 5), (0.5, 1), (1, 0)])
def test_only_the_excused_mass_is_set_aside(excused, largest):
    values, chances = np.array([1.0, 9, 5]), np.array([0.625, 0.125, 0.25])
    assert largest_but(values, chances, excused) == largest
