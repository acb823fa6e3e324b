import math

import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.core.numerics.alias import AliasTable
from rlamech.elicitation.regression.boosting import Booster
from rlamech.elicitation.regression.guarantees import (
    max_norm_bound,
    query_plan,
    recovery_constant,
    recovery_radius,
)
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.sigma import sigma_min
from rlamech.elicitation.regression.solve import lp_regression


def estimates(A, target, p, queries, samples, trials, exponent=None):
    chances = lewis_weights(A, p) / A.shape[1]
    rows = AliasTable(chances).draw(np.random.default_rng(0).random((trials * samples, queries)))
    weights = (queries * chances[rows]) ** -(exponent or 1 / p)
    candidates = lp_regression(A, rows, weights, target[rows], p)
    return Booster(A, p).choose(candidates.reshape(trials, samples, -1))


def failure_rate(A, error, p, plan, trials):
    z = np.full(A.shape[1], 0.5)
    radius = recovery_constant(p) * np.linalg.norm(error, p) / sigma_min(A, p).upper
    misses = np.linalg.norm(estimates(A, A @ z + error, p, *plan, trials) - z, p, axis=1)
    return (misses > radius).mean()


def test_the_printed_rescaling_breaks_the_theorem_for_p_1():
    A = np.r_[1, np.full(10_000, 0.001)][:, None]
    target = np.r_[0, A[1:, 0] / 2]
    bound = recovery_constant(1) * 0.5 / sigma_min(A, 1).lower
    assert bound == pytest.approx(0.114, abs=1e-3)
    assert np.median(np.abs(estimates(A, target, 1, 200, 1, 50, exponent=0.5) - 0.5)) > bound
    assert np.abs(estimates(A, target, 1, 200, 1, 50) - 0.5).max() < 1e-12


@pytest.mark.parametrize("k", [1, 4])
def test_the_plan_for_p_1_suffices_and_a_third_of_it_does_not(k):
    A = np.repeat(np.eye(k), 200, axis=0)
    error = (np.arange(len(A)) < 79) * 0.1
    queries, samples = query_plan(k, 1, bidders=2, failure=0.06)
    limit = 0.03 + 3 * math.sqrt(0.03 / 3000)
    assert failure_rate(A, error, 1, (queries, samples), 3000) < limit
    assert failure_rate(A, error, 1, (queries // 3, samples), 3000) > limit


@pytest.mark.parametrize("p", [2, 3, 5])
@pytest.mark.parametrize("case", ["spikes", "groups", "heavy tails"])
def test_boosted_plans_meet_their_failure_rate(p, case):
    rng = np.random.default_rng(1)
    A = {
        "spikes": np.r_[np.eye(4), 1e-4 * rng.random((100, 4))],
        "groups": np.repeat(np.eye(4), 100, axis=0),
        "heavy tails": rng.standard_cauchy((100, 4)),
    }[case]
    error = 1e-4 * (np.arange(len(A)) % 100 == 5)
    plan = query_plan(4, p, bidders=5, failure=0.05)
    assert failure_rate(A, error, p, plan, 1000) < 0.01 + 3 * math.sqrt(0.01 / 1000)
    assert failure_rate(A, error, p, (5, 1), 1000) > 0.1


def test_the_radius_is_never_below_the_model_error():
    assert recovery_radius(0.1, 0.3, 2.0, 2) == pytest.approx(1.5)
    assert recovery_radius(0.1, 0.0, 1.0, 3) == pytest.approx(10.826464)
    assert recovery_radius(0.1, 0.0, 1000.0, 1) == 0.1
    assert recovery_radius(0.0, 0.0, 0.0, 1) == math.inf


def test_the_max_norm_bound_covers_the_worst_error_and_can_be_tight():
    rows = np.random.default_rng(0).normal(size=(12, 3))
    assert 0.3 * np.linalg.norm(np.linalg.pinv(rows), np.inf) <= max_norm_bound(rows, 0.1, 0.2)
    assert max_norm_bound(np.ones((9, 1)), 0.1, 0.2) == pytest.approx(0.3)
    assert max_norm_bound(np.ones((9, 2)), 0.1, 0.2) == math.inf


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="failure"):
        query_plan(4, 2, 3, 0.0)
    with pytest.raises(InputError, match="noise"):
        recovery_radius(0.1, -1, 1, 2)
