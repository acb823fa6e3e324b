"""The option to decline: exact ex-post IR, for liars as well."""

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.core.auction_batch import AuctionBatch
from rlamech.experiments import audit
from rlamech.games.sale import truthful_sale
from rlamech.scenario.description import assemble


def settled_utilities(scenario):
    market, rng = assemble(scenario).market, np.random.default_rng(0)
    auction = AuctionBatch(market, 2_000, rng)
    sale = truthful_sale(auction, market.draw_types(rng, auction.count))
    bidders, offers = sale.bidders, sale.offers
    settled = [
        b.player.utility.settle(b.types, *offer) for b, offer in zip(bidders, offers, strict=True)
    ]
    return np.array([each.utilities for each in settled])


@pytest.mark.parametrize("valuation", ["additive", "unit_demand"])
def test_declining_removes_every_loss_and_nothing_else(valuation):
    scenario = Scenario(
        bidders=3,
        items=10,
        valuation=valuation,
        model={"family": "topics", "rank": 2},
        prior={"kind": "uniform", "low": 0.3},
        types={"error": 0.8},
        protocol={"sampling": "design", "queries": 3},
        mechanism={"kind": "first_price"},
    )
    bound, free = (settled_utilities(scenario.updated({"decline": d})) for d in (False, True))
    assert (bound < -1e-3).mean() > 0.05
    assert free.min() >= 0
    np.testing.assert_allclose(free, np.maximum(bound, 0), atol=1e-12)


def test_all_pay_losers_decline_so_it_becomes_a_first_price_auction():
    scenario = Scenario(
        bidders=2, decline=True, prior={"kind": "uniform"}, mechanism={"kind": "all_pay"}
    )
    result = audit(scenario, budget=400_000, learners=["menu"]).to_dict()
    revenue, regret = result["revenue"], result["regret"]["mean"]
    assert result["ir"] == {"violation_rate": 0.0, "worst": 0.0}
    assert abs(revenue["estimate"] - 2 / 3) < revenue["upper"] - revenue["lower"]
    assert regret["lower"] <= 1 / 12  # and 1/6 if she could not decline
    assert regret["estimate"] > 0.9 / 12


def test_a_liar_gains_from_the_option_where_a_truthful_bidder_does_not():
    def coin_flip_price(bids, rng):
        """One bidder buys if she bids at least 1/2, at a price of 0 or 1."""
        buys = bids >= 0.5
        return buys * 1.0, buys[:, :, 0] * rng.integers(2, size=(len(bids), 1))

    scenario = Scenario(bidders=1, prior={"kind": "uniform"}, mechanism=coin_flip_price)
    bound, free = (
        audit(scenario.updated({"decline": d}), budget=400_000, learners=["menu"]).mean_regret
        for d in (False, True)
    )
    # With the option, each type v below 1/2 bids high and gains v/2.
    assert bound.lower == 0
    assert 0.85 / 16 < free.lower <= 1 / 16
