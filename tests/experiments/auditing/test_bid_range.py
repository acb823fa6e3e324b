"""The mechanism owns its range of bids, and an audit says when that range limits its verdict."""

import numpy as np
import pytest

from rlamech import InputError
from rlamech.agents import Inflate, Shade
from rlamech.agents.region import Region
from rlamech.experiments import audit
from support import (
    first_price,
    half_bid,
    market_of,
    ranked,
    run_json,
    said,
    second_price,
    sold_at,
    uniform_scenario,
)

WEAK, STRONG = {"kind": "uniform"}, {"kind": "uniform", "high": 10.0}


def free_when(is_free):
    return lambda bids, rng: sold_at(bids, ranked(bids, 2) * ~is_free(bids))


def warnings(mechanism, **keys):
    return audit(uniform_scenario(mechanism, **keys), budget=1_000_000).to_dict()["warnings"]


def test_a_weak_bidder_may_bid_as_a_strong_one():
    """In third price a value of 1 bids 10, always wins, and pays 0.4833 where the truth earns
    0.0667. Her mean regret is 0.1187, by the grid below."""
    result = audit(uniform_scenario("third_price", 3, prior=[WEAK, WEAK, STRONG]), budget=6_000_000)
    bids, values = np.linspace(0, 10, 4_001), (np.arange(400) + 0.5) / 400

    def utility(value, bid):
        low = np.minimum(bid, 1)
        return (value * low * bid - bid * low**2 / 2 + low**3 / 6) / 10

    regrets = utility(values[:, None], bids).max(axis=1) - utility(values, values)
    assert result.mean_regret.estimate == pytest.approx(regrets.mean(), abs=0.002)
    assert result.max_regret.estimate == pytest.approx(0.45, abs=0.01)
    figures = result.to_dict()
    assert [seat["measured_in_seat"] for seat in figures["regret"]["by_bidder"]] == [0, 0, 2]
    assert "sits on the edge of the range of bids, which is 0 to 10" in figures["warnings"][0]


def test_an_upper_bound_covers_bids_above_her_own_values():
    """Seat 0 pays half. She bids 2v against U[0, 2], and gains v²/8."""

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments * [0.5, 1]

    priors = [{"kind": "uniform", "low": 0.8}, {"kind": "uniform", "high": 2.0}]
    scenario = uniform_scenario({"python": auction, "lipschitz": 6.0}, prior=priors)
    result = audit(scenario, budget=16_000_000)
    for found, known in ((result.mean_regret, (1 - 0.8**3) / 4.8), (result.max_regret, 1 / 8)):
        assert 0.95 * known < found.lower <= known <= found.upper < 1.3 * known


def test_a_lie_beyond_the_range_is_warned_of_and_counts_once_it_is_accepted():
    overflow = free_when(lambda bids: bids > 1)
    result = audit(uniform_scenario(overflow), budget=1_000_000)
    assert not result.to_dict()["regret"]["found"]
    assert "a lie pays outside the range of bids, which is 0 to 1" in said(result)

    result = audit(uniform_scenario(overflow, bids={"high": 2}), budget=4_000_000)
    assert result.mean_regret.estimate == pytest.approx(1 / 3, abs=0.002)
    assert result.max_regret.estimate == pytest.approx(1 / 2, abs=0.005)
    assert "Bids run from 0 to 2, as [bids] states" in said(result)


