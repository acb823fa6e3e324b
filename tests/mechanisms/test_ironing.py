import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.mechanisms.myerson import ironed_virtual_values
from rlamech.mechanisms.optimal_lp import solve_optimal


@pytest.mark.parametrize("seed", range(8))
def test_myersons_revenue_is_the_linear_programs(seed):
    rng = np.random.default_rng(seed)
    values, chances = np.sort(rng.random((2, 7))), rng.dirichlet(np.ones(7), 2)
    first, second = map(ironed_virtual_values, values, chances)
    assert (np.diff([first, second]) == 0).any(), "the prior should need ironing"
    myerson = chances[0] @ np.maximum.outer(first, second).clip(0) @ chances[1]
    optimum = solve_optimal(values[..., None], chances, [[1]], exclusive=False)
    assert myerson == pytest.approx(optimum.revenue, abs=1e-9)


def test_a_regular_prior_is_left_alone():
    np.testing.assert_allclose(ironed_virtual_values([1, 2, 3], [1, 1, 1]), [-1, 1, 3])
    assert ironed_virtual_values([4], [1]).tolist() == [4]


@pytest.mark.parametrize(
    ("values", "chances"), [([2, 1], [1, 1]), ([1, 1], [1, 1]), ([1, 2], [1, 0]), ([1, 2], [1])]
)
def test_bad_input_is_refused(values, chances):
    with pytest.raises(InputError):
        ironed_virtual_values(values, chances)
