from itertools import product

import numpy as np
import pytest

from rlamech.core.errors import InputError
from rlamech.mechanisms.optimal_lp import solve_optimal


def bundles(items):
    return np.arange(2**items)[:, None] >> np.arange(items) & 1


def additive(types, bidders=1, **settings):
    values, chances = [list(types)] * bidders, [np.ones(len(types))] * bidders
    return solve_optimal(values, chances, np.eye(2), exclusive=False, **settings)


@pytest.mark.parametrize(
    ("types", "bidders", "dominant", "revenue"),
    [
        (list(product([1, 2], repeat=2)), 1, False, 9 / 4),
        (list(product([0, 1, 2], repeat=2)), 1, False, 13 / 9),
        (list(product([1, 2], [1, 3])), 1, False, 21 / 8),
        ([(1, 0), (0, 2), (3, 3)], 1, False, 5 / 2),
        (list(product([1, 2], repeat=2)), 2, False, 51 / 16),
        (list(product([1, 2], repeat=2)), 2, True, 25 / 8),
        ([(0, 0)], 2, False, 0),
    ],
)
def test_known_revenues_by_items_and_by_bundles(types, bidders, dominant, revenue):
    by_items = additive(types, bidders, dominant_strategy=dominant)
    values, chances = [types @ bundles(2).T] * bidders, [np.ones(len(types))] * bidders
    whole = solve_optimal(values, chances, bundles(2), exclusive=True, dominant_strategy=dominant)
    assert (by_items.revenue, whole.revenue) == pytest.approx((revenue, revenue), abs=1e-9)


@pytest.mark.parametrize(
    ("low", "width", "revenue"),
    [((0, 0), (1, 1), (12 + 2 * np.sqrt(2)) / 27), ((4, 4), (12, 3), 88 / 9)],
    ids=["Manelli-Vincent", "Daskalakis-Deckelbaum-Tzamos"],
)
def test_grids_converge_to_the_continuous_optimum(low, width, revenue):
    def on_grid(steps):
        cells = np.array(list(product(range(steps), repeat=2)))
        return additive(low + (cells + 0.5) / steps * width).revenue

    errors = np.array([on_grid(steps) for steps in (3, 6, 12)]) / revenue - 1
    assert (np.abs(errors[1:]) < 0.6 * np.abs(errors[:-1])).all()
    assert abs(2 * errors[2] - errors[1]) < 0.01  # extrapolated, as the error is of order 1/steps


def random_market(kind, seed=0):
    rng = np.random.default_rng(seed)
    options = bundles(3) if kind == "bundles" else np.eye(3)
    values = [10 * rng.random((count, len(options))) * options.any(axis=1) for count in (3, 4, 2)]
    return values, [rng.dirichlet(np.ones(len(table))) for table in values], options


@pytest.mark.parametrize("dominant", [False, True])
@pytest.mark.parametrize("kind", ["additive", "unit demand", "bundles"])
def test_the_tables_are_feasible_truthful_and_rational(kind, dominant):
    values, chances, options = random_market(kind)
    exclusive = kind != "additive"
    auction = solve_optimal(
        values, chances, options, exclusive=exclusive, dominant_strategy=dominant
    )
    x, paid = auction.allocation, auction.payments
    assert min(x.min(), paid.min()) >= 0
    assert (x.sum(axis=1) @ options).max() <= 1
    assert not exclusive or x.sum(axis=2).max() <= 1

    types = np.array(list(product(range(3), range(4), range(2))))
    weight = np.prod([chances[i][types[:, i]] for i in range(3)], axis=0)
    truth = auction.profile_index(types)
    assert weight @ paid[truth].sum(axis=1) == pytest.approx(auction.revenue)
    for i, table in enumerate(values):
        own = table[types[:, i]]
        utility = (own * x[truth, i]).sum(axis=1) - paid[truth, i]
        assert utility.min() >= 0
        for report in range(len(table)):
            lie = auction.profile_index(np.where(np.arange(3) == i, report, types))
            gain = (own * x[lie, i]).sum(axis=1) - paid[lie, i] - utility
            interim = np.bincount(types[:, i], weight * gain) / chances[i]
            assert (gain if dominant else interim).max() < 1e-9


def test_priors_with_rare_types_are_solved():
    rng = np.random.default_rng(0)
    for _ in range(25):
        values, chances = rng.random((3, 5, 2)), rng.dirichlet(np.full(5, 0.5), 3)
        assert solve_optimal(values, chances, np.eye(2), exclusive=True).violation < 1e-9


def test_marginals_are_exact_for_unit_demand():
    market = random_market("unit demand")
    whole = solve_optimal(*market, exclusive=True, whole_assignments=True)
    assert solve_optimal(*market, exclusive=True).revenue == pytest.approx(whole.revenue, abs=1e-9)


def test_overlapping_pairs_cannot_all_be_half_sold():
    values = [np.eye(8)[[mask]] for mask in (0b011, 0b101, 0b110)]
    auction = solve_optimal(values, [[1]] * 3, bundles(3), exclusive=True)
    assert auction.revenue == pytest.approx(1)  # marginal constraints would allow 1.5


def test_draws_are_feasible_rational_and_average_to_the_tables():
    values, chances, options = random_market("bundles")
    auction = solve_optimal(values, chances, options, exclusive=True)
    assert ((auction.allocation > 0.01) & (auction.allocation < 0.99)).any()
    u = np.r_[np.arange(2000) / 2000, np.nextafter(1, 0)]
    for profile in product(range(3), range(4), range(2)):
        types = np.tile(profile, (len(u), 1))
        given, paid = auction.draw(types, u)
        received = given[..., None] == np.arange(8)
        assert (received.sum(axis=1) @ options).max() <= 1
        own = np.array([values[i][profile[i]] for i in range(3)])
        assert (paid <= (received * own).sum(axis=2)).all()
        row = auction.profile_index(types)[0]
        np.testing.assert_allclose(received.mean(axis=0), auction.allocation[row], atol=2e-3)
        np.testing.assert_allclose(paid.mean(axis=0), auction.payments[row], atol=2e-2)


@pytest.mark.parametrize(
    ("bidders", "types", "options"),
    [(50, 1000, np.eye(2)), (1, 1000, np.eye(2)), (3, 15, np.eye(100)), (3, 5, bundles(8)[1:])],
)
def test_a_large_program_is_refused(bidders, types, options):
    values, chances = [np.ones((types, len(options)))] * bidders, [np.ones(types)] * bidders
    with pytest.raises(InputError, match=r"reduce = N.*\[prior\]"):
        solve_optimal(values, chances, options, exclusive=True)


@pytest.mark.parametrize(("values", "options"), [([[-1]], [[1]]), ([[1, 1]], [[0], [1]])])
def test_bad_input_is_refused(values, options):
    with pytest.raises(InputError):
        solve_optimal([values], [[1]], options, exclusive=False)
