"""What must hold of every auction, whatever the scenario."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.core.true_types import ExactTypes
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.side import Side
from rlamech.games.sale import truthful_sale
from rlamech.scenario.description import assemble
from support import sealed_offers, uniform_scenario

AUCTIONS = 48


@st.composite
def markets(draw):
    """Base mechanisms that are IR, under the paper's discount for the δ and radius drawn."""
    rng = stream(draw(st.integers(0, 10**6)))
    rank, items = draw(st.integers(1, 3)), draw(st.integers(3, 6))
    archetypes = rng.random((items, rank)) + np.eye(items, rank)
    valuation = draw(st.sampled_from(["additive", "unit_demand"]))
    kinds = ["vcg", "grand_bundle"] + ["second_price", "first_price"] * (valuation == "additive")
    mechanism = draw(st.sampled_from([*kinds, {"kind": "posted_prices", "prices": 0.4}]))
    finite = {"kind": "empirical", "types": rng.random((draw(st.integers(1, 30)), rank))}
    delta, radius = draw(st.sampled_from([0.0, 1e-3, 0.02, 0.3])), draw(st.floats(0, 0.1))
    lipschitz = archetypes.sum() if valuation == "additive" else archetypes.sum(axis=1).max()
    scenario = uniform_scenario(
        mechanism,
        bidders=draw(st.integers(1, 4)),
        items=items,
        valuation=valuation,
        model={"archetypes": archetypes},
        prior=draw(st.sampled_from([{"kind": "uniform", "low": 0.2}, finite])),
        types={"error": draw(st.floats(0, 0.2)), "outliers": draw(st.sampled_from([0.0, 0.2]))},
        protocol={
            "norm": draw(st.integers(1, 3)),
            "queries": 3 * draw(st.integers(rank, 6)),
            "repeats": draw(st.sampled_from([1, 3])),
            "noise": draw(st.sampled_from([0.0, 0.01])),
            "price_rounds": draw(st.sampled_from([0, 8])),
        },
        robustify={"delta": delta, "radius": radius, "discount": lipschitz * (2 * delta + radius)},
    )
    return assemble(scenario).market


@given(markets(), st.booleans())
def test_outcomes_are_feasible_and_ir_for_the_latent_type(market, are_wild):
    auction = AuctionBatch(market, AUCTIONS, stream(1))
    sale = truthful_sale(auction, market.draw_types(stream(2), AUCTIONS))
    answers = [bidder.answered.answers for bidder in sale.bidders]
    if are_wild:
        answers = [stream(3, seat).normal(0, 5, given.shape) for seat, given in enumerate(answers)]
    offers = sealed_offers(auction, answers)
    assert sum(allocation for allocation, _ in offers).max() <= 1 + 1e-9
    for seat, (allocation, payments) in enumerate(offers):
        reports = market.recover_reports(seat, auction.draws[seat], answers[seat])
        latent = ExactTypes(market.seats[seat].archetypes, reports)
        assert allocation.min() >= 0
        assert payments.min() >= 0
        assert (market.valuation.value(latent, allocation) - payments).min() >= -1e-7


@given(markets(), st.integers(1, AUCTIONS - 1))
def test_an_auction_does_not_depend_on_its_batch(market, cut):
    view = BidderView.draw(Side.of(market, 0, {}), AUCTIONS, stream(4))

    def play(part, rng):
        (entry,) = part.to_bids(part.recover_reports(part.situation().answers))
        part.bids[:, 0] = entry.bids
        return np.column_stack(market.outcome_for(0, entry, market.mechanism(part.bids, rng)))

    rng = stream(5)
    pieces = [play(view.take(part), rng) for part in np.split(np.arange(AUCTIONS), [cut])]
    assert np.vstack(pieces) == pytest.approx(play(view, stream(5)), abs=1e-9)
