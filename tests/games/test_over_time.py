"""Games over time, against regrets that were derived by hand."""

import numpy as np
import pytest

from rlamech import InputError, Scenario, load_scenario
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.experiments import audit
from rlamech.experiments.benchmarks.over_time import ROWS, MarkedDown, PaidForTomorrow
from rlamech.experiments.benchmarks.refitting import refitting_scenario
from rlamech.games.sale import truthful_sale
from rlamech.scenario.description import assemble
from rlamech.scenario.strategies import UserStrategy
from support import (
    assert_finds,
    assert_mean,
    first_price,
    highest,
    said,
    second_price,
    uniform_scenario,
    view_of,
)


def gains(scenario, lie):
    view = view_of(scenario)
    return view.utility_of(UserStrategy.of(lie)) - view.utility_of(None)


def revenues(scenario, strategies):
    view = view_of(scenario, strategies)
    offers = view.play()[0].outcomes(range(view.side.market.bidders))
    return sum(paid for _, paid in offers)


@pytest.mark.parametrize("name", [name for name in ROWS if name != "attendance"])
def test_revenue_is_as_derived(name):
    row = ROWS[name]
    for strategies, revenue in ((row.stated, row.revenue), (row.equilibrium, row.its_revenue)):
        if revenue is not None:
            assert_mean(revenues(row.scenario, strategies), revenue)


@pytest.mark.parametrize(
    "name", ["marked down", "learned reserve", "half a learned reserve", "budget for two"]
)
def test_a_lone_buyers_best_plan_gains_her_regret(name):
    assert_mean(gains(ROWS[name].scenario, ROWS[name].equilibrium), ROWS[name].mean)


def test_the_price_that_is_shown_is_worth_what_was_derived():
    def wait(values, shown):
        return np.minimum(values / 2, shown[0][:, 1:]) if shown else 0 * values

    assert_mean(gains("sequential_first_price", wait), 7 / 48)


@pytest.mark.parametrize(
    ("name", "budget", "share"),
    [
        ("price shown", 150_000, 0.85),
        ("marked down", 100_000, 0.85),
        ("two-unit clock", 100_000, 0.8),
    ],
)
def test_a_short_audit_finds_most(name, budget, share):
    result = audit(ROWS[name].scenario, budget=budget)
    assert_finds(result.mean_regret, ROWS[name].mean, share)
    assert_finds(result.max_regret, ROWS[name].max, 0.7)
    assert result.max_regret.upper is None


@pytest.mark.parametrize("name", ["english", "unseen values", "private context"])
def test_a_short_audit_accuses_no_truthful_game(name):
    regret = audit(ROWS[name].scenario, budget=60_000).figures.regret
    assert not regret.found
    assert not regret.suspected


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
def test_an_audit_matches_the_known_regret(name):
    """`rlamech benchmark over-time` does this at the default budget, which is larger."""
    row, is_small = ROWS[name], 0 < (ROWS[name].mean or 1) < 0.02
    budget = 300_000 if not row.max else 8_000_000 if is_small else 4_000_000
    result = audit(row.scenario, budget=budget, strategies=row.stated)
    for found, known in ((result.mean_regret, row.mean), (result.max_regret, row.max)):
        if known is not None:
            assert found.lower <= known * 1.0005  # some are rounded
        if known:
            assert found.estimate == pytest.approx(known, rel=0.05 if is_small else 0.03)
    if row.revenue is not None:
        play = result.figures.strategic_play or result.figures.truthful_play
        error = (play.revenue.upper - play.revenue.lower) / 3.92
        assert play.revenue.estimate == pytest.approx(row.revenue, abs=4 * error + 5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if row.equilibrium])
def test_no_equilibrium_is_accused(name):
    result = audit(ROWS[name].scenario, budget=400_000, strategies=ROWS[name].equilibrium)
    assert not result.figures.regret.found
    assert not result.figures.regret.suspected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["price shown", "common-value clock"])
def test_gradient_alone_finds_most(name):
    row = ROWS[name]
    result = audit(row.scenario, budget=1_500_000, learners=["gradient"], strategies=row.stated)
    assert_finds(result.mean_regret, row.mean, 0.85)


def test_the_trap_of_unseen_values_is_a_trap_only_for_one_who_knows_them():
    known = uniform_scenario(PaidForTomorrow, 1, repeat={"rounds": 2, "values": "fixed"})
    assert audit(known, budget=60_000).mean_regret.lower > 0.01


