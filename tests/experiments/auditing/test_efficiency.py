"""Welfare as a share of the most possible, and budget balance."""

from itertools import product

import numpy as np
import pytest

from rlamech import load_scenario
from rlamech.agents import Shade
from rlamech.experiments import audit
from rlamech.mechanisms.efficiency import most_welfare
from support import market_of, second_price, uniform_scenario


def figures(scenario, **options):
    return audit(scenario, budget=600_000, learners=["fixed"], **options).to_dict()


def lottery(bids, rng):
    return np.full(bids.shape, 1 / bids.shape[1]), np.zeros(bids.shape[:2])


@pytest.mark.parametrize(
    ("scenario", "share"),
    [
        (uniform_scenario({"kind": "second_price", "reserve": 0.5}), 7 / 8),
        (uniform_scenario(lottery, 3), (1 / 2) / (3 / 4)),
        (uniform_scenario("grand_bundle", 2, 2), (1 + 7 / 30) / (4 / 3)),
        *(
            (name, 1)
            for name in ("gsp", "uniform_price", "double_auction", "llg_nearest_vcg", "vcg_pair")
        ),
        ("wallet", 1),
    ],
)
def test_known_shares(scenario, share):
    efficiency = figures(scenario)["efficiency"]
    assert efficiency["lower"] <= share <= efficiency["upper"] <= 1
    assert efficiency["upper"] - efficiency["lower"] < 0.02


def test_a_slot_that_no_one_can_use_adds_no_welfare():
    """The only slot that counts goes to the second highest of three values."""
    usable = {"kind": "constrained_additive", "sets": [[1]]}
    found = figures(load_scenario("gsp").updated({"valuation": usable}))
    assert found["efficiency"]["lower"] < (2 / 4) / (3 / 4) < found["efficiency"]["upper"]
    assert found["regret"]["mean"]["upper"] is None  # a higher bid may win less


def test_strategies_have_an_efficiency_of_their_own():
    """The buyer bids half, so the trades with v / 2 < c < v are lost: 1/24 out of 1/6."""
    played = figures("double_auction", strategies={0: Shade(0.5)})["strategic_play"]["efficiency"]
    assert played["lower"] < 3 / 4 < played["upper"] < 0.8


@pytest.mark.parametrize(
    "scenario",
    [
        "procurement",
        load_scenario("double_auction").updated({"robustify": {"delta": 0.1, "radius": 0.01}}),
        uniform_scenario(second_price, supply=2),
        uniform_scenario(
            "first_price", utility=lambda values, won, paid: (values * won).sum(1) - paid
        ),
        load_scenario("bundles").updated({"items": 11, "robustify": None}),
    ],
)
def test_it_is_null_where_it_cannot_be_computed(scenario):
    assert audit(scenario, budget=5_000, learners=["fixed"]).to_dict()["efficiency"] is None


@pytest.mark.parametrize(
    "valuation", ["additive", "unit_demand", {"kind": "constrained_additive", "capacity": 2}]
)
def test_the_most_welfare_is_that_of_the_best_of_all_allocations(valuation):
    market, rng = market_of("first_price", items=3, valuation=valuation), np.random.default_rng(0)
    values = [seat.distribution.sample_values(rng, 20) for seat in market.seats]
    owners = np.array(list(product(range(2), repeat=3)))
    welfare = sum(
        market.valuation.cross_values(own, (owners == i) * 1.0) for i, own in enumerate(values)
    )
    assert most_welfare(market, values) == pytest.approx(welfare.max(axis=1))


def test_deficits_are_counted_and_rounding_is_none():
    def subsidised(bids, rng):
        won, paid = second_price(bids, rng)
        return won, paid - 0.1

    found = figures(uniform_scenario(subsidised))
    error = (0.36 * 0.64 / 10_000) ** 0.5  # revenue is the lower value less 0.2
    assert found["budget_balance"]["deficit_rate"] == pytest.approx(0.36, abs=4 * error)
    assert figures("double_auction")["budget_balance"] == {"deficit_rate": 0, "worst": 0}
    assert figures("procurement")["budget_balance"] is None
