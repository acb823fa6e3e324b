import numpy as np
import pytest

from rlamech.elicitation.regression.boosting import Booster


@pytest.mark.parametrize("p", [1, 2, 3, 8])
@pytest.mark.parametrize("count", [1, 2, 4, 7])
def test_the_choice_has_the_least_median_distance(p, count):
    rng = np.random.default_rng(p)
    A, candidates = rng.normal(size=(30, 3)) * [1, 5, 0.2], rng.normal(size=(50, count, 3))
    distances = np.linalg.norm((candidates[:, :, None] - candidates[:, None]) @ A.T, p, axis=-1)
    best = np.sort(distances)[..., count // 2].argmin(axis=1)
    np.testing.assert_array_equal(Booster(A, p).choose(candidates), candidates[range(50), best])


@pytest.mark.parametrize("p", [1, 2, 5])
def test_a_wild_minority_cannot_move_the_choice_past_three_radii(p):
    rng = np.random.default_rng(0)
    A, candidates = rng.standard_t(2, (3000, 4)), rng.normal(size=(100, 7, 4))
    candidates /= np.linalg.norm(candidates @ A.T, p, axis=-1, keepdims=True)
    candidates[:, :3] = candidates[:, :1] * rng.uniform(3, 10, (100, 1, 1))
    assert np.linalg.norm(Booster(A, p).choose(candidates) @ A.T, p, axis=-1).max() <= 3


@pytest.mark.parametrize("p", [1, 3, 5])
def test_the_sketch_is_small_and_preserves_norms(p):
    rng = np.random.default_rng(0)
    A, x = rng.standard_t(3, (5000, 4)), rng.normal(size=(4, 200))
    booster = Booster(A, p)
    assert len(booster.sketch) <= 513
    ratios = np.linalg.norm(booster.sketch @ x, p, axis=0) / np.linalg.norm(A @ x, p, axis=0)
    assert np.abs(ratios - 1).max() < 0.15
