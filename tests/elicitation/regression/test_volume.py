import itertools

import numpy as np
import pytest
from scipy.stats import chisquare

from rlamech.core.errors import InputError
from rlamech.elicitation.regression.lewis import lewis_weights
from rlamech.elicitation.regression.volume import VolumeSampler
from rlamech.elicitation.sampled import QueryProtocol


def test_samples_follow_the_rescaled_determinant():
    rng = np.random.default_rng(0)
    places = np.array([0, 15, 16, 40, 69])  # spread over several blocks
    A = np.zeros((70, 2))
    A[places] = [[1, 0], [2, 0], [1, 1], [-1, 2], [0.5, 1]]
    leverage = lewis_weights(A, 2)
    law = np.zeros((5, 5, 5))
    for picks in itertools.product(range(5), repeat=3):
        rows = places[list(picks)]
        volume = np.linalg.det(A[rows].T / leverage[rows] @ A[rows])
        law[tuple(sorted(picks))] += volume * leverage[rows].prod()

    rows = VolumeSampler(A).draw(rng.random((100_000, 3)))
    assert np.isin(rows, places).all()
    counts = np.zeros_like(law)
    np.add.at(counts, tuple(np.searchsorted(places, np.sort(rows)).T), 1)
    possible = law > 1e-9
    assert counts[~possible].sum() == 0
    assert chisquare(counts[possible], law[possible] / law[possible].sum() * 1e5).pvalue > 1e-3


def test_the_estimate_is_unbiased():
    rng = np.random.default_rng(1)
    A = rng.standard_t(3, (50, 3))
    target = (A**2).sum(axis=1)
    protocol = QueryProtocol(A, 2, 8, sampling="volume")
    rows = protocol.ask(rng.random((100_000, protocol.uniform_count)))
    z = protocol.recover(rows, target[rows])
    error = z.mean(axis=0) - np.linalg.lstsq(A, target)[0]
    assert (np.abs(error) < 4 * z.std(axis=0) / np.sqrt(len(z))).all()


def test_even_extreme_uniforms_give_full_rank():
    A = np.repeat(np.random.default_rng(2).random((3, 3)), 20, axis=0)
    A[[0, -1]] = 0
    u = np.array(list(itertools.product([0, 1 / 3, 0.5, np.nextafter(1, 0)], repeat=3)))
    protocol = QueryProtocol(A, 2, 3, sampling="volume")
    rows = protocol.ask(u)
    assert (np.linalg.matrix_rank(A[rows]) == 3).all()
    assert ((protocol.row_weights[rows] > 0) & (protocol.row_weights[rows] < np.inf)).all()


def test_too_few_queries_are_refused():
    with pytest.raises(InputError, match="at least 3"):
        QueryProtocol(np.eye(3), 2, 2, sampling="volume")
