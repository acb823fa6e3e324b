import itertools

import numpy as np
import pytest

from rlamech import Model, Scenario
from rlamech.core.errors import InputError
from rlamech.distributions.clustering import reduce_types
from rlamech.experiments import audit
from rlamech.scenario.description import assemble


def test_the_best_partition_of_a_small_prior_is_found():
    rng = np.random.default_rng(0)
    points, weights = rng.random((8, 2)), rng.dirichlet(np.ones(8))

    def error(centres):
        return weights @ ((points[:, None] - centres) ** 2).sum(axis=2).min(axis=1)

    splits = np.array(list(itertools.product((False, True), repeat=8)))[1:-1]
    best = min(
        error([np.average(points[side], 0, weights[side]) for side in (split, ~split)])
        for split in splits
    )
    assert error(reduce_types(points, weights, 2, rng)[0]) == pytest.approx(best)


def test_the_mean_is_kept_and_the_seed_decides():
    rng = np.random.default_rng(1)
    points, weights = rng.random((300, 3)), rng.random(300)
    types, chances = reduce_types(points, weights, 7, np.random.default_rng(5))
    assert types.shape == (7, 3)
    np.testing.assert_allclose(chances @ types, np.average(points, 0, weights))
    again, _ = reduce_types(points, weights, 7, np.random.default_rng(5))
    np.testing.assert_array_equal(types, again)


def test_a_small_prior_is_only_merged():
    types, chances = reduce_types([[2], [1], [2], [9]], [1, 1, 2, 0], 3, np.random.default_rng(0))
    assert (types.tolist(), chances.tolist()) == ([[1], [2]], [0.25, 0.75])


def test_no_types_is_refused():
    with pytest.raises(InputError):
        reduce_types([[1]], [1], 0, np.random.default_rng(0))


def test_a_fitted_model_is_reduced_and_sold_optimally():
    # At rank 1 a bidder has one number, her value for both items, so Myerson gives the optimum.
    levels = np.random.default_rng(0).uniform(0.2, 1.0, (600, 1))
    users = levels * np.ones(2)
    scenario = Scenario(
        bidders=2,
        model=Model(np.ones((2, 1)), levels[:300], users[300:], users[:300]),
        prior={"reduce": 4},
        protocol={"queries": 1},
        mechanism={"kind": "optimal_bic"},
        robustify={"discount": 0.0},
    )
    market = assemble(scenario).market
    prior = market.seats[0].prior
    order = np.argsort(prior.support[:, 0])
    types, chances = prior.support[order, 0], prior.probabilities[order]
    assert len(types) == 4
    assert types @ chances == pytest.approx(levels[:300].mean())

    virtual = 2 * (types - np.append(np.diff(types), 0) * (1 - np.cumsum(chances)) / chances)
    assert (np.diff(virtual) > 0).all()
    optimum = chances @ np.maximum.outer(virtual, virtual).clip(0) @ chances
    bids = np.stack(np.meshgrid(types, types), axis=-1).reshape(16, 2, 1)
    payments = market.mechanism(bids, np.random.default_rng(0))[1].sum(axis=1)
    assert np.outer(chances, chances).ravel() @ payments == pytest.approx(optimum, abs=1e-7)

    regret = audit(scenario, budget=100_000).mean_regret
    assert 0 < regret.lower < regret.upper  # users lie between the four types, and can gain
