import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from rlamech.core.errors import InputError
from rlamech.elicitation.regression.solve import lp_regression

KINDS = ["plain", "exact", "outliers", "ties", "duplicates", "deficient", "short", "dependent"]


def problems(kind, batch, seed=0):
    rng = np.random.default_rng(seed)
    d, s = {"duplicates": (6, 25), "short": (40, 3)}.get(kind, (40, 25))
    A = rng.random((d, 4))
    if kind == "ties":
        A = rng.integers(0, 2, (d, 4)).astype(float)
    if kind == "deficient":
        A[:, 3] = A[:, 0] - A[:, 1]
    if kind == "dependent":
        A = A[:, :1] + 1e-4 * A
    rows = rng.integers(0, d, (batch, s))
    weights = rng.random((batch, s)) * (rng.random((batch, s)) > 0.1)
    answers = np.einsum("bsk,bk->bs", A[rows], rng.random((batch, 4)))
    if kind == "outliers":
        answers += 10 * (rng.random((batch, s)) < 0.15)
    elif kind == "ties":
        weights, answers = np.ones((batch, s)), rng.integers(0, 3, (batch, s)).astype(float)
    elif kind != "exact":
        answers += rng.normal(size=(batch, s))
    return A, rows, weights, answers


def samples(A, rows, weights, answers):
    return zip(A[rows] * weights[..., None], answers * weights, strict=True)


@pytest.mark.parametrize("kind", KINDS)
def test_least_squares_is_lapacks_minimum_norm_solution(kind):
    problem = problems(kind, 100)
    for z, (design, target) in zip(lp_regression(*problem, 2), samples(*problem), strict=True):
        expected = np.linalg.lstsq(design, target)[0]
        assert np.linalg.norm(z - expected) <= 1e-9 * np.linalg.norm(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_least_absolute_deviations_reach_the_dual_optimum(kind):
    problem = problems(kind, 40)
    for z, (design, target) in zip(lp_regression(*problem, 1), samples(*problem), strict=True):
        dual = linprog(-target, A_eq=design.T, b_eq=np.zeros(4), bounds=(-1, 1))
        assert np.abs(design @ z - target).sum() == pytest.approx(-dual.fun, abs=1e-7)


@pytest.mark.parametrize("p", [3, 5, 16])
@pytest.mark.parametrize("kind", KINDS)
def test_higher_norms_are_no_worse_than_scipy(kind, p):
    def loss(z, design, target):
        return np.linalg.norm(design @ z - target, p)

    problem = problems(kind, 3)
    for z, sample in zip(lp_regression(*problem, p), samples(*problem), strict=True):
        reference = minimize(loss, np.linalg.lstsq(*sample)[0], args=sample, tol=1e-10)
        assert loss(z, *sample) <= reference.fun + 1e-10


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("spread", [1, 3e-2, 1e-2, 1e-3, 1e-5])
def test_exact_types_are_recovered_from_nearly_dependent_archetypes(p, spread):
    rng = np.random.default_rng(1)
    A = rng.random((200, 1)) + spread * rng.random((200, 4))
    z, rows = rng.random((300, 4)), rng.integers(0, 200, (300, 25))
    answers = np.einsum("bsk,bk->bs", A[rows], z)
    assert np.abs(lp_regression(A, rows, np.ones(rows.shape), answers, p) - z).max() < 2e-9


@pytest.mark.parametrize("p", [1, 2, 4])
def test_a_sample_without_full_rank_stays_in_its_row_space(p):
    A = np.array([[1.0, 1, 0], [0, 0, 1], [0, 0, 0]])
    rows = np.array([[0, 0], [2, 2], [0, 1]])
    weights = np.array([[1.0, 2], [1, 1], [0, 0]])
    z = lp_regression(A, rows, weights, np.full((3, 2), 4.0), p)
    np.testing.assert_allclose(z, [[2, 2, 0], [0, 0, 0], [0, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("kind", ["ties", "duplicates"])
def test_an_entry_does_not_depend_on_its_batch(kind, p):
    A, *parts = problems(kind, 30)
    alone = [lp_regression(A, *(part[i : i + 1] for part in parts), p)[0] for i in range(30)]
    np.testing.assert_array_equal(lp_regression(A, *parts, p), alone)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_unit_of_value_does_not_matter(p, scale):
    A, rows, weights, answers = problems("plain", 10)
    np.testing.assert_allclose(
        lp_regression(A * scale, rows, weights, answers * scale, p),
        lp_regression(A, rows, weights, answers, p),
        atol=1e-7,
    )


def test_one_wild_answer_does_not_move_the_median():
    answers = np.array([[0.3, 0.1, 1e15, 0.2, 0.4]])
    z = lp_regression(np.ones((1, 1)), np.zeros((1, 5), int), np.ones((1, 5)), answers, 1)
    assert z[0, 0] == pytest.approx(0.3, abs=1e-12)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    ("rows", "answers", "message"),
    [
        ([[0, 2]], [[1, 1]], "between 0 and 1"),
        ([[0, -1]], [[1, 1]], "between 0 and 1"),
        ([[0, 0.5]], [[1, 1]], "integers"),
        ([[0, 1]], [[1, np.nan]], "finite"),
        ([[0, 1]], [[1]], "expected"),
    ],
)
def test_bad_input_is_refused(rows, answers, message, p):
    with pytest.raises(InputError, match=message):
        lp_regression(np.eye(2), np.array(rows), np.ones((1, 2)), np.array(answers), p)
