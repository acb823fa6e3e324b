import math
import time

import numpy as np
import pytest
from scipy import stats

from rlamech import InputError, RunError
from rlamech.core.true_types import ExactTypes
from rlamech.experiments import audit
from support import first_price, market_of, second_price, uniform_scenario


def root(values, allocation, payments):
    surplus = (values * allocation).sum(axis=1) - payments
    return np.sign(surplus) * np.abs(surplus) ** 0.5


def wealthy(values, allocation, payments):
    return np.log(10 + (values * allocation).sum(axis=1) - payments)


CRRA = {"kind": "crra", "aversion": 0.5}
# For a value of 5: winning at 1, winning at 9, being paid 2 for nothing, and staying out.
OUTCOMES = np.array([[1.0], [1.0], [0.0], [0.0]]), np.array([1.0, 9.0, -2.0, 0.0])
UTILITIES = [
    ({"kind": "quasilinear"}, [4, -4, 2, 0]),
    ({"kind": "cost"}, [-6, -14, 2, 0]),
    (CRRA, [2, -2, 2**0.5, 0]),
    ({"kind": "cara", "aversion": 0.5}, [2 - 2 * math.exp(x) for x in (-2, 2, -1, 0)]),
    ({"kind": "budget", "limit": 3, "penalty": 50}, [4, -50, 2, 0]),
    (wealthy, np.log([1.4, 0.6, 1.2, 1])),
]


@pytest.mark.parametrize(("table", "expected"), UTILITIES)
def test_each_utility_by_hand(table, expected):
    utility = market_of("first_price", utility=table).seats[0].utility
    values = ExactTypes(None, np.full((4, 1), 5.0))
    assert utility.settle(values, *OUTCOMES).utilities == pytest.approx(expected)
    assert utility.cross(values, *OUTCOMES) == pytest.approx(np.tile(expected, (4, 1)))


def lottery(bids, rng):
    return np.full(bids.shape, 0.5), np.zeros(bids.shape[:2])


@pytest.mark.parametrize("table", [CRRA, {"python": root}])
def test_a_fraction_is_refused_under_risk_aversion_unless_goods_are_divisible(table):
    with pytest.raises(InputError, match=r"fraction \[0.5\].*Draw the outcome from rng"):
        audit(uniform_scenario(lottery, utility=table), budget=5_000)
    shared = audit(uniform_scenario(lottery, utility=table | {"divisible": True}), budget=5_000)
    assert shared.max_regret.estimate == 0


def test_a_users_linear_utility_takes_fractions():
    def utility(values, allocation, payments):
        return 3 + 2 * (values * allocation).sum(axis=1) - payments

    assert audit(uniform_scenario(lottery, utility=utility), budget=5_000).max_regret.estimate == 0


def test_built_in_mechanisms_draw_ties_under_risk_aversion():
    mechanism = market_of("first_price", utility=CRRA).mechanism
    won, _ = mechanism(np.ones((100, 2, 1)), np.random.default_rng(0))
    assert set(won.ravel()) == {0, 1}


@pytest.mark.parametrize("table", [CRRA, root])
def test_a_root_does_not_turn_rounding_into_an_overcharge(table):
    def single(bids, rng):
        return first_price(bids.astype(np.float32), rng)

    result = audit(uniform_scenario(single, utility=table), budget=50_000).to_dict()
    assert result["ir"]["violation_rate"] == 0


@pytest.mark.parametrize("table", [table for table, _ in UTILITIES[2:4]] + [root, wealthy])
def test_second_price_is_truthful_under_any_rising_utility(table):
    assert (
        audit(uniform_scenario(second_price, utility=table), budget=200_000).max_regret.lower == 0
    )


@pytest.mark.parametrize(
    ("utility", "error", "message"),
    [
        (
            lambda v, a: 0,
            InputError,
            r"must take three arguments, \(values, allocation, payments\)",
        ),
        (lambda v, a, p: v * a - p, InputError, r"utilities of shape \(512, 512\).*\(batch,\)"),
        (lambda v, a, p: (v * a).sum() - p, InputError, "missing axis=1"),
        (lambda v, a, p: "high", InputError, "an array of numbers, but returned str"),
        (
            lambda v, a, p: np.sqrt((v * a)[:, 0] - p),
            InputError,
            "nan, which is not finite.*for values",
        ),
        (lambda v, a, p: np.where(p > 0.5, -np.inf, 0), InputError, "return a large penalty"),
        (lambda v, a, p: np.log(p), InputError, "who gets nothing and pays nothing"),
        (lambda v, a, p: v[:, 3], RunError, r"raised IndexError.*test_utilities.py, line"),
        (lambda v, a, p: time.sleep(60), RunError, r"hung.*utility\.timeout"),
    ],
)
def test_a_bad_utility_is_refused(utility, error, message):
    scenario = uniform_scenario("first_price", utility={"python": utility, "timeout": 1})
    with pytest.raises(error, match=f"the utility .*{message}"):
        audit(scenario, budget=20_000)


@pytest.mark.filterwarnings("error")
def test_a_utility_may_overflow_where_only_a_foolish_lie_goes():
    def cara(values, allocation, payments):
        return 1 - np.exp(payments - (values * allocation).sum(axis=1))

    own, built_in = (
        audit(
            uniform_scenario("first_price", prior=stats.lognorm(1), utility=utility), budget=400_000
        )
        for utility in (cara, {"kind": "cara", "aversion": 1})
    )
    assert own.mean_regret.lower > 0
    assert own.mean_regret.estimate == pytest.approx(built_in.mean_regret.estimate, rel=0.03)
