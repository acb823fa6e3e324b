import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.core.numerics.alias import AliasTable


@pytest.mark.parametrize("seed", range(5))
def test_an_even_grid_of_uniforms_reproduces_the_probabilities(seed):
    rng = np.random.default_rng(seed)
    mass = rng.random(20) ** 4 * (rng.random(20) < 0.7)
    grid = np.arange(200_000) / 200_000
    table = AliasTable(mass)
    shares = np.bincount(table.draw(grid), minlength=20) / len(grid)
    np.testing.assert_allclose(shares, mass / mass.sum(), atol=20 / len(grid))
    edges = np.r_[grid, np.nextafter(np.arange(1, 21) / 20, 0)]
    assert (mass[table.draw(edges)] > 0).all()


def test_the_shape_is_kept():
    assert AliasTable([0, 1]).draw(np.zeros((2, 3)).T).tolist() == [[1, 1]] * 3


@pytest.mark.parametrize("mass", [[], [0, 0], [2, -1], [np.nan]])
def test_bad_probabilities_are_refused(mass):
    with pytest.raises(InputError):
        AliasTable(mass)


@pytest.mark.parametrize("u", [1.0, -0.1, np.nan])
def test_bad_uniforms_are_refused(u):
    with pytest.raises(InputError):
        AliasTable([1, 1]).draw(np.array([u]))
