import itertools
import math

import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.robustness.distances import prokhorov_distance, total_variation


def by_definition(x, p, y, q, norm):
    """Bisect on the definition, over every event."""
    distances = np.linalg.norm(x[:, None] - y, norm, axis=-1)

    def covers(near, p, q, slack):
        events = np.array(list(itertools.product((0, 1), repeat=len(p))))
        return (events @ p <= (events @ near > 0) @ q + slack).all()

    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        near = distances < middle
        if covers(near, p, q, middle) and covers(near.T, q, p, middle):
            high = middle
        else:
            low = middle
    return high


@pytest.mark.parametrize("norm", [1, 2, 3, math.inf])
@pytest.mark.parametrize("scale", [0.05, 0.5, 1, 5])
def test_prokhorov_distance_meets_its_definition(norm, scale):
    rng = np.random.default_rng(0)
    for _ in range(4):
        x, y = scale * rng.random((4, 2)), scale * rng.random((6, 2))
        y[:2] = x[:2]
        pair = x, rng.dirichlet(np.ones(4)), y, rng.dirichlet(np.ones(6))
        distance = prokhorov_distance(*pair, norm)
        assert distance == pytest.approx(by_definition(*pair, norm), abs=1e-9)
        assert distance <= total_variation(*pair) + 1e-12


def test_extremes():
    assert prokhorov_distance([[0], [1]], [1, 3], [[1], [0]], [3, 1], 2) == 0
    assert prokhorov_distance([[0]], [1], [[7]], [1], 2) == 1
    assert prokhorov_distance([[0]], [1], [[1e-9]], [1], 50) == pytest.approx(1e-9)
    rare = prokhorov_distance([[0]], [1], [[0], [9]], [1 - 1e-8, 1e-8], 1)
    assert rare == pytest.approx(1e-8, rel=1e-6)


def test_total_variation_merges_equal_points():
    first = [[0.0, 1], [-0.0, 1], [2, 2]], [1, 1, 2]
    assert total_variation(*first, [[-0.0, 1], [2, 2], [3, 3]], [7, 1, 2]) == pytest.approx(0.4)


@pytest.mark.parametrize(("points", "weights"), [([[0, 0]], [1]), ([[0]], [1, 1]), ([[0]], [-1])])
def test_bad_input_is_refused(points, weights):
    with pytest.raises(InputError):
        total_variation([[0]], [1], points, weights)
