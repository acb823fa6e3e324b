"""Designed questions and their recoveries, against brute force and closed forms."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from rlamech import Scenario
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.elicitation.design import Moments, choose_rows, posterior_protocol
from rlamech.elicitation.fixed import BoxProtocol, LinearProtocol
from rlamech.io.model import Model
from rlamech.scenario.description import assemble

UNIT = Box(np.zeros(1), np.ones(1))


def gaussian_model(seed, entries=14, rank=3):
    rng = np.random.default_rng(seed)
    archetypes, latent = rng.random((entries, rank)) / rank, rng.random((400, rank))
    noise = rng.uniform(0.002, 0.05, entries)
    moments = Moments.of_model(archetypes, latent, noise, np.full(400, 1 / 400))
    return archetypes, latent, noise, moments


def designed_seat(model=None, **protocol):
    keys = {"items": 12, "model": {"family": "topics", "rank": 3}, "prior": {"kind": "uniform"}}
    scenario = Scenario(
        bidders=2,
        **(keys if model is None else {"model": model}),
        protocol={"sampling": "design", **protocol},
        mechanism={"kind": "second_price"},
    )
    return assemble(scenario).market.seats[0]


@pytest.mark.parametrize("seed", range(4))
def test_each_question_is_the_one_that_lowers_the_error_most(seed):
    archetypes, latent, noise, moments = gaussian_model(seed)
    precision = np.linalg.inv(np.cov(latent.T, bias=True))

    def error(rows):
        asked = archetypes[rows]
        posterior = np.linalg.inv(precision + asked.T @ (asked / noise[rows, None]))
        return np.trace(archetypes @ posterior @ archetypes.T)

    chosen = []
    for _ in archetypes:
        left = [row for row in range(len(archetypes)) if row not in chosen]
        chosen.append(min(left, key=lambda row: error([*chosen, row])))
    assert choose_rows(archetypes, moments, len(archetypes)).tolist() == chosen


def test_the_posterior_mean_is_the_ridge_solution():
    archetypes, latent, noise, moments = gaussian_model(0)
    rows, answers = np.array([7, 2, 11, 4]), np.random.default_rng(1).random((6, 4))
    precision, weighted = (
        np.linalg.inv(np.cov(latent.T, bias=True)),
        archetypes[rows].T / noise[rows],
    )
    ridge = np.linalg.solve(
        precision + weighted @ archetypes[rows],
        (precision @ latent.mean(0) + answers @ weighted.T).T,
    )
    recovered = posterior_protocol(archetypes, moments, rows).recover(rows, answers)
    np.testing.assert_allclose(recovered, ridge.T, atol=1e-9)


def test_with_many_users_the_posterior_is_their_regression_and_uses_correlated_errors():
    rng = np.random.default_rng(0)
    archetypes, latent = rng.random((6, 2)), rng.random((50_000, 2))
    types = (
        latent @ archetypes.T + rng.normal(0, 0.2, (50_000, 1)) + rng.normal(0, 0.1, (50_000, 6))
    )
    rows = np.array([0, 3, 5])
    protocol = posterior_protocol(archetypes, Moments.of_users(archetypes, latent, types), rows)
    inputs = np.column_stack([types[:, rows], np.ones(50_000)])
    regression = inputs @ np.linalg.lstsq(inputs, latent)[0]
    np.testing.assert_allclose(protocol.recover(rows, types[:, rows]), regression, atol=2e-3)


def test_box_recovery_is_bounded_least_squares():
    archetypes, rows = gaussian_model(2)[0], np.arange(7)
    answers = np.random.default_rng(0).random((60, 7))
    recovered = BoxProtocol(archetypes, rows, Box(np.zeros(3), np.ones(3))).recover(rows, answers)
    exact = [lsq_linear(archetypes[rows], each, (0, 1), method="bvls").x for each in answers]
    assert np.isin(recovered, (0, 1)).any(axis=1).mean() > 0.5
    np.testing.assert_allclose(recovered, exact, atol=1e-6)


@pytest.mark.parametrize("recovery", ["posterior", "box", "least_squares"])
@pytest.mark.parametrize("queries", [3, 12])
def test_exact_types_are_recovered_from_distinct_questions(recovery, queries):
    seat = designed_seat(queries=queries, recovery=recovery)
    latent = np.random.default_rng(0).random((20, 3))
    recovered = seat.protocol.elicit(latent @ seat.archetypes.T, np.random.default_rng(0))
    assert len(set(seat.protocol.rows)) == queries
    np.testing.assert_allclose(recovered, latent, atol=1e-6)


def test_imitation_reaches_every_report_that_allowed_answers_can():
    archetypes, _, _, moments = gaussian_model(1)
    protocol = posterior_protocol(archetypes, moments, choose_rows(archetypes, moments, 8))
    extreme = np.random.default_rng(0).uniform(-1, 2, (300, 8)).clip(0, 1)
    targets = protocol.recover(protocol.rows, extreme)
    answers = protocol.imitate(protocol.rows, targets, UNIT)
    plain = UNIT.clip(targets @ archetypes[protocol.rows].T)
    assert 0 <= answers.min() <= answers.max() <= 1
    misses = np.abs(protocol.recover(protocol.rows, answers) - targets) / np.ptp(targets, axis=0)
    assert np.median(misses) < 1e-9
    assert misses.max() < 0.01  # the descent is slow at the corners of what can be reached
    assert np.abs(protocol.recover(protocol.rows, plain) - targets).max() > 0.1


def test_imitation_of_a_report_out_of_reach_comes_as_near_as_the_limits_allow():
    archetypes, _, _, moments = gaussian_model(3, rank=1)
    protocol = posterior_protocol(archetypes, moments, np.arange(5))
    answers = protocol.imitate(protocol.rows, np.array([[-50.0], [50.0]]), UNIT)
    np.testing.assert_allclose(answers, [np.zeros(5), np.ones(5)])


def test_answers_above_the_limit_are_heard_as_the_limit():
    seat = designed_seat(queries=5, answer_max=0.4)
    rows = seat.protocol.ask(np.empty((1, 0)))
    at, above, below = (seat.read(rows, np.full((1, 5), each)) for each in (0.4, 9.0, 0.3))
    np.testing.assert_array_equal(above, at)
    assert not np.allclose(below, at)


def test_asking_nothing_reports_the_prior_mean():
    seat = designed_seat(queries=0)
    situation = seat.situation(np.eye(3), seat.protocol.ask(np.empty((3, 0))))
    assert seat.most_questions == 0
    np.testing.assert_allclose(situation.report, 0.5, atol=1e-3)
    assert situation.imitate(np.ones((3, 3))).shape == (3, 0)


@pytest.mark.parametrize(("channel", "variance"), [({}, 0), ({"noise": 0.6}, 0.12)])
def test_a_noisy_channel_shrinks_the_posterior_of_fitted_users(channel, variance):
    latent = np.linspace(0, 1, 101)[:, None]
    seat = designed_seat(Model(np.ones((1, 1)), latent, latent, latent), queries=1, **channel)
    assert seat.protocol.slopes.item() == pytest.approx(latent.var() / (latent.var() + variance))


@pytest.mark.parametrize(
    ("protocol", "cause"),
    [
        ({"queries": 13}, "more than the 12 questions"),
        ({"queries": 2, "recovery": "box"}, "too few"),
        ({}, "needs the key 'queries'"),
        ({"queries": 4, "norm": 1}, "needs norm = 2"),
    ],
)
def test_impossible_designs_are_refused(protocol, cause):
    with pytest.raises(InputError, match=cause):
        designed_seat(**protocol)


@pytest.mark.parametrize("queries", [4, 8, 12])
def test_a_report_out_of_reach_is_imitated_as_nearly_as_it_can_be_in_values(queries):
    rng = np.random.default_rng(queries)
    archetypes = rng.random((30, 8))
    protocol = LinearProtocol(
        archetypes, np.arange(queries), np.linalg.pinv(archetypes)[:, :queries]
    )
    targets, rows = rng.normal(size=(5, 8)), protocol.ask(np.empty((5, 0)))
    answers = protocol.imitate(rows, targets, Box(np.zeros(1), np.ones(1)))
    misses = np.linalg.norm((protocol.recover(rows, answers) - targets) @ archetypes.T, axis=1)
    effects = archetypes @ protocol.slopes
    least = [lsq_linear(effects, archetypes @ target, (0, 1), "bvls").fun for target in targets]
    assert misses == pytest.approx(np.linalg.norm(least, axis=1), rel=1e-4)
