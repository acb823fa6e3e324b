import itertools

import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.mechanisms.assignment import vcg_bundles, vcg_matching


def random_values(shape, ties):
    rng = np.random.default_rng(0)
    return rng.integers(-1, 4, shape).astype(float) if ties else rng.random(shape) - 0.1


def check_against_enumeration(values, feasible, chosen, payments):
    bidders = np.arange(values.shape[1])
    assert set(map(tuple, chosen)) <= set(feasible)
    worth = values[:, bidders, np.array(feasible)]  # (batch, outcomes, bidders)
    own = np.take_along_axis(values, chosen[..., None], axis=2)[..., 0]
    np.testing.assert_allclose(own.sum(axis=1), worth.sum(axis=2).max(axis=1), atol=1e-12)
    without = (worth.sum(axis=2, keepdims=True) - worth).max(axis=1)
    np.testing.assert_allclose(payments, without - own.sum(1, keepdims=True) + own, atol=1e-12)
    assert ((payments >= 0) & (payments <= own)).all()


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 3), (4, 1), (3, 5), (5, 3), (5, 5)])
def test_matching_is_vcg(n, m, ties):
    values = random_values((200, n, m), ties)
    feasible = [
        outcome
        for outcome in itertools.product(range(-1, m), repeat=n)
        if all(outcome.count(item) <= 1 for item in range(m))
    ]
    padded = np.concatenate([values, np.zeros((200, n, 1))], axis=2)
    check_against_enumeration(padded, feasible, *vcg_matching(values))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 3), (2, 1), (3, 4), (5, 2)])
def test_bundles_are_vcg(n, m, ties):
    values = random_values((200, n, 2**m), ties)
    values[..., 0] = 0
    feasible = [
        tuple(sum(1 << j for j in range(m) if owners[j] == i) for i in range(n))
        for owners in itertools.product(range(-1, n), repeat=m)
    ]
    check_against_enumeration(values, feasible, *vcg_bundles(values))


def test_worthless_items_stay_unsold():
    assert vcg_matching(np.array([[[0.0, 0], [1, 0]]]))[0].tolist() == [[-1, 0]]
    assert vcg_bundles(np.array([[[0.0, 0, 1, 1], [0, 0, 0, 0]]]))[0].tolist() == [[2, 0]]


@pytest.mark.parametrize(
    "values",
    [np.ones((1, 2, 3)), np.ones((2, 2)), np.full((1, 1, 2), np.nan), np.ones((1, 1, 2**15))],
)
def test_bad_tables_are_refused(values):
    with pytest.raises(InputError):
        vcg_bundles(values)
