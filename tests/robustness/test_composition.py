import numpy as np
import pytest

from rlamech import Scenario
from rlamech.core.auction_batch import AuctionBatch
from rlamech.scenario.description import assemble
from support import sealed_offers

SECOND_PRICE = {"kind": "second_price"}


def market_of(bidders=2, mechanism=SECOND_PRICE, **keys):
    return assemble(Scenario(bidders=bidders, mechanism=mechanism, **keys)).market


def offers(market, *answers):
    """Each seat's (allocation, payments), with the same draws of the seller on every call."""
    auction = AuctionBatch(market, len(answers[0]), np.random.default_rng(0))
    return sealed_offers(auction, [np.asarray(each, dtype=float) for each in answers])


def test_an_excluded_bidder_still_sets_the_price_and_keeps_the_item_from_others():
    prior = {"kind": "discrete", "types": [[0.2], [0.5], [1.0]]}
    market = market_of(prior=prior, robustify={"delta": 0.001, "radius": 0.05})
    stray, rival = offers(market, [[0.6], [0.6]], [[1.0], [0.2]])
    assert not stray[0].any()
    assert not stray[1].any()
    assert (rival[0].ravel().tolist(), rival[1].tolist()) == ([1, 0], [0.5, 0])


def test_each_auction_has_its_own_uniform_shift_which_all_its_bidders_share():
    market, count = market_of(prior={"kind": "uniform"}, robustify={"delta": 0.1}), 20_000
    (won, _), _ = offers(market, np.full((count, 1), 0.50), np.full((count, 1), 0.53))
    # The two share a cell with chance 0.7, and then either is as likely to win.
    assert won.mean() == pytest.approx(0.35, abs=4 * 0.5 / count**0.5)


def test_a_recovered_type_outside_the_box_is_clipped_to_it():
    archetypes = [[1.0, 0.0], [0.5, 0.5]]
    market = market_of(
        model={"archetypes": archetypes}, prior={"kind": "uniform"}, protocol={"queries": 2}
    )
    seat, rows, answers = market.seats[0], np.array([[0, 1]] * 2), np.array([[0.0, 1], [1, 0]])
    assert seat.protocol.recover(rows, answers) == pytest.approx(np.array([[0, 2], [1, -1]]))
    assert seat.read(rows, answers) == pytest.approx(np.array([[0, 1], [1, 0]]))


@pytest.mark.parametrize("discount", [0.05, 0.2])
def test_the_discount_makes_overbidding_pay(discount):
    market = market_of(prior={"kind": "uniform"}, robustify={"discount": discount})
    rivals, bids = (np.arange(2_000)[:, None] + 0.5) / 2_000, np.linspace(0.3, 0.9, 61)
    outcomes = [offers(market, np.full_like(rivals, bid), rivals)[0] for bid in bids]
    utilities = np.array([0.5 * won.mean() - paid.mean() for won, paid in outcomes])
    assert bids[utilities.argmax()] == pytest.approx(0.5 + discount)
    assert utilities.max() - utilities[20] == pytest.approx(discount**2 / 2)


def test_stopping_a_payment_at_zero_can_add_the_whole_discount_to_regret():
    market = market_of(
        1,
        {"kind": "posted_prices", "prices": 0.5},
        prior={"kind": "uniform"},
        robustify={"discount": 0.1},
    )
    [(won, paid)] = offers(market, [[0.4999], [1.0]])
    assert 0.4999 * won.ravel() - paid == pytest.approx([0, 0.0999])


@pytest.mark.parametrize(("share", "is_rational"), [(1.0, True), (0.9, False)])
def test_a_bid_can_lie_a_radius_and_a_cell_above_the_report(share, is_rational):
    # The third discount, δ, is needed only where a value can fall as z rises.
    delta, radius, count = 0.05, 0.11, 40_000
    market = market_of(
        1,
        {"kind": "first_price"},
        prior={"kind": "discrete", "types": [[0.5], [0.54]]},
        robustify={"delta": delta, "radius": radius, "discount": share * (delta + radius)},
    )
    reports = np.random.default_rng(1).uniform(0.35, 0.54, (count, 1))
    [(won, paid)] = offers(market, reports)
    assert ((reports * won).ravel() >= paid - 1e-9).all() == is_rational
