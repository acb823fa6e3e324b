import itertools

import numpy as np
import pytest

from rlamech.clustering import reduce_types
from rlamech.errors import InputError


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