@pytest.mark.slow
def test_the_worst_type_is_not_told_her_later_values():
    """Each round gains v²/4. So the top type gains 1/4 today, and 1/12 on each later day."""
    scenario = uniform_scenario("first_price", repeat={"rounds": 3})
    result = audit(scenario, budget=300_000)
    assert_finds(result.mean_regret, 3 / 12)
    assert_finds(result.max_regret, 1 / 4 + 2 / 12, 0.6)
    assert "her values are new, and unseen until then" in said(result)


def test_rounds_are_discounted():
    repeat = {"rounds": 3, "values": "fixed", "discount": 0.5}
    scenario = uniform_scenario("first_price", repeat=repeat)
    assert_mean(gains(scenario, lambda values: values / 2), 1.75 / 12)
    assert_mean(revenues(scenario, None), 1.75 * 2 / 3)


@pytest.mark.parametrize(("shows", "width"), [("outcome", 2), ("price", 3), ("bids", 6)])
def test_she_is_shown_what_the_scenario_says_and_no_more(shows, width):
    seen = []

    def watch(values, shown):
        seen.append((values, shown))
        return values

    repeat = {"rounds": 2, "shows": shows, "budget": [0.5, 9, "inf"]}
    view = view_of(uniform_scenario("first_price", 3, repeat=repeat), count=200)
    view.play(UserStrategy.of(watch))
    (first, nothing), (second, (row,)) = seen
    bids = np.hstack([np.minimum(first, 0.5), *(own.latent for own in view.rivals.values())])
    won = bids.argmax(axis=1) == 0
    expected = np.column_stack([won, won * bids[:, 0], bids.max(axis=1), bids])[:, :width]
    assert nothing == []
    assert not np.array_equal(first, second)
    assert row == pytest.approx(np.column_stack([expected, 0.5 - expected[:, 1]]))


def test_no_one_spends_more_than_her_budget():
    scenario = uniform_scenario("first_price", 2, 3, repeat={"rounds": 6, "budget": 1.5})
    ((_, paid),) = view_of(scenario, count=500).play()[0].outcomes([0])
    assert paid.max() == pytest.approx(1.5)


def test_a_budget_buys_all_that_it_can_pay_for():
    rule, prior = {"kind": "posted_prices", "prices": [0.1]}, {"kind": "uniform", "low": 0.2}
    scenario = uniform_scenario(rule, 1, prior=prior, repeat={"rounds": 4, "budget": 0.3})
    assert revenues(scenario, None) == pytest.approx(0.3)


def test_a_tie_is_drawn_and_not_shared_where_a_later_round_follows():
    prior = {"kind": "discrete", "types": [[1.0]]}
    scenario = uniform_scenario("first_price", prior=prior, repeat={"rounds": 2, "budget": 1})
    ((table, paid),) = view_of(scenario, count=4_000).play()[0].outcomes([0])
    assert set(table[:, 0]) == {0, 1}
    assert_mean(table[:, 0], 1 / 2)
    assert (paid == 1).all()


def test_a_risk_averse_bidder_adds_up_the_utilities_of_the_rounds():
    keys = {"utility": {"kind": "cara", "aversion": 2.0}}
    once = gains(uniform_scenario("first_price", **keys), lambda values: values / 2)
    repeat = {"rounds": 2, "values": "fixed"}
    twice = gains(uniform_scenario("first_price", repeat=repeat, **keys), lambda values: values / 2)
    assert twice == pytest.approx(2 * once)


def test_efficiency_counts_those_who_came_in_every_round():
    prior = {"kind": "uniform", "attendance": 0.5}
    scenario = uniform_scenario("second_price", 3, prior=prior, repeat={"rounds": 2})
    figures = audit(scenario, budget=40_000).figures
    assert figures.efficiency.estimate == 1
    assert not figures.regret.found
    most = 2 * (3 / 8 * 1 / 2 + 3 / 8 * 2 / 3 + 1 / 8 * 3 / 4)
    assert figures.welfare.estimate == pytest.approx(
        most, abs=figures.welfare.upper - figures.welfare.lower
    )


def test_regret_is_that_of_a_bidder_who_came():
    view = view_of(ROWS["attendance"].scenario)
    view = view.with_types(np.ones((len(view), 1)))
    assert_mean(view.utility_of(UserStrategy.of(lambda values: values / 2)), 27 / 128)


@pytest.mark.slow
def test_regret_by_context_shows_which_is_at_fault():
    """At 1.5 she gains v²/12. At 0.5 she gains v²/4 up to v = 1/2, and then v - 1/4 - 3v²/4."""
    result = audit(ROWS["public context"].scenario, budget=400_000)
    rows = {row.context: row for row in result.figures.regret.by_context}
    for name, known in (("1.5", 1 / 36), ("0.5", 1 / 24)):
        error = (rows[name].gain.upper - rows[name].gain.lower) / 3.92
        assert 0.9 * known - 4 * error < rows[name].gain.estimate < known + 4 * error
        assert rows[name].share == pytest.approx(0.5, abs=0.02)
    assert "All see it before they bid" in said(result)
    assert result.plot("contexts").axes


