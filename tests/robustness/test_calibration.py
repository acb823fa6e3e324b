"""Calibrated constants, and the cushion."""

from dataclasses import replace

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.errors import InputError
from rlamech.experiments import audit
from rlamech.games.sale import truthful_sale
from rlamech.io.model import Model
from rlamech.scenario.description import assemble

_DRAWS = 60_000  # bidders in a calibration of two seats


def constants(scenario):
    return assemble(scenario).market.robustifier.constants


def calibrated(rate, **keys):
    return {"constants": "calibrated", "ir_violation": rate, **keys}


def violation_rate(scenario):
    market, rng = assemble(scenario).market, np.random.default_rng(1)
    auction = AuctionBatch(market, 20_000, rng)
    sale = truthful_sale(auction, market.draw_types(rng, auction.count))
    won, payments = sale.offers[0]
    return (payments > market.valuation.value(sale.types[0], won) + 1e-9).mean()


def fitted(users, entries, seed=0):
    rng = np.random.default_rng(seed)
    types = rng.uniform(0.3, 0.7, (users + 4_000, 1)) + rng.uniform(
        -0.3, 0.3, (users + 4_000, entries)
    )
    latent = types[:users].mean(axis=1, keepdims=True)
    return Model(np.ones((entries, 1)), latent, types[users:], types[:users])


def designed(model, queries, robustify):
    protocol, mechanism = {"sampling": "design", "queries": queries}, {"kind": "second_price"}
    return Scenario(
        bidders=2, model=model, protocol=protocol, mechanism=mechanism, robustify=robustify
    )


@pytest.mark.parametrize("rate", [0.02, 0.18])
def test_the_discount_of_an_all_pay_auction_has_its_closed_form(rate):
    # A loser of value v loses v − D. That is positive for a share (1 − D)²/2 of bidders.
    scenario = Scenario(
        bidders=2,
        prior={"kind": "uniform"},
        mechanism={"kind": "all_pay"},
        robustify=calibrated(rate),
    )
    exact = 1 - (2 * rate) ** 0.5
    error = (rate * (1 - rate) / _DRAWS) ** 0.5 / (1 - exact)
    assert constants(scenario).discount == pytest.approx(exact, abs=4 * error)


@pytest.mark.parametrize("cushion", [0.0, 0.5])
def test_new_users_are_overcharged_at_the_calibrated_rate(cushion):
    scenario = designed(fitted(4_000, 20), 3, calibrated(0.03, cushion=cushion))
    assert constants(scenario).discount > 0
    assert violation_rate(scenario) == pytest.approx(0.03, abs=4 * (0.03 * 2 / 4_000) ** 0.5)


def test_a_design_is_not_calibrated_on_the_users_that_it_was_fitted_to():
    # With 60 users and 15 of 60 questions, a design flatters its own users.
    rates = [
        violation_rate(designed(fitted(60, 60, seed), 15, calibrated(0.02, mapping="none")))
        for seed in range(8)
    ]
    assert np.mean(rates) < 0.02 + 2 * np.std(rates) / 8**0.5


def test_held_out_users_have_no_say():
    model = fitted(200, 10)
    first, other_holdout, other_training = (
        constants(designed(each, 3, calibrated(0.01)))
        for each in (model, replace(model, holdout_types=np.full((3, 10), 9.0)), fitted(200, 10, 1))
    )
    assert first == other_holdout != other_training


def test_given_constants_stand():
    found = constants(designed(fitted(200, 10), 3, calibrated(0.01, delta=0.05, radius=0.3)))
    assert (found.delta, found.radius) == (0.05, 0.3)


def test_calibration_needs_training_users():
    model = replace(fitted(200, 10), training_types=None)
    with pytest.raises(InputError, match="training users"):
        constants(designed(model, 3, calibrated(0.01)))


def test_a_cushion_has_its_closed_form_revenue_and_regret():
    scenario = Scenario(
        bidders=2,
        prior={"kind": "uniform"},
        mechanism={"kind": "second_price"},
        robustify={"cushion": 0.3, "mapping": "none"},
    )
    result = audit(scenario, budget=1_500_000, learners=["menu"]).to_dict()
    grid = (np.arange(600) + 0.5) / 600
    wins = (grid[:, None] > grid) + np.eye(600) / 2  # by bid, and then by rival
    paid = (wins * np.minimum(grid, np.maximum(grid[:, None] - 0.3, 0))).mean(axis=1)
    utilities = np.outer(grid, wins.mean(axis=1)) - paid
    regret = (utilities.max(axis=1) - utilities.diagonal()).mean()
    revenue, found = result["revenue"], result["regret"]["mean"]
    assert abs(revenue["estimate"] - 2 * paid.mean()) < revenue["upper"] - revenue["lower"]
    assert found["lower"] <= regret < found["estimate"] + 2 * (found["estimate"] - found["lower"])
    assert found["lower"] > 0
    assert result["market"]["constants"]["cushion"] == 0.3


@pytest.mark.parametrize(
    ("kind", "robustify"),
    [
        ("myerson", {"mapping": "none"}),  # its upper bound would miss lies between the types
        ("second_price", {"constants": "paper"}),
        ("second_price", {"mapping": "best_report"}),
    ],
)
def test_a_cushion_is_refused_where_it_would_void_a_guarantee(kind, robustify):
    keys = {"bidders": 2, "prior": {"kind": "discrete", "types": [[1], [2]]}}
    with pytest.raises(InputError, match="cushion"):
        assemble(Scenario(**keys, mechanism={"kind": kind}, robustify={**robustify, "cushion": 1}))
