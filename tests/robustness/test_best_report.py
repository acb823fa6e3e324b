import itertools

import numpy as np
import pytest

from rlamech import Scenario
from rlamech.core.auction_batch import AuctionBatch
from rlamech.scenario.description import assemble
from support import sealed_offers

SUPPORT = np.array([[0.3, 0.9], [0.6, 0.4], [1.0, 1.0]])
CHANCES = np.array([0.5, 0.3, 0.2])


def market_of(bidders, mechanism, support=SUPPORT, chances=CHANCES, **keys):
    prior = {"kind": "discrete", "types": support, "probabilities": chances}
    robustify = {"mapping": "best_report", "discount": 0.0}
    scenario = Scenario(
        bidders=bidders, prior=prior, mechanism=mechanism, robustify=robustify, **keys
    )
    return assemble(scenario).market


def against_everyone(market, report, value):
    """A type's expected payment, expected utility and least utility, over every rival profile."""
    picks = np.array(list(itertools.product(range(3), repeat=market.bidders - 1)))
    auction = AuctionBatch(market, len(picks), np.random.default_rng(0))
    answers = [np.tile(report, (len(picks), 1)), *SUPPORT[picks.T]]
    allocation, payments = sealed_offers(auction, answers)[0]
    utilities, odds = allocation @ value - payments, CHANCES[picks].prod(axis=1)
    return odds @ payments, odds @ utilities, utilities.min()


@pytest.mark.parametrize("kind", ["second_price", "optimal_bic"])
def test_an_off_support_type_fares_as_with_her_best_lie_and_never_loses(kind):
    market, left_out = market_of(3, {"kind": kind}), 0
    for value in np.random.default_rng(0).random((40, 2)):
        paid, gained, _ = max(
            (against_everyone(market, lie, value) for lie in SUPPORT), key=lambda row: row[1]
        )
        payment, utility, least = against_everyone(market, value, value)
        assert (payment, utility) == pytest.approx((paid, gained) if gained >= 0 else (0, 0))
        assert least >= -1e-12
        left_out += gained < 0
    assert 0 < left_out < 40


def test_a_report_on_the_support_meets_the_base_mechanism_unchanged():
    market = market_of(2, {"kind": "second_price"})
    auction = AuctionBatch(market, 1, np.random.default_rng(0))
    first, second = sealed_offers(auction, [SUPPORT[[0]], SUPPORT[[1]]])
    assert (first[0].tolist(), first[1].item(), second[1].item()) == ([[0, 1]], 0.4, 0.3)


def test_a_lottery_over_sets_is_valued_set_by_set():
    # Against the high rival she wins nothing, and against the low one both items, of which only
    # one counts. The mean allocation, half of each, would look like a sure item.
    support, chances = np.array([[0.1, 0.1], [0.5, 0.5], [1, 1]]), np.array([0.5, 1e-9, 0.5 - 1e-9])
    market = market_of(2, {"kind": "grand_bundle"}, support, chances, valuation="unit_demand")
    best, shares = market.robustifier.best_reports[0].choose(np.array([[0.4, 0.4]]))
    assert (best.item(), shares.item()) == (1, pytest.approx(0.05 / 0.2))


def test_sampled_opponents_give_the_closed_form_payment():
    support, bidders = np.linspace(0.05, 1, 20)[:, None], 4
    market = market_of(bidders, {"kind": "first_price"}, support, np.full(20, 0.05))
    ranks = np.arange(1, 21) / 20
    wins = (ranks**bidders - (ranks - 0.05) ** bidders) / (bidders * 0.05)  # with ties shared
    payments = market.robustifier.best_reports[0].payments
    assert payments == pytest.approx(support.ravel() * wins, abs=4 * 0.5 / 2_048**0.5)


def test_more_bidders_than_an_array_has_axes():
    market = market_of(70, {"kind": "second_price"}, np.array([[0.7]]), np.ones(1))
    assert market.robustifier.best_reports[0].payments == pytest.approx([0.01])
