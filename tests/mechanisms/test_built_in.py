import numpy as np
import pytest

from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.core.true_types import ExactTypes
from rlamech.games.sale import truthful_sale
from support import assert_mean, market_of


def run(market, bids):
    return market.mechanism(np.array(bids, dtype=float), stream(0))


def revenues(market, count=100_000):
    auction = AuctionBatch(market, count, stream(1))
    sale = truthful_sale(auction, market.draw_types(stream(2), count))
    return sum(payments for _, payments in sale.offers)


def discrete(types):
    return {"kind": "discrete", "types": types}


@pytest.mark.parametrize(
    ("mechanism", "allocation", "payments"),
    [
        ("second_price", [[1, 0], [0, 1], [0, 0]], [0.5, 0.2, 0]),
        ({"kind": "second_price", "reserve": [0.6, 0.5]}, [[1, 0], [0, 0], [0, 0]], [0.6, 0, 0]),
        ("first_price", [[1, 0], [0, 1], [0, 0]], [0.9, 0.4, 0]),
        ("third_price", [[1, 0], [0, 1], [0, 0]], [0.3, 0.1, 0]),
        ("all_pay", [[1, 0], [0, 1], [0, 0]], [1.1, 0.9, 0.4]),
        ("grand_bundle", [[1, 1], [0, 0], [0, 0]], [0.9, 0, 0]),
        ({"kind": "posted_prices", "prices": 0.3}, [[1, 0], [0, 1], [0, 0]], [0.3, 0.3, 0]),
        (
            {"kind": "menu", "lotteries": [[0.5, 0], [0.5, 1]], "prices": [0.1, 0.4]},
            [[0.5, 0], [0.5, 1], [0, 0]],
            [0.1, 0.4, 0],
        ),
    ],
    ids=str,
)
def test_an_auction_worked_by_hand(mechanism, allocation, payments):
    outcome = run(market_of(mechanism, bidders=3, items=2), [[[0.9, 0.2], [0.5, 0.4], [0.3, 0.1]]])
    assert outcome[0][0].tolist() == allocation
    assert outcome[1][0] == pytest.approx(payments)


def test_ad_slots_worked_by_hand():
    market = market_of("gsp", bidders=3, items=2, model={"archetypes": [[0.5], [1.0]]})
    allocation, payments = run(market, [[[0.6], [0.2], [0.9]]])
    assert allocation[0].tolist() == [[1, 0], [0, 0], [0, 1]]
    assert payments[0] == pytest.approx([0.1, 0, 0.6])


@pytest.mark.parametrize("valuation", ["additive", "unit_demand"])
@pytest.mark.parametrize(
    "kind", ["second_price", "all_pay", "grand_bundle", "vcg", "myerson", "gsp"]
)
def test_ties_are_fair(kind, valuation):
    market = market_of(kind, bidders=4, valuation=valuation)
    allocation, _ = run(market, np.tile([[0.8], [0.8], [0.6], [0.8]], (9_000, 1, 1)))
    assert allocation.sum(axis=1) == pytest.approx(1)
    assert_mean(allocation[:, :, 0], [1 / 3, 1 / 3, 0, 1 / 3])


BUNDLED = {"valuation": "bundles", "items": 4, "model": {"family": "bundles", "rank": 3}}
IRREGULAR = {
    "kind": "discrete",
    "types": [[1], [2], [3], [9]],
    "probabilities": [0.5, 0.05, 0.3, 0.15],
}


@pytest.mark.parametrize(
    ("mechanism", "keys"),
    [
        ("vcg", {"items": 3, "valuation": "unit_demand"}),
        ("vcg", {"items": 3, "valuation": {"kind": "constrained_additive", "capacity": 2}}),
        ("vcg", BUNDLED),
        ({"kind": "vcg", "lots": 2}, BUNDLED),
        ("grand_bundle", BUNDLED),
        ({"kind": "posted_prices", "prices": 0.1}, BUNDLED),
        ("myerson", {"prior": IRREGULAR}),
        ("optimal_dsic", {"prior": IRREGULAR}),
    ],
    ids=str,
)
def test_no_lie_gains_on_any_draw_of_a_dominant_strategy_mechanism(mechanism, keys):
    market, rng = market_of(mechanism, bidders=3, **keys), stream(3)
    seat = market.seats[1]
    bids = np.stack([seat.distribution.sample(rng, 2_000) for _ in range(3)], axis=1)
    types = ExactTypes(seat.archetypes, bids[:, 1].copy())

    def utility():
        allocation, payments = run(market, bids)
        assert allocation.sum(axis=1).max() <= 1 + 1e-9
        return market.valuation.value(types, allocation[:, 1]) - payments[:, 1]

    truthful = utility()
    bids[:, 1] = seat.accepted_reports.at(rng.random(types.latent.shape))
    gains = utility() - truthful
    assert truthful.min() >= -1e-9
    assert gains.max() <= 1e-7
    assert gains.min() < -0.01


@pytest.mark.parametrize(
    ("mechanism", "keys", "revenue"),
    [
        ("myerson", {}, 5 / 12),
        ("optimal_bic", {"items": 2, "prior": discrete([[1, 1], [1, 2], [2, 1], [2, 2]])}, 51 / 16),
        ("optimal_dsic", {"items": 2, "prior": discrete([[1, 1], [1, 2], [2, 1], [2, 2]])}, 25 / 8),
        (
            "optimal_bic",
            {"bidders": 1, "items": 2, "prior": discrete([[1, 0], [0, 2], [3, 3]])},
            5 / 2,
        ),
        (
            "optimal_bic",  # the same bidder, as a table over bundles
            {
                "bidders": 1,
                "items": 2,
                "valuation": "bundles",
                "prior": discrete([[0, 1, 0, 1], [0, 0, 2, 2], [0, 3, 3, 6]]),
            },
            5 / 2,
        ),
        (
            {
                "kind": "menu",
                "lotteries": [[1, 0], [0, 1], [1, 1]],
                "prices": [2 / 3, 2 / 3, (4 - 2**0.5) / 3],
            },
            {"bidders": 1, "items": 2},
            (12 + 2 * 2**0.5) / 27,
        ),
        (
            {"kind": "menu", "lotteries": [[0.5, 1], [1, 1]], "prices": [8, 12]},
            {"bidders": 1, "items": 2, "prior": {"kind": "uniform", "low": 4, "high": [16, 7]}},
            88 / 9,
        ),
    ],
)
def test_known_optimal_revenues(mechanism, keys, revenue):
    assert_mean(revenues(market_of(mechanism, **keys), 400_000), revenue)


def test_myerson_with_ironing_earns_what_the_linear_program_does():
    priors = [IRREGULAR, discrete([[2], [4]])]
    optimum = market_of("optimal_bic", prior=priors).mechanism.auction.revenue
    assert_mean(revenues(market_of("myerson", prior=priors)), optimum)
    assert revenues(market_of("second_price", prior=priors)).mean() < optimum - 0.3


def test_bidders_may_have_archetypes_of_their_own():
    models = [{"archetypes": [[1.0], [0.0]]}, {"archetypes": [[0.5], [2.0]]}]
    allocation, payments = run(market_of("second_price", items=2, model=models), [[[0.6], [0.8]]])
    assert allocation[0].tolist() == [[1, 0], [0, 1]]
    assert payments[0] == pytest.approx([0.4, 0])