def slots(rng, count):
    return np.sort(rng.random((count, 2)), axis=1)[:, ::-1]


def vcg_for_slots(bids, rng, context):
    """Three bidders, two slots with these click rates. The allocation is her clicks."""
    ranks = (-bids[..., 0]).argsort(axis=1).argsort(axis=1)
    ordered, rates = -np.sort(-bids[..., 0], axis=1), np.pad(context, ((0, 0), (0, 1)))
    harms = (rates[:, :2] - rates[:, 1:]) * ordered[:, 1:]
    prices = np.column_stack([harms.sum(axis=1), harms[:, 1], 0 * harms[:, 1]])
    return np.take_along_axis(rates, ranks, 1)[..., None], np.take_along_axis(prices, ranks, 1)


def test_vcg_is_not_accused_where_each_query_has_its_own_click_rates():
    rule = {"python": vcg_for_slots, "symmetric": True}
    scenario = uniform_scenario(rule, 3, supply=2, context=slots)
    regret = audit(scenario, budget=80_000).figures.regret
    assert not regret.found
    assert not regret.suspected


@pytest.mark.parametrize("public", [True, False])
def test_a_draw_and_a_utility_meet_the_context_that_the_mechanism_does(public):
    def draw(rng, count, context):
        return rng.random((count, 2, 1)) * context[:, None]

    def utility(values, allocation, payments, context):
        return context[:, 0] * payments

    context = {"table": [[1.0], [3.0]], "public": public}
    scenario = Scenario(bidders=2, prior=draw, mechanism=first_price, context=context)
    view = view_of(scenario, count=300)
    contexts = view.batch.contexts[0]
    assert (view.types.latent <= contexts).all()
    assert view.types.latent.max() > 2
    assert (view.types.context is not None) == public

    def charge(bids, rng, context):
        return highest(bids), np.broadcast_to(context, bids.shape[:2])

    scenario = uniform_scenario(charge, context=context, utility=utility, repeat={"rounds": 2})
    view = view_of(scenario, count=300)
    assert view.utility_of(None) == pytest.approx((view.batch.contexts[..., 0] ** 2).sum(axis=0))


def fee_market(bids, rng):
    """A bid is a cap and a tip. The base fee is 0.2, and the highest tip that fits is paid."""
    tips = np.minimum(bids[..., 1:], bids[..., :1] - 0.2)
    won = highest(tips) * (tips >= 0)
    return won, (won * (0.2 + tips)).sum(axis=2)


def test_a_bid_need_not_be_a_type():
    """Alone, she tips 0.1 for nothing. So she loses min(v - 0.2, 0.1) where v is above 0.2."""
    bids = {"size": 2, "truthful": lambda values: np.hstack([values, 0 * values + 0.1])}
    result = audit(uniform_scenario(fee_market, 1, bids=bids), budget=100_000)
    assert_finds(result.mean_regret, 0.075)
    assert_finds(result.max_regret, 0.1)
    assert "play as bids.truthful does" in said(result)
    no_tip = audit(
        uniform_scenario(fee_market, 1, bids=bids),
        budget=40_000,
        strategies=lambda values: np.hstack([values, 0 * values]),
    )
    assert not no_tip.figures.regret.found


def test_the_play_that_the_rules_intend_is_what_revenue_and_regret_start_from():
    scenario = uniform_scenario(first_price, bids={"truthful": lambda values: values / 2})
    figures = audit(scenario, budget=60_000).figures
    assert not figures.regret.found
    assert figures.revenue.estimate == pytest.approx(
        1 / 3, abs=figures.revenue.upper - figures.revenue.lower
    )


def test_clinching_charges_what_vickrey_does():
    clock = uniform_scenario("clinching", 3, 3, supply=4, prior={"kind": "uniform", "sorted": True})
    ours, theirs = (
        view_of(clock.updated({"mechanism.kind": kind}), count=500).play()[0].outcomes(range(3))
        for kind in ("clinching", "vickrey")
    )
    for (won, paid), (expected, price) in zip(ours, theirs, strict=True):
        assert np.array_equal(won, expected)
        assert paid == pytest.approx(price)


def test_a_dutch_clock_is_the_first_price_auction():
    sealed = load_scenario("dutch").updated({"mechanism.kind": "first_price"})
    assert np.array_equal(revenues("dutch", None), revenues(sealed, None))


