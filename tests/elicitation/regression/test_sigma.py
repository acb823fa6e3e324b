import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from rlamech.core.errors import InputError
from rlamech.elicitation.regression import sigma
from rlamech.elicitation.regression.sigma import sigma_min

KNOWN = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [2, 1, 3], [1, 4, 1]])


@pytest.mark.parametrize(("p", "value"), [(1, 29 / 19), (2, 1.243937)])
def test_known_values(p, value):
    bracket = sigma_min(KNOWN, p)
    assert (bracket.lower, bracket.upper) == pytest.approx((value, value), abs=1e-6)


@pytest.mark.parametrize("p", [1, 2, math.inf])
@pytest.mark.parametrize("spread", [1, 1e-6])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_a_square_matrix_gives_the_norm_of_its_inverse(p, spread, k):
    A = 1 + spread * np.random.default_rng(k).normal(size=(k, k))
    bracket, value = sigma_min(A, p), 1 / np.linalg.norm(np.linalg.inv(A), p)
    assert value * (1 - 1e-5) <= bracket.lower <= value <= bracket.upper <= value * (1 + 1e-5)


def test_tall_matrices_match_whole_linear_programs():
    A = np.random.default_rng(0).normal(size=(150, 3))
    # By duality, the least ‖Ax‖₁ with s·x = 1 is the largest t with Aᵀy = t·s and |y| ≤ 1.
    bounds = [(-1, 1)] * 150 + [(0, None)]
    by_pattern = [
        -linprog(-np.eye(151)[-1], A_eq=np.c_[A.T, s], b_eq=np.zeros(3), bounds=bounds).fun
        for s in itertools.product((1, -1), repeat=3)
    ]
    assert sigma_min(A, 1).lower == pytest.approx(min(by_pattern), rel=1e-7)
    reach = [-linprog(c, np.r_[A, -A], np.ones(300), bounds=(None, None)).fun for c in np.eye(3)]
    assert sigma_min(A, math.inf).lower == pytest.approx(1 / max(reach), rel=1e-7)


@pytest.mark.parametrize("p", [3, 5, 40])
@pytest.mark.parametrize(("k", "tightness"), [(2, 0.998), (4, 0.99), (8, 0.4)])
def test_other_norms_bracket_the_best_of_many_searches(p, k, tightness):
    rng = np.random.default_rng(p)
    A = rng.random((30, k))

    def stretch(x):
        return np.linalg.norm(A @ x, p) / np.linalg.norm(x, p)

    found = min(minimize(stretch, x).fun for x in rng.normal(size=(6, k)))
    bracket = sigma_min(A, p)
    assert tightness * found <= bracket.lower <= found
    assert bracket.lower <= bracket.upper <= 1.2 * found


@pytest.mark.parametrize("p", [1, math.inf])
@pytest.mark.parametrize("polytope_rank", [0, 6])
def test_the_fallbacks_enclose_the_exact_value(p, polytope_rank, monkeypatch):
    A = np.random.default_rng(3).normal(size=(80, 4 if p == 1 else 7))
    exact = sigma_min(A, p)
    monkeypatch.setattr(sigma, "MAX_PATTERN_RANK", 0)
    monkeypatch.setattr(sigma, "MAX_COORDINATE_RANK", 0)
    monkeypatch.setattr(sigma, "MAX_POLYTOPE_RANK", polytope_rank)
    loose = sigma_min(A, p)
    assert exact.lower / 4 <= loose.lower <= exact.upper
    assert exact.lower <= loose.upper <= 2 * exact.upper


@pytest.mark.parametrize("p", [1, 2, 3, math.inf])
@pytest.mark.parametrize("A", [[[1, 2], [2, 4], [3, 6]], [[1, 2]], [[0, 0], [0, 0]]])
def test_dependent_archetypes_give_zero(A, p):
    bracket = sigma_min(A, p)
    assert bracket.lower == 0
    assert bracket.upper < 1e-12


@pytest.mark.parametrize("p", [0, 2.5, -math.inf, math.nan])
def test_a_bad_norm_is_refused(p):
    with pytest.raises(InputError, match="norm"):
        sigma_min(KNOWN, p)
