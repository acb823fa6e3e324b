import itertools
import math

import numpy as np
import pytest

from rlamech.core.box import Box
from rlamech.core.prior import Grid
from rlamech.distributions.finite import FinitePrior
from rlamech.distributions.uniform import UniformPrior
from rlamech.robustness.reductions import discounted, exclude, map_to_support, resample, round_down


def fixed_grid(offset, delta, count):
    return Grid(np.full((count, 1), offset), delta)


def test_rounding_follows_the_definition_and_the_lowest_cell_starts_at_zero():
    reports = np.array([[0.0], [0.02], [0.03], [0.2], [1.0]])
    rounded = round_down(fixed_grid(0.03, 0.1, 5), reports, np.zeros(1))
    assert rounded.cells.ravel().tolist() == [-1, -1, 0, 1, 9]
    assert rounded.corners.ravel() == pytest.approx([0, 0, 0.03, 0.13, 0.93])


@pytest.mark.parametrize("offset", [0.0, 0.1])
def test_both_ends_of_the_box_belong_to_cells_that_stay_inside_it(offset):
    prior, grid = UniformPrior(Box(np.zeros(1), np.ones(1))), fixed_grid(offset, 0.25, 2)
    rounded = round_down(grid, np.array([[0.0], [1.0]]), np.zeros(1))
    cells, distances = map_to_support(grid, rounded, prior, 2)
    assert not distances.any()
    low, high = resample(grid, cells, prior, np.full((2, 1), 0.5)).ravel()
    assert (low, high) == pytest.approx((0.05, 0.925) if offset else (0.125, 1.0))


def test_a_report_on_the_support_is_not_moved_to_the_point_nearest_its_corner():
    prior, grid = FinitePrior(np.array([[0.19], [0.29]])), fixed_grid(0.0, 0.1, 1)
    rounded = round_down(grid, np.array([[0.29]]), np.zeros(1))
    assert prior.nearest(rounded.corners, 2).item() == 0.19
    cells, distances = map_to_support(grid, rounded, prior, 2)
    assert (resample(grid, cells, prior, np.full((1, 1), 0.5)).item(), distances.item()) == (
        0.29,
        0,
    )


@pytest.mark.parametrize("norm", [1, 2, 3, math.inf])
def test_the_mapping_agrees_with_brute_force(norm):
    rng = np.random.default_rng(0)
    support, reports, offsets = rng.random((30, 2)), rng.random((300, 2)), rng.random((300, 2)) / 8
    grid = Grid(offsets, 1 / 8)
    rounded = round_down(grid, reports, np.zeros(2))
    cells, distances = map_to_support(grid, rounded, FinitePrior(support), norm)
    for offset, report, cell, distance in zip(offsets, reports, cells, distances, strict=True):
        homes, own = np.floor((support - offset) * 8), np.floor((report - offset) * 8)
        gaps = np.linalg.norm(support - np.maximum(own / 8 + offset, 0), norm, axis=1)
        stays = (homes == own).all(axis=1).any()
        assert cell.tolist() == (own if stays else homes[gaps.argmin()]).tolist()
        assert distance == pytest.approx(0 if stays else gaps.min())
    assert 0.2 < np.mean(distances > 0) < 0.8


@pytest.mark.parametrize("norm", [1, 2, 5, math.inf])
def test_the_radius_needs_no_slack_and_has_none_to_spare(norm):
    rng, count, zeta, delta = np.random.default_rng(1), 50_000, 0.01, 0.1
    prior, grid = FinitePrior(np.array([[0.5, 0.5]])), Grid(rng.random((count, 2)) * delta, delta)
    steps = rng.standard_normal((count, 2))
    reports = 0.5 + zeta * steps / np.linalg.norm(steps, norm, axis=1, keepdims=True)
    rounded = round_down(grid, reports, np.zeros(2))
    cells, distances = map_to_support(grid, rounded, prior, norm)
    radius = zeta + delta * 2 ** (1 / norm)
    assert 0.97 * radius < distances.max() <= radius
    to_corners = np.linalg.norm(grid.lower(cells) - rounded.corners, norm, axis=1)
    assert (np.abs(to_corners - distances) > delta / 2).any()  # so the choice of end matters


def test_resampling_a_rounded_draw_restores_the_prior():
    rng, count = np.random.default_rng(2), 40_000
    prior = FinitePrior(np.array([[0.1], [0.2], [0.3], [0.9]]), np.array([0.1, 0.5, 0.15, 0.25]))
    grid, draws = Grid(rng.random((count, 1)) / 4, 1 / 4), prior.sample(rng.random((count, 1)))
    bids = resample(grid, grid.cells(draws), prior, rng.random((count, 1)))
    assert (bids != draws).mean() > 0.2
    assert (grid.cells(bids) == grid.cells(draws)).all()
    shares = (bids == prior.support.T).mean(axis=0)
    assert shares == pytest.approx(prior.probabilities, abs=4 * 0.5 / count**0.5)


def test_discounts_in_a_row_equal_one_of_their_sum():
    prices = np.array([-0.5, 0, 0.1, 0.25, 0.4, 1])
    assert discounted(prices, 0.35) == pytest.approx([-0.5, 0, 0, 0, 0.05, 0.65])
    for a, b, c in itertools.permutations([0.05, 0.1, 0.2]):
        in_a_row = discounted(discounted(discounted(prices, a), b), c)
        assert in_a_row == pytest.approx(discounted(prices, 0.35))


def test_an_excluded_bidder_gets_and_pays_nothing():
    allocation, payments = exclude(np.ones((2, 2)), np.array([3.0, 4]), np.array([False, True]))
    assert (allocation.tolist(), payments.tolist()) == ([[0, 0], [1, 1]], [0, 4])