def test_the_probe_looks_near_and_far_and_below():
    def pays_for_negative_bids(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments + np.minimum(bids[..., 0], 0)

    assert "bids.high" in warnings(free_when(lambda bids: (bids > 1.5) & (bids < 1.6)))[0]
    assert "bids.high" in warnings(free_when(lambda bids: bids > 20), items=3)[0]
    assert "bids.low" in warnings(pays_for_negative_bids)[0]


def test_the_probe_accuses_no_mechanism_that_gains_nothing_there_or_refuses_such_bids():
    def strict(bids, rng):
        assert ((bids >= 0) & (bids <= 1)).all()
        return second_price(bids, rng)

    for mechanism in (second_price, half_bid, first_price, strict):
        assert not warnings(mechanism)


def test_the_probe_can_be_turned_off():
    seen = []

    def auction(bids, rng):
        seen.extend((bids.min(), bids.max()))
        return second_price(bids, rng)

    warnings({"python": auction, "probe_beyond": False}, bids={"low": 0.1, "high": 1.5})
    assert (min(seen), max(seen)) == (0.1, 1.5)


def test_the_third_price_equilibrium_needs_bids_up_to_two(tmp_path, capsys):
    uniform_scenario("third_price", 3, bids={"high": 2}).save(tmp_path / "wide.toml")
    options = "--local", "--play", "shade:2", "--budget", 3_000_000
    wide = run_json(capsys, "audit", tmp_path / "wide.toml", *options)
    revenue = wide["strategic_play"]["revenue"]
    assert not wide["regret"]["found"]
    assert not wide["warnings"]
    assert revenue["estimate"] == pytest.approx(1 / 2, abs=revenue["upper"] - revenue["lower"])

    (warning, *_) = run_json(capsys, "audit", "third_price", *options)["warnings"]
    assert "under the given strategy are clipped" in warning
    assert float(warning.split()[1].rstrip("%")) == pytest.approx(50, abs=4 * 50 / 64)


def test_clipping_is_warned_of_for_truthful_bids_and_behind_queries():
    assert "truthful bids are clipped" in warnings("second_price", bids={"high": 0.5})[0]
    queried = {"model": {"archetypes": [[1.0], [0.5]]}, "protocol": {"queries": 2}}
    scenario = uniform_scenario("second_price", items=2, **queried)
    assert "are clipped" in said(audit(scenario, budget=20_000, strategies=Inflate(0.3)))
    assert "are clipped" not in said(audit(scenario, budget=20_000, strategies=Shade(0.7)))


def test_a_very_wide_range_hides_no_lie():
    result = audit(uniform_scenario("first_price", bids={"high": 1e6}), budget=3_000_000)
    assert result.mean_regret.estimate == pytest.approx(1 / 12, abs=0.001)
    assert result.mean_regret.lower > 0.08
    assert result.max_regret.estimate == pytest.approx(1 / 4, abs=0.004)


def test_a_search_region_spans_the_range_and_keeps_to_ordinary_bids():
    region = Region.of(market_of("first_price", bids={"low": -5, "high": 1e6}).seats[0])
    shares = np.linspace(0, 1, 301)[:, None]
    bids = region.at(shares)
    assert (bids[0], bids[-1]) == (-5, 1e6)
    assert region.shares(bids) == pytest.approx(shares)
    assert ((bids >= 0) & (bids <= 1)).mean() > 0.3


@pytest.mark.parametrize(
    ("keys", "highs"),
    [
        ({"prior": [WEAK, {"kind": "uniform", "high": [3, 0.5]}]}, [[3, 1], [3, 1]]),
        ({"types": {"table": [[0.5, 4.0]]}}, [[1, 4], [1, 4]]),
        ({"bids": [{"high": 2}, {"high": [3, 4]}]}, [[2, 2], [3, 4]]),
        ({"model": [{"archetypes": [[1], [1]]}, {"archetypes": [[5], [1]]}]}, [[5], [1]]),
    ],
)
def test_the_range_of_each_seat(keys, highs):
    seats = market_of("first_price", items=2, **keys).seats
    assert [seat.accepted_reports.high.tolist() for seat in seats] == highs


@pytest.mark.parametrize(
    ("bids", "message"),
    [
        ({"low": 2}, "bids.low, 2, is above bids.high, 1"),
        ({"high": [1, 2]}, "bids.high: needs one number, or a list of 1"),
        ({"high": float("inf")}, "bids.high: .*must be finite"),
        ({"max": 1}, "unknown key 'max'"),
        ({}, "needs the key 'low' or 'high'"),
        ([{"high": 1}, {"high": -1}], "bidder 1: bids.low, 0, is above"),
        ([{"high": 1}] * 3, r"3 \[\[bids\]\] tables for 2 bidders"),
    ],
)
def test_a_bad_range_is_refused(bids, message):
    with pytest.raises(InputError, match=message):
        market_of("first_price", bids=bids)
