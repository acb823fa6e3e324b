"""Bidders from a log: whole auctions, values from first-price bids, and what is checked."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rlamech import InputError, Scenario
from rlamech.agents import Shade
from rlamech.agents.bidder import Deviation, TypeDraw
from rlamech.deviations.party import Party
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments import AuditResult, audit, evaluate, replay
from rlamech.experiments.benchmarks.decisions import recovered_revenue
from rlamech.scenario.description import as_market, assemble
from support import ranked, run_json, said, second_price, sold_at

FIRST = {"logged_under": "first_price"}


def frame(auctions, **columns):
    """An auction with no bid has one empty row."""
    return pd.DataFrame(
        {"auction": number, "bidder": f"b{seat}", "bid": bid}
        | {name: column[number] for name, column in columns.items()}
        for number, bids in enumerate(auctions)
        for seat, bid in enumerate(bids if len(bids) else [np.nan])
    )


def auction(log, bidders=3, mechanism="second_price", options=None, keys=None, **prior):
    prior = {"kind": "empirical", "types": {"file": log, **(options or {})}, **prior}
    rule = {"kind": mechanism} if isinstance(mechanism, str) else mechanism
    return Scenario(bidders=bidders, prior=prior, mechanism=rule, **(keys or {}))


def reserve(amount):
    return {"kind": "second_price", "reserve": amount}


def revenue(scenario, budget=400_000):
    return audit(scenario, budget=budget, learners=["fixed"]).figures.revenue


def warnings(scenario):
    return " ".join(assemble(scenario).sources.warnings)


def replayed(auctions, floor=0.0):
    tops = np.array([sorted([*bids, 0, 0])[-2:] for bids in auctions])
    return np.maximum(tops[:, 0], floor) * (tops[:, 1] >= floor)


def half_second(bids, rng):
    return sold_at(bids, ranked(bids, 2) / 2)


RNG = np.random.default_rng(0)
TOGETHER = RNG.lognormal(size=(3_000, 1)) * RNG.uniform(0.8, 1.2, (3_000, 3))
UNEVEN = [RNG.random(count) for count in RNG.integers(0, 5, 400)]


@pytest.mark.parametrize("floor", [0.0, 1.5, 3.0])
def test_bids_that_go_together_earn_what_a_replay_does(floor):
    """Revenue is measured on at least 25,000 draws."""
    found, prices = revenue(auction(frame(TOGETHER), 3, reserve(floor))), replayed(TOGETHER, floor)
    assert found.estimate == pytest.approx(prices.mean(), abs=4 * prices.std() / 25_000**0.5)
    assert 1 < (found.upper - found.lower) / (2 * 1.96 * stats.sem(prices)) < 1.25


def test_pooling_them_is_asked_for_and_warned_of():
    pooled = auction(frame(TOGETHER), independent=True)
    assert "go together, with a correlation of 0.9" in warnings(pooled)
    assert revenue(pooled).estimate < 0.85 * replayed(TOGETHER).mean()
    assert "prior.reduce pools them" in warnings(auction(frame(TOGETHER), reduce=8))
    with pytest.raises(InputError, match="reduce pools the bids"):
        assemble(auction(frame(TOGETHER), reduce=8, independent=False))


def test_independent_bids_are_pooled_and_their_interval_covers():
    """Two uniform bidders earn 1/3, with a variance of 1/18. The interval is that of 50 auctions,
    plus at most 1.96²/50 for a rare draw."""
    logs = (frame(np.random.default_rng(seed).random((50, 2))) for seed in range(20))
    found = [revenue(auction(log, 2, independent=True), 20_000) for log in logs]
    assert sum(each.lower < 1 / 3 < each.upper for each in found) >= 17  # or else p < 0.02
    assert (
        np.mean([each.upper - each.lower for each in found])
        < 3.92 * (1 / 18 / 50) ** 0.5 + 3.84 / 50
    )


def test_four_bids_say_little():
    found = revenue(auction(frame([[62.5, 55], [48, 71]]), 3, "first_price"), 20_000)
    assert found.lower < 55
    assert found.upper > 71


@pytest.mark.parametrize("mechanism", [reserve(0.3), second_price])
def test_each_auction_keeps_its_number_of_bidders(mechanism):
    prices = replayed(UNEVEN, 0.3 if isinstance(mechanism, dict) else 0.0)
    figures = audit(auction(frame(UNEVEN), 4, mechanism), budget=400_000).figures
    assert figures.revenue.estimate == pytest.approx(prices.mean(), abs=4 * 0.3 / 20_000**0.5)
    assert (figures.regret.max.estimate, figures.warnings) == (0, [])
    assert "more than 3 bidders" in warnings(auction(frame(UNEVEN), 3))


def test_a_repeated_auction_draws_one_for_each_round():
    scenario = auction(frame(UNEVEN), 4, reserve(0.3), keys={"repeat": {"rounds": 3}})
    expected = 3 * replayed(UNEVEN, 0.3).mean()
    assert revenue(scenario, 200_000).estimate == pytest.approx(
        expected, abs=4 * 0.52 / 10_000**0.5
    )


@pytest.mark.parametrize("threat", [{"notion": "ex-post"}, {"identities": 2}])
def test_empty_seats_give_no_false_gain(threat):
    assert not audit(auction(frame(UNEVEN), 4), budget=60_000, **threat).max_regret.estimate


def test_named_columns_reach_the_mechanism_with_their_own_bids():
    def floored(bids, rng, context):
        floors = context[:, 1, None, None]
        won, paid = sold_at(bids, np.maximum(ranked(bids, 2), floors))
        is_sold = ranked(bids, 1) >= floors
        return won * is_sold, paid * is_sold[..., 0]

    floors = TOGETHER[:500].mean(axis=1) * 1.1
    scenario = auction(frame(TOGETHER[:500], floor=floors), 3, floored, {"context": ["floor"]})
    prices = replayed(TOGETHER[:500], floors)
    assert revenue(scenario).estimate == pytest.approx(
        prices.mean(), abs=4 * prices.std() / 20_000**0.5
    )


@pytest.mark.parametrize("auctions", [TOGETHER[:200], [bids for bids in UNEVEN if len(bids)]])
def test_searches_and_judges_meet_no_auction_in_common(auctions):
    market = as_market(auction(frame(auctions), 4 if len(auctions) > 200 else 3))
    seat, lie = market.seats[0], Deviation(Party.of(0), Shade(0.5))
    searched = GameView.draw(Side.of(market, 0, {}), 20_000, np.random.default_rng(0)).type_params
    judged, played = (TypeDraw((0,), 40_000).type_params(seat, 0, own) for own in (lie, None))
    searched, judged, played = (set(own[:, 0]) for own in (searched, judged, played))
    assert not searched & judged
    assert searched | judged == played == set(np.concatenate(auctions))


def test_the_luck_of_a_small_log_proves_no_lie():
    """Half-bid pricing is BIC, so shading loses. On some logs it happens to gain."""

    def half(bids, rng):
        return sold_at(bids, bids / 2)

    logs = (frame(np.random.default_rng(seed).random((40, 2))) for seed in range(6))
    gains = [
        evaluate(auction(log, 2, half, independent=False), "shade:0.9", budget=400_000)
        for log in logs
    ]
    assert max(gain.estimate for gain in gains) > 0.003
    assert max(gain.lower for gain in gains) < 0


def test_where_the_log_limits_a_proof_the_verdict_asks_for_a_longer_one():
    log = frame(np.random.default_rng(0).random((40, 2)))
    result = audit(auction(log, 2, {"kind": "second_price"}, independent=False), budget=20_000)
    assert "A longer log can see smaller gains." in " ".join(result.summary().split())


def test_a_result_without_the_key_log_is_replayed_on_pooled_bids():
    result = audit(auction(frame(UNEVEN), 2, "first_price", independent=True), budget=100_000)
    stored = result.to_dict()
    del stored["log"], stored["scenario"]["prior"]["independent"]
    assert replay(AuditResult(stored), budget=20_000) == replay(result, budget=20_000)


@pytest.mark.parametrize(
    ("prices", "prior", "mechanism", "expected"),
    [
        (replayed(TOGETHER), {}, "first_price", "The second-price rule reproduces 100.0%"),
        (TOGETHER.max(axis=1), {}, "first_price", 'Set prior.logged_under = "first_price"'),
        (replayed(TOGETHER), FIRST, "first_price", 'Set prior.logged_under = "second_price"'),
        (replayed(TOGETHER) / 2, {}, half_second, "The scenario's rule reproduces 100.0%"),
        (replayed(TOGETHER) / 2, {}, "first_price", "the second-price rule reproduces only"),
    ],
)
def test_prices_are_checked_against_the_rule(prices, prior, mechanism, expected):
    log = frame(TOGETHER[:300], price=prices)
    sources = assemble(auction(log, 3, mechanism, **prior)).sources
    assert expected in " ".join([*sources.caveats, *sources.warnings])


def uniform_bids(counts, seed=0):
    """With n uniform bidders, each bids (n − 1)/n of her value."""
    rng = np.random.default_rng(seed)
    return [rng.random(count) * (count - 1) / count for count in counts]


def assert_predicts(scenario, truth, width):
    """It is within twice the reach of an interval that is no wider than `width`."""
    found = revenue(scenario, 2_000_000)
    assert abs(found.estimate - truth) < found.upper - found.lower < width * abs(truth)
    assert not warnings(scenario)


def test_first_price_bids_predict_second_price_revenue():
    log = frame(uniform_bids([2] * 5_000))
    assert_predicts(auction(log, 2, **FIRST), 1 / 3, 0.03)
    more = auction(log, 4, **FIRST)
    assert "in the log 2 could bid, and here bidders = 4" in warnings(more)
    found = revenue(more)
    assert abs(found.estimate - 3 / 5) < found.upper - found.lower < 0.03


def test_numbers_of_bidders_and_a_scale_are_allowed_for():
    counts, scales = np.tile([2, 3, 5], 1_000), np.random.default_rng(1).uniform(50, 150, 3_000)
    log = frame(map(np.multiply, uniform_bids(counts), scales), appraisal=scales)
    scenario = auction(log, 5, options={"scale": "appraisal"}, **FIRST)
    assert_predicts(scenario, 100 * (1 / 3 + 1 / 2 + 2 / 3) / 3, 0.05)


def test_asks_give_costs():
    """Each of three asks (1 + 2c)/3. The second-lowest cost is 1/2."""
    log = frame((1 + 2 * np.random.default_rng(0).random((3_000, 3))) / 3)
    rule, keys = {"kind": "procurement", "price": "second"}, {"utility": {"kind": "cost"}}
    assert_predicts(auction(log, 3, rule, keys=keys, **FIRST), -1 / 2, 0.03)


@pytest.mark.parametrize("has_failed_auctions", [True, False])
def test_a_reserve_that_was_in_force(has_failed_auctions):
    """Above a reserve r, each of two bids (v² + r²)/2v. A reserve s earns 1/3 + s² − 4s³/3."""
    values = np.random.default_rng(0).random((6_000, 2))
    auctions = [(own**2 + 0.3**2)[own > 0.3] / (2 * own[own > 0.3]) for own in values]
    log = frame(bids for bids in auctions if has_failed_auctions or len(bids))
    assert_predicts(auction(log, 2, reserve(0.5), logged_reserve=0.3, **FIRST), 5 / 12, 0.08)
    lower = auction(log, 2, reserve(0.2), logged_reserve=0.3, **FIRST)
    assert "had a reserve of 0.3, and this rule accepts" in warnings(lower)


@pytest.mark.parametrize(
    ("auctions", "prior", "expected"),
    [
        (TOGETHER, {}, "go together"),
        (
            np.where(RNG.random((2_000, 2)) < 0.5, 1, 0) + RNG.random((2_000, 2)) / 5,
            {},
            "best response",
        ),
        ([RNG.random(count) for count in [2, 5] * 1_000], {}, "differ with the number"),
        (uniform_bids([2, 6] * 500), {"logged_reserve": 0}, "number of bids varies"),
    ],
)
def test_bids_that_contradict_the_model_are_warned_of(auctions, prior, expected):
    assert expected in warnings(auction(frame(auctions), 6, **FIRST, **prior))


def test_a_reserve_that_was_not_stated_is_noticed():
    values = np.random.default_rng(0).random((2_000, 3))
    seen = [own[own > 0.5] for own in values]
    shaded = [own - (own**3 - 0.5**3) / (3 * own**2) for own in seen if len(own)]
    assert "set prior.logged_reserve" in warnings(auction(frame(shaded), **FIRST))
    assert "seems to have had a reserve of 0.5" in warnings(auction(frame(seen)))
    assert not warnings(auction(frame(seen), 3, reserve(0.6)))


def test_unequal_bidders_and_asks_that_are_taken_for_bids_are_noticed():
    bids = np.random.default_rng(0).random((500, 2)) * [0.6, 0.8]
    assert "The bidders are not alike" in warnings(auction(frame(bids), 2, **FIRST))
    assert '"cost"' in warnings(auction(frame(TOGETHER[:50], price=TOGETHER.min(axis=1))))


def test_one_mistyped_bid_does_not_decide_the_welfare():
    bids = np.array(uniform_bids([2] * 2_000))
    bids[7, 0] = 4.0
    figures = audit(auction(frame(bids), 2, **FIRST), budget=200_000).figures
    assert "as far out as 4," in figures.warnings[0]
    assert (
        abs(figures.welfare.estimate - 2 / 3) < figures.welfare.upper - figures.welfare.lower < 0.06
    )


def test_bids_out_of_proportion_to_the_scale_are_warned_of():
    log = frame(uniform_bids([3] * 1_000), appraisal=np.linspace(1, 2, 1_000))
    assert "more slowly" in warnings(auction(log, options={"scale": "appraisal"}, **FIRST))


def test_sound_logs_are_seldom_warned_of():
    """Four tests at 0.1% each would warn on two of 40 logs with a chance of about 1%."""
    logs = (
        frame(np.round(bids, 2) for bids in uniform_bids([2, 3, 4] * 100, seed))
        for seed in range(40)
    )
    assert sum(bool(warnings(auction(log, 4, **FIRST))) for log in logs) <= 1


@pytest.mark.parametrize(
    ("log", "prior", "expected"),
    [
        (frame(uniform_bids([2] * 10)), {}, "at least 50 bids"),
        (frame(RNG.random((100, 1))), {}, "needs the losing bids too"),
        (pd.DataFrame({"bid": RNG.random(100)}), {}, "no column names the auctions"),
        (frame(uniform_bids([3] * 50)), {"logged_bidders": 2}, "an auction has 3 bids"),
        (frame(uniform_bids([3] * 50)), {"logged_reserve": 5}, "reserve"),
    ],
)
def test_logs_that_cannot_give_values_are_refused(log, prior, expected):
    with pytest.raises(InputError, match=expected):
        assemble(auction(log, **FIRST, **prior))


@pytest.mark.slow
@pytest.mark.parametrize(("values", "bidders"), [("uniform", 2), ("lognormal", 5)])
def test_the_interval_of_recovered_revenue_covers(values, bidders):
    """Over 200 logs, a coverage of 95% has a standard error of 1.5%."""
    found = recovered_revenue(values, bidders, 200)
    assert found["covered"] == pytest.approx(0.95, abs=0.046)
    assert abs(found["bias"]) + 2 * found["standard deviation"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["", 'logged_under = "first_price",'])
def test_ray_gives_the_same_figures(prior, tmp_path, capsys):
    frame(uniform_bids([2, 3] * 100)).to_csv(tmp_path / "log.csv", index=False)
    (file := tmp_path / "log.toml").write_text(
        f'bidders = 3\nprior = {{ {prior} kind = "empirical", types = "log.csv" }}\n'
        'mechanism.kind = "first_price"'
    )
    command = ["audit", file, "--budget", 300_000, "--play", "equilibrium"]
    here = run_json(capsys, *command, "--local")
    assert "from a log" in said(AuditResult(here)) or prior
    assert here == run_json(capsys, *command, "--workers", 2)
