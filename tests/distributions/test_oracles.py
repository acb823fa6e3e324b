import numpy as np
import pytest
from scipy import stats

from rlamech.core.box import Box
from rlamech.core.prior import Grid
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.distributions.finite import FinitePrior
from rlamech.distributions.marginals import Marginal
from rlamech.distributions.product import ProductPrior
from rlamech.distributions.uniform import UniformPrior
from support import assert_mean

POINTS = np.array([[0.1, 0.2], [0.15, 0.25], [0.9, 0.3], [0.5, 1.0], [0.1, 0.2]])
PRIORS = {
    "uniform": UniformPrior(Box(np.array([0.2, -1.0]), np.array([1.0, 3.0]))),
    "product": ProductPrior([*map(Marginal, [stats.beta(2, 5), stats.binom(3, 0.4)])]),
    "finite": FinitePrior(POINTS, np.array([0.1, 0.3, 0.2, 0.3, 0.1])),
}
MEANS = {"uniform": [0.6, 1.0], "product": [2 / 7, 1.2], "finite": [0.395, 0.475]}


@pytest.mark.parametrize("name", PRIORS)
def test_resampling_within_a_cell_keeps_the_distribution(name):
    prior, rng, count = PRIORS[name], stream(1), 40_000
    types = prior.sample(rng.random((count, prior.uniform_count)))
    grid = Grid(0.3 * rng.random((count, 2)), 0.3)
    cells = grid.cells(types)
    assert prior.has_mass(grid, cells).all()
    again = prior.sample_cells(grid, cells, rng.random((count, prior.uniform_count)))
    assert (grid.cells(again) == cells).all()
    assert (again != types).any()
    assert_mean(types, MEANS[name])
    assert_mean(again, MEANS[name])
    assert_mean(again**2 - types**2, 0)


def test_a_cell_is_sampled_by_the_conditional_density():
    prior, count = ProductPrior([*map(Marginal, [stats.beta(2, 1)])]), 20_000
    grid = Grid(np.zeros((count, 1)), 0.5)
    draws = prior.sample_cells(grid, np.ones((count, 1), dtype=int), stream(2).random((count, 1)))
    assert stats.kstest(draws[:, 0], lambda x: (x**2 - 0.25) / 0.75).pvalue > 1e-3


@pytest.mark.parametrize("name", PRIORS)
def test_the_top_of_the_box_belongs_to_a_cell(name):
    prior = PRIORS[name]
    top, grid = prior.nearest(prior.box.high[None], 2), Grid(np.zeros((1, 2)), 0.25)
    assert prior.has_mass(grid, grid.cells(top)).all()
    assert not prior.has_mass(grid, grid.cells(top + 0.5)).any()


def test_finite_membership_matches_brute_force():
    rng = stream(3)
    prior = FinitePrior(rng.integers(0, 11, (40, 3)) / 10)
    grid = Grid(rng.integers(0, 2, (3_000, 3)) / 10, 0.2)  # so that points lie on the walls
    cells = grid.cells(rng.random((3_000, 3)))
    expected = np.any([(grid.cells(point) == cells).all(axis=1) for point in prior.support], axis=0)
    assert 0.1 < expected.mean() < 0.9
    assert (prior.has_mass(grid, cells) == expected).all()


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
@pytest.mark.parametrize(("size", "rank"), [(30, 3), (1_000, 9), (5_000, 4)])
def test_nearest_matches_brute_force(norm, size, rank):
    prior, points = FinitePrior(stream(4).random((size, rank))), stream(5).random((200, rank))
    distances = np.linalg.norm(points[:, None] - prior.support, norm, axis=2)
    assert (prior.nearest(points, norm) == prior.support[distances.argmin(axis=1)]).all()


def test_a_type_of_probability_zero_is_not_in_the_support():
    prior = FinitePrior(np.array([[0.0], [0.5], [1.0]]), np.array([0.5, 0.0, 0.5]))
    assert prior.nearest(np.array([[0.45]]), 2).tolist() == [[0.0]]


def test_spread_uniforms_are_even_and_unbiased():
    points = spread_uniforms(stream(6), 1_024, 40)
    assert (np.bincount((points[:, 3] * 1_024).astype(int)) == 1).all()
    assert_mean([spread_uniforms(stream(7, run), 1, 2)[0] for run in range(2_000)], 0.5)
