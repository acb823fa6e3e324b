"""Procurement, double, multi-unit and core-selecting auctions, against slow plain versions."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from rlamech import InputError, load_scenario
from rlamech.scenario.description import as_market
from support import assert_mean, market_of

BUYER, SELLER = {"kind": "quasilinear"}, {"kind": "cost"}
FALLING = {"kind": "uniform", "sorted": True}


def run(market, bids):
    return market.mechanism(np.asarray(bids, dtype=float), np.random.default_rng(0))


@pytest.mark.parametrize(("price", "paid"), [("first", [0.2, 0.5, 0]), ("second", [0.4, 0.6, 0])])
def test_the_lowest_ask_wins_and_is_paid(price, paid):
    market = market_of({"kind": "procurement", "price": price, "reserve": 0.6}, utility=SELLER)
    allocation, payments = run(market, [[[0.2], [0.4]], [[0.5], [0.9]], [[0.7], [0.8]]])
    assert allocation[..., 0].tolist() == [[1, 0], [1, 0], [0, 0]]
    assert (-payments).tolist() == [[amount, 0] for amount in paid]


def test_a_double_auction_clears_and_balances():
    sides = [BUYER, SELLER, BUYER, SELLER, BUYER]
    market = market_of({"kind": "double_auction", "share": 0.25}, bidders=5, utility=sides)
    bids = np.random.default_rng(0).integers(6, size=(300, 5, 1))
    for offers, traded, paid in zip(bids[..., 0], *run(market, bids), strict=True):
        demand, supply = np.sort(offers[::2])[::-1], np.sort(offers[1::2])
        trades = int((demand[:2] >= supply).sum())
        low, high = np.sort(offers)[2:4]
        assert sorted(offers[::2][traded[::2, 0] > 0]) == sorted(demand[:trades])
        assert sorted(offers[1::2][traded[1::2, 0] > 0]) == list(supply[:trades])
        assert (
            paid.tolist() == (traded[:, 0] * [1, -1, 1, -1, 1] * (low + (high - low) / 4)).tolist()
        )


def best_total(bids, units, reserve):
    """The seller keeps any unit that is worth less than the reserve."""
    return max(map(sum, combinations([*bids.ravel(), *[reserve] * units], units)))


@pytest.mark.parametrize(
    ("units", "wanted", "reserve"), [(2, 2, 0), (3, 2, 0.4), (2, 3, 0), (7, 2, 0.1)]
)
def test_multi_unit_prices(units, wanted, reserve):
    bids = -np.sort(-np.random.default_rng(0).random((20, 3, wanted)), axis=2)
    (won, uniform), (_, own), (_, vickrey) = (
        run(
            market_of(
                {"kind": kind, "reserve": reserve},
                bidders=3,
                items=wanted,
                supply=units,
                prior=FALLING,
            ),
            bids,
        )
        for kind in ("uniform_price", "discriminatory", "vickrey")
    )
    assert own == pytest.approx((won * bids).sum(axis=2))
    for row, offers in enumerate(bids):
        total, counts = best_total(offers, units, reserve), won[row].sum(axis=1)
        assert own[row].sum() + reserve * (units - counts.sum()) == pytest.approx(total)
        assert uniform[row] == pytest.approx(counts * offers[won[row] == 0].max(initial=reserve))
        without = [best_total(np.delete(offers, seat, axis=0), units, reserve) for seat in range(3)]
        assert vickrey[row] == pytest.approx(without - (total - own[row]))


def test_multi_unit_ties_fall_fairly():
    won, _ = run(
        market_of("uniform_price", bidders=3, items=2, supply=3, prior=FALLING),
        np.ones((4_000, 3, 2)),
    )
    assert_mean(won.sum(axis=2), 1)


@pytest.mark.parametrize("rule", ["vcg", "zero", "bid"])
def test_local_prices_are_the_nearest_point_of_the_least_core(rule):
    bids = np.random.default_rng(0).random((40, 3, 1)) * [[1], [1], [2]]
    outcome = run(as_market(f"llg_nearest_{rule}"), bids)
    for (*local, whole), won, paid in zip(bids[..., 0], *outcome, strict=True):
        if sum(local) < whole:
            assert (won.ravel().tolist(), paid.tolist()) == ([0, 0, 1], [0, 0, sum(local)])
            continue
        vcg = np.maximum(whole - np.array(local[::-1]), 0)
        aim = {"vcg": vcg, "zero": 0, "bid": local}[rule]
        nearest = minimize(
            lambda prices, aim=aim: ((prices - aim) ** 2).sum(),
            local,
            bounds=list(zip(vcg, local, strict=True)),
            constraints={"type": "eq", "fun": lambda prices, whole=whole: prices.sum() - whole},
            tol=1e-12,
        )
        assert won.ravel().tolist() == [1, 1, 0]
        assert paid == pytest.approx([*nearest.x, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("procurement", {"utility": None}, "procurement needs bidders who sell"),
        ("double_auction", {"utility": None}, "needs buyers and sellers"),
        ("double_auction", {"items": 2}, "needs one item"),
        ("vickrey", {"prior.sorted": None}, "never rise from one unit to the next"),
        ("vickrey", {"supply": 2.5}, "whole number of units"),
        ("vickrey", {"valuation": "unit_demand"}, "needs additive values"),
        ("first_price", {"supply": 2}, "supply does not apply to the mechanism 'first_price'"),
        ("first_price", {"mechanism.kind": "llg"}, "needs three bidders"),
        ("llg_correlated", {"mechanism.rule": "nearest"}, "mechanism.rule: unknown value"),
        ("wallet", {"decline": True}, "decline needs buyers with private values"),
        ("wallet", {"types.error": 0.1}, "does not go with a joint draw"),
        ("procurement", {"robustify.constants": "calibrated"}, "needs buyers"),
        ("risk_averse", {"utility.aversion": 1}, "utility.aversion: must be less than 1"),
        ("risk_averse", {"utility.limit": 1}, "the key 'limit' does not apply to kind 'crra'"),
    ],
)
def test_a_game_that_makes_no_sense_is_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        as_market(load_scenario(name).updated(changes))
