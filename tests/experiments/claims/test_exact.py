"""The exact computations, against closed forms and against the simulator."""

import numpy as np
import pytest

from rlamech import RunError
from rlamech.experiments.claims import settings, theorems
from rlamech.experiments.claims.exact import shift_pieces
from rlamech.experiments.claims.plots import median_errors, robustness
from rlamech.experiments.claims.reductions import mean_rounded_distance


def test_two_points_are_split_with_the_chance_that_a_grid_line_falls_between_them():
    left, right, one = np.array([[0.31, 0.58]]), np.array([[0.33, 0.63]]), np.ones(1)
    assert mean_rounded_distance(left, one, right, one, 0.1) == pytest.approx(1 - 0.8 * 0.5)


@pytest.mark.parametrize(
    "build", [settings.twin_types, settings.near_reserve, settings.unasked_items]
)
def test_cutting_the_shifts_finer_changes_nothing(build, monkeypatch):
    trial = build(1e-4)
    coarse = theorems.computed(trial)
    shifts, _ = theorems.trial_shifts(trial, theorems.truthful_reports(trial)[1])
    ends = [np.unique(axis) for axis in shifts.T]

    def finer(points, delta):
        extra = np.random.default_rng(0).random((8, len(ends)))
        return shift_pieces(np.vstack([points, extra]), delta)

    monkeypatch.setattr("rlamech.experiments.claims.exact.shift_pieces", finer)
    fine = theorems.computed(trial)
    assert fine.regret.upper == pytest.approx(coarse.regret.upper, abs=1e-12)
    assert fine.revenue_lost.estimate == pytest.approx(coarse.revenue_lost.estimate, abs=1e-12)


def test_the_audit_brackets_the_exact_figures():
    trial = settings.near_reserve(1e-3)
    exact, audited = theorems.computed(trial), theorems.audited(trial, 0, 1_500_000)
    assert 0.7 * exact.regret.lower < audited.regret.lower <= exact.regret.upper
    assert exact.regret.lower <= audited.regret.upper
    lost = audited.revenue_lost
    assert abs(lost.estimate - exact.revenue_lost.estimate) < lost.upper - lost.lower  # 4 errors


def test_the_optimal_auction_is_bic_but_not_dominant_strategy():
    trial = settings.twin_types(1e-5)
    support, count = trial.prior.support, len(trial.prior.support)
    bids = np.stack([np.repeat(support, count, 0), np.tile(support, (count, 1))], axis=1)
    allocation, payments = trial.market.mechanism(bids, np.random.default_rng(0))
    values, own = support @ trial.market.seats[0].archetypes.T, np.arange(count)
    utilities = (values @ allocation[:, 0].T - payments[:, 0]).reshape(count, count, count)
    gains = utilities - utilities[own, own][:, None]
    assert (gains @ trial.prior.probabilities).max() < 1e-8
    assert gains.max() > 0.05


def test_types_outside_the_hypothesis_are_refused():
    trial = settings.near_reserve(1e-5)
    trial.chances[[0, 3]] += [0.01, -0.01]
    with pytest.raises(RunError, match="beyond ε"):
        theorems.computed(trial)


@pytest.mark.parametrize("norm", [1, 2, 3, 5])
def test_lewis_sampling_beats_uniform_tenfold_where_k_rows_carry_the_leverage(norm):
    lewis, uniform = (median_errors("spiked", norm, s, [32, 128], 0) for s in ("lewis", "uniform"))
    assert (10 * lewis < uniform).all()


def test_regret_and_revenue_loss_grow_as_the_root_of_zeta():
    found = robustness(settings.near_reserve, [1e-8, 1e-6])
    for name in ("regret", "revenue"):
        assert found[name][1] / found[name][0] == pytest.approx(10, rel=0.01)