@pytest.mark.slow
def test_a_seller_who_refits_her_prior_can_be_played():
    never, refits = (
        audit(refitting_scenario(weight=weight), budget=300_000).mean_regret for weight in (1e12, 2)
    )
    assert refits.lower > 3 * never.estimate


def test_a_game_of_a_thousand_rounds_can_be_played_by_a_strategy_that_recalls_them_all():
    lengths = []

    def recall(values, shown):
        lengths.append(len(shown))
        return values

    view = view_of(uniform_scenario("second_price", repeat={"rounds": 1_100}), {0: recall}, 8)
    assert_mean(view.utility_of(None), 1_100 / 6, errors=6)
    assert lengths == list(range(1_100))


HALF_COME, SELLER = {"kind": "uniform", "attendance": 0.5}, {"kind": "cost"}


def sometimes(*values):
    return {"kind": "discrete", "types": [[value] for value in values], "attendance": 0.5}


@pytest.mark.parametrize(
    ("rule", "keys", "revenue", "welfare"),
    [
        (
            "double_auction",
            {"prior": [sometimes(1) | {"attendance": 1}, sometimes(0.2)], "utility": [{}, SELLER]},
            0,
            0.8 / 2,
        ),
        (
            {"kind": "procurement", "price": "second"},
            {"prior": sometimes(0.5, 1), "utility": SELLER},
            -(0.875 / 4 + 1 / 2),
            -(0.625 / 4 + 0.75 / 2),
        ),
        (
            {"kind": "procurement", "price": "second", "reserve": 2},
            {"prior": HALF_COME, "utility": SELLER},
            -(2 / 2 + 2 / 3 / 4),
            -(1 / 4 + 1 / 12),
        ),
        ("second_price", {"prior": sometimes(1, 2), "bids": {"low": 1}}, 1.25 / 4, 1.1875),
        (second_price, {"prior": sometimes(1, 2), "bids": {"low": 1}}, 1.25 / 4, 1.1875),
        ({"kind": "posted_prices", "prices": [0]}, {"prior": HALF_COME}, 0, 3 / 8),
        ("myerson", {"prior": sometimes(2, 3)}, 2 / 2 + 2.5 / 4, 2.5 / 2 + 2.75 / 4),
        ("english", {"prior": HALF_COME}, 1 / 12, 1 / 4 + 1 / 6),
    ],
)
def test_one_who_stays_away_neither_wins_nor_supplies_nor_sets_a_price(
    rule, keys, revenue, welfare
):
    market, rng = assemble(uniform_scenario(rule, **keys)).market, stream(0, "absent")
    sale = truthful_sale(AuctionBatch(market, 20_000, rng), market.draw_types(rng, 20_000))
    settled = zip(market.seats, sale.types, sale.offers, strict=True)
    values, payments, _ = np.sum(
        [s.utility.settle(own, *offer) for s, own, offer in settled], axis=0
    )
    assert_mean(payments, revenue)
    assert_mean(values, welfare)


def test_a_rule_that_cannot_leave_her_out_is_refused():
    def lottery(bids, rng):
        won = rng.integers(2, size=(len(bids), 1)) == [0, 1]
        return won[..., None], 0 * bids[..., 0]

    with pytest.raises(InputError, match="stayed away, and yet the mechanism let her win"):
        audit(uniform_scenario(lottery, prior=HALF_COME), budget=10_000)
    with pytest.raises(InputError, match="solved for bidders who all come"):
        uniform_scenario("optimal_bic", prior=sometimes(2, 3))


def test_an_overdrawn_budget_and_a_class_that_is_never_repeated_bring_warnings():
    def entry_fee(bids, rng):
        return highest(bids), 0 * bids[..., 0] + 0.4

    overdrawn = audit(
        uniform_scenario(entry_fee, repeat={"rounds": 2, "budget": 0.5}), budget=4_000
    )
    assert "charged 0.3 more than was left of her budget" in said(overdrawn)
    assert "there is no [repeat]" in said(audit(uniform_scenario(MarkedDown, 1), budget=4_000))
    within = audit("budgets", budget=2_000)
    assert not within.figures.warnings


@pytest.mark.slow
def test_a_repeated_pipeline_is_found_to_have_the_regret_of_its_rounds():
    keys = {"model": {"family": "topics", "rank": 2, "seed": 3}, "protocol": {"queries": 5}}
    once = uniform_scenario("second_price", 3, 12, types={"error": 0.6}, **keys)
    sealed, twice = (
        audit(each, budget=1_000_000).mean_regret
        for each in (once, once.updated({"repeat.rounds": 2}))
    )
    assert twice.estimate > 0.9 * 2 * sealed.lower
