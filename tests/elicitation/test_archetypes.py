import itertools

import numpy as np
import pytest
from numpy.random import default_rng

from rlamech.core.errors import InputError
from rlamech.elicitation import archetypes
from rlamech.elicitation.archetypes import FAMILIES, bundle_archetypes, dominant_block_rows
from rlamech.elicitation.regression.lewis import lewis_weights


def is_dominant(block):
    sizes = np.abs(block)
    return (2 * sizes.diagonal() > np.maximum(sizes.sum(axis=0), sizes.sum(axis=1))).all()


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("shape", [(1, 1), (5, 5), (1000, 4)])
def test_families_are_seeded_and_have_full_rank(name, shape):
    A = FAMILIES[name](*shape, default_rng(0))
    assert A.shape == shape
    assert np.linalg.matrix_rank(A) == shape[1]
    np.testing.assert_array_equal(A, FAMILIES[name](*shape, default_rng(0)))
    if name not in ("gaussian", "weakly_dependent"):
        assert A.min() >= 0
        assert A.sum(axis=1).max() <= 1
    with pytest.raises(InputError, match="at least 3 rows"):
        FAMILIES[name](2, 3, default_rng(0))


def test_conditioning():
    assert np.linalg.cond(archetypes.topics(1000, 4, default_rng(0))) < 2
    assert np.linalg.cond(archetypes.nearly_dependent(1000, 4, default_rng(0))) > 500


@pytest.mark.parametrize("p", [1, 2, 5])
def test_spikes_carry_most_of_the_weight(p):
    weights = lewis_weights(archetypes.spiked(1000, 4, default_rng(0)), p)
    assert np.sort(weights)[-4:].sum() > 0.85 * 4


def test_neighbouring_entries_have_the_stated_correlation():
    count = 40_000
    normal = archetypes.gaussian(count, 1, default_rng(0))[:, 0]
    bounded = archetypes.weakly_dependent(count, 1, default_rng(0))[:, 0]
    assert np.abs(bounded).max() <= 1
    chains = (normal, 0.0), (np.sign(bounded), 0.2)
    for (chain, correlation), lag in itertools.product(chains, range(4)):
        moment = np.mean(chain[lag:] * chain[: count - lag])
        assert moment == pytest.approx(correlation**lag, abs=4 * np.sqrt(2 / count))


def test_the_planted_block_is_found():
    A = archetypes.diagonally_dominant(500, 5, default_rng(0))
    assert is_dominant(A[dominant_block_rows(A)])


def test_a_block_is_found_exactly_when_one_exists():
    rng, found = default_rng(0), 0
    for _ in range(150):
        A = rng.normal(size=(7, 3)) ** 3 * np.exp(rng.normal(size=(7, 1)))
        rows = dominant_block_rows(A)
        if rows is None:
            assert not any(is_dominant(A[list(r)]) for r in itertools.permutations(range(7), 3))
        else:
            assert is_dominant(A[rows])
            found += 1
    assert 20 < found < 130


def test_a_wide_margin_that_crowds_another_column_is_passed_over():
    assert dominant_block_rows([[10, 5], [1, 0], [0, 1]]).tolist() == [1, 2]


@pytest.mark.parametrize(("items", "rank"), [(1, 1), (2, 3), (6, 4)])
def test_bundle_tables_are_monotone_with_complements_and_substitutes(items, rank):
    A = bundle_archetypes(items, rank, default_rng(0))
    masks = np.arange(2**items)
    assert not A[0].any()
    assert 0.99 < A[-1].sum() <= 1
    assert np.linalg.matrix_rank(A) == rank
    for item in range(items):
        assert (A[masks | 1 << item] >= A).all()
    for first, second in itertools.combinations(1 << np.arange(items), 2):
        rest = masks[masks & (first | second) == 0]
        synergy = A[rest | first | second] - A[rest | first] - A[rest | second] + A[rest]
        assert (synergy[:, ::2] > 0).all()
        assert (synergy[:, 1::2] < 0).all()


@pytest.mark.parametrize(("items", "rank"), [(0, 1), (40, 2), (2, 4)])
def test_impossible_bundle_tables_are_refused(items, rank):
    with pytest.raises(InputError):
        bundle_archetypes(items, rank, default_rng(0))
