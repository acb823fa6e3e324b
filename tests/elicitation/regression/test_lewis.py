import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.elicitation.regression.lewis import lewis_weights


def leverage(A):
    return (np.linalg.qr(A)[0] ** 2).sum(axis=1)


@pytest.mark.parametrize("p", [1, 2, 3, 4, 5, 8, 16, 50])
def test_weights_solve_their_defining_equation(p):
    A = np.random.default_rng(p).standard_t(3, (200, 4))
    weights = lewis_weights(A, p)
    np.testing.assert_allclose(leverage(A * weights[:, None] ** (0.5 - 1 / p)), weights, atol=1e-9)
    assert weights.sum() == pytest.approx(4)


def test_the_undamped_iteration_fails_for_p_5():
    A = np.random.default_rng(0).normal(size=(50, 3))
    truth = lewis_weights(A, 5)
    weights = truth * 1.001
    for _ in range(20):
        weights = (leverage(A * weights[:, None] ** 0.3) / weights**0.6) ** 2.5
    assert np.abs(np.log(weights / truth)).max() > 1


@pytest.mark.parametrize("p", [1, 2, 7])
def test_one_archetype_has_a_closed_form(p):
    column = np.array([3, -1, 0, 1e-30, 2])
    expected = np.abs(column) ** p / (np.abs(column) ** p).sum()
    np.testing.assert_allclose(lewis_weights(column[:, None], p), expected, rtol=1e-7)


@pytest.mark.parametrize("p", [1, 2, 5])
def test_weights_depend_only_on_the_column_space(p):
    A = np.random.default_rng(0).random((60, 3))
    A[[0, 17]] = 0
    weights = lewis_weights(A, p)
    assert (weights[[0, 17]] == 0).all()
    for same in (np.c_[A, A[:, 0] + A[:, 1]], A * [1e-100, 1, 1e100], A[:, :1] + 1e-7 * A):
        np.testing.assert_allclose(lewis_weights(same, p), weights, rtol=1e-6)


@pytest.mark.parametrize(
    ("A", "p"),
    [([[0.0]], 1), ([[np.nan]], 1), ([1.0], 1), *(([[1.0]], p) for p in (0, 1.5, np.inf, "2"))],
)
def test_bad_input_is_refused(A, p):
    with pytest.raises(InputError):
        lewis_weights(A, p)
