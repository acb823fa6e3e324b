"""A user's rule for item values, behind the paper's pipeline."""

import numpy as np
import pytest

from rlamech import InputError
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.experiments import audit
from rlamech.games.sale import truthful_sale
from rlamech.scenario.description import assemble
from support import uniform_scenario

MODEL = {"family": "topics", "rank": 2}
PIPELINES = {
    "latent bids": {},
    "sampled": {"protocol": {"queries": 6}},
    "robustified": {"protocol": {"queries": 6}, "robustify": {"delta": 0.05, "discount": 0.1}},
    "a model each": {"model": [MODEL | {"seed": seed} for seed in range(3)]},
    "adaptive": {"protocol": {"sampling": "adaptive", "queries": 5}},
}


def second_price(bids, rng):
    """Each item by itself, with ties shared, and none sold for less than nothing."""
    wins = (bids == bids.max(axis=1, keepdims=True)) & (bids >= 0)
    allocation = wins / np.maximum(wins.sum(axis=1, keepdims=True), 1)
    prices = np.sort(bids, axis=1)[:, [-2]].clip(0)
    return allocation, (allocation * prices).sum(axis=2)


def behind_a_model(mechanism, **keys):
    return uniform_scenario(mechanism, 3, 12, **{"model": MODEL, "types": {"error": 1.0}} | keys)


@pytest.mark.parametrize("name", PIPELINES)
@pytest.mark.slow
def test_it_gives_the_figures_of_the_built_in_rule(name):
    own = {"python": second_price, "takes": "values", "symmetric": name != "a model each"}
    first, second = (
        audit(behind_a_model(rule, **PIPELINES[name]), budget=90_000).to_dict()
        for rule in ("second_price", own)
    )
    assert all("edge of the range" in warning for warning in second["warnings"])
    for key in ("revenue", "full_information_revenue", "welfare", "efficiency"):
        assert first[key]["lower"] < second[key]["upper"]
        assert second[key]["lower"] < first[key]["upper"]
    regrets = [each["regret"]["mean"] for each in (first, second)]
    for one, other in (regrets, regrets[::-1]):
        assert one["lower"] <= 2 * other["estimate"] - other["lower"]


@pytest.mark.parametrize("name", PIPELINES)
def test_each_auction_ends_as_under_the_built_in_rule(name):
    tables = []
    for rule in ("second_price", {"python": second_price, "takes": "values"}):
        market, rng = assemble(behind_a_model(rule, **PIPELINES[name])).market, stream(0)
        sale = truthful_sale(AuctionBatch(market, 500, rng), market.draw_types(rng, 500))
        tables.append(np.array([np.column_stack(offer) for offer in sale.offers]))
    assert tables[0][..., -1].any()
    assert tables[1] == pytest.approx(tables[0], abs=1e-9)


@pytest.mark.parametrize(
    ("rule", "keys", "options", "message"),
    [
        ({}, {}, {}, 'latent type of 2 numbers.* set mechanism.takes = "values"'),
        ({}, PIPELINES["adaptive"], {}, "your own function with mechanism.takes = 'values'"),
        ({"takes": "value"}, {}, {}, "mechanism.takes"),
        ({"takes": "values", "lipschitz": 1}, {}, {}, "lipschitz is for a change of the latent"),
        ({"takes": "values"}, PIPELINES["a model each"], {"identities": 2}, "which archetypes"),
    ],
)
def test_bad_input_names_its_cause(rule, keys, options, message):
    with pytest.raises(InputError, match=message):
        audit(behind_a_model({"python": second_price} | rule, **keys), budget=9_000, **options)
