"""Rings and false names."""

import re

import numpy as np
import pytest

from rlamech import InputError, load_scenario
from rlamech.agents.arena import Arena
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.fixed import OwnFit
from rlamech.deviations.party import Party, Threat
from rlamech.deviations.side import Side
from rlamech.experiments import audit, load_result, overview, replay
from rlamech.experiments.benchmarks.guarantees import known_gains
from rlamech.scenario.description import assemble
from support import (
    assert_finds,
    assert_mean,
    first_price,
    highest,
    said,
    second_price,
    uniform_scenario,
)

BUDGET = 400_000


def rebates(bids, rng):
    """Second price, and each bidder is paid 0.1 for coming."""
    won, paid = second_price(bids, rng)
    return won, paid - 0.1


def test_a_ring_keeps_its_second_bid_out(tmp_path):
    result = audit(uniform_scenario("second_price", 3), budget=1_000_000, coalition=2, out=tmp_path)
    assert_finds(result.mean_regret, 1 / 12)
    assert_finds(result.max_regret, 1 / 2)
    figures = load_result(tmp_path).to_dict()
    assert [ring["members"] for ring in figures["regret"]["by_ring"]] == [[0, 1]]
    assert (figures["regret"]["coalition"], figures["witnesses"][0]["party"]) == (2, [0, 1])
    assert "--coalition 2" in " ".join(
        re.sub("<.*?>", "", (tmp_path / "report.html").read_text()).split()
    )
    again = replay(tmp_path, seed=1, budget=50_000)["gain"]
    assert again["lower"] < figures["witnesses"][0]["gain"] < again["upper"]


def test_a_ring_of_everyone_pays_nothing():
    result = audit(uniform_scenario("second_price", 3), budget=BUDGET, coalition=3)
    assert_finds(result.mean_regret, 1 / 2)


def test_a_ring_chooses_who_bids_item_by_item():
    result = audit(uniform_scenario("second_price", 3, 8), budget=BUDGET, coalition=2)
    assert_finds(result.mean_regret, 8 / 12, 0.85)


def test_sellers_collude_too():
    """Alone against a reserve of 1, two suppliers are paid 1 in place of the higher cost."""
    scenario = load_scenario("procurement").updated({"mechanism.price": "second"})
    result = audit(scenario, budget=BUDGET, coalition=2)
    assert_finds(result.mean_regret, 1 / 3)
    assert not result.to_dict()["warnings"]


def test_a_buyer_and_a_seller_gain_nothing_where_all_trades_are_made():
    assert not audit("double_auction", budget=BUDGET, coalition=2).to_dict()["regret"]["found"]


def test_a_ring_adds_utilities_that_are_not_linear():
    """The winner's √(v₁ - v₂) becomes √v₁, and the means are 8/15 and 4/5."""
    scenario = load_scenario("risk_averse").updated({"mechanism.kind": "second_price"})
    result = audit(scenario, budget=BUDGET, coalition=2)
    assert_finds(result.mean_regret, 4 / 5 - 8 / 15)
    assert "no split of it may please them all" in said(result)


def test_a_ring_pools_its_signals(tmp_path):
    """Bidding their signals, they pay the lower one. Together they pay nothing."""
    result = audit("wallet", budget=BUDGET, coalition=2, out=tmp_path)
    assert_finds(result.mean_regret, 1 / 3)
    assert replay(tmp_path, budget=20_000)["gain"]["lower"] > 1 / 3


@pytest.mark.parametrize(("bidders", "pair"), [(3, [0, 2]), (4, [1, 3]), (6, [2, 5])])
def test_it_finds_which_seats_should_join(bidders, pair):
    """Everyone is offered a share at a fixed price. One bidder can get another's price waived."""

    def auction(bids, rng):
        won = (bids > 0.5) / bidders
        paid = won[:, :, 0] / 2
        paid[:, pair[1]] -= 0.3 * (bids[:, pair[0], 0] == 0)
        return won, paid

    priors = [{"kind": "uniform", "high": 1 - seat / 100} for seat in range(bidders)]
    result = audit(uniform_scenario(auction, bidders, prior=priors), budget=600_000, coalition=2)
    figures = result.to_dict()
    assert [ring["members"] for ring in figures["regret"]["by_ring"] if ring["mean"]["lower"]] == [
        pair
    ]
    assert figures["witnesses"][0]["party"] == pair
    assert figures["auctions"] <= 600_000
    assert ("Of 15 rings that differ, 15 were tried" in said(result)) == (bidders == 6)


def test_a_false_name_gets_the_pair_for_nothing(tmp_path):
    result = audit("vcg_pair", budget=BUDGET, identities=2, out=tmp_path)
    assert_finds(result.mean_regret, 1 / 3)
    assert_finds(result.max_regret, 1 / 2, 0.8)
    assert "in a false one" in said(result)
    assert replay(tmp_path, budget=20_000)["gain"]["lower"] > 0.4


def test_first_price_gives_a_false_name_no_more_than_shading():
    result = audit("first_price", budget=1_000_000, identities=2)
    assert_finds(result.mean_regret, 1 / 12)
    assert "using no false name" in result.to_dict()["witnesses"][0]["text"]


@pytest.mark.parametrize("notion", ["interim", "ex-post"])
@pytest.mark.parametrize(
    "scenario",
    [
        "second_price",
        "vickrey",  # two names win a first and a second unit, and not two first ones
        uniform_scenario("myerson"),
        uniform_scenario("vcg", 2, 2, valuation="unit_demand"),
        uniform_scenario({"kind": "posted_prices", "prices": 0.4}, 2, 2),
    ],
)
def test_no_false_name_is_invented(scenario, notion):
    regret = audit(scenario, budget=120_000, identities=2, notion=notion).to_dict()["regret"]
    assert not regret["found"]
    assert not regret["suspected"]


@pytest.mark.parametrize("names", [2, 4])
def test_each_name_adds_a_seat_and_the_truth_has_none(names):
    seen = set()

    def auction(bids, rng):
        seen.add(bids.shape[1])
        assert np.isfinite(bids).all()
        return rebates(bids, rng)

    result = audit(
        uniform_scenario({"python": auction, "symmetric": True}), budget=BUDGET, identities=names
    )
    assert seen == set(range(2, 2 + names))
    assert result.mean_regret.estimate == pytest.approx(0.1 * (names - 1), rel=0.01)
    assert result.to_dict()["budget_balance"]["worst"] == pytest.approx(-0.2, abs=0.02)


def test_she_need_not_use_a_name_that_costs_too_much():
    def fees(bids, rng):
        won, paid = first_price(bids, rng)
        return won, paid + 0.5

    result = audit(
        uniform_scenario({"python": fees, "symmetric": True}), budget=1_000_000, identities=2
    )
    assert_finds(result.mean_regret, 1 / 12, 0.8)


def test_each_name_is_asked_its_own_questions():
    keys = {
        "model": {"archetypes": np.linspace(0.5, 1, 50)[:, None]},
        "protocol": {"queries": 3, "noise": 0.01},
    }

    def auction(bids, rng):
        return np.zeros((*bids.shape[:2], 50)), np.full(bids.shape[:2], -1.0)

    result = audit(uniform_scenario(auction, items=50, **keys), budget=100_000, identities=2)
    lie = result.to_dict()["witnesses"][0]
    asked = [
        {row for row, at in zip(lie["questions"], lie["places"], strict=True) if at == place}
        for place in (0, 1)
    ]
    assert result.mean_regret.estimate == 1
    assert asked[0] != asked[1]


def test_an_absent_name_is_not_mapped_to_the_prior():
    """If it were, it would raise her price, and no lie could be as good as the truth."""
    keys = {"prior": {"kind": "discrete", "types": [[1.0], [2.0]]}, "robustify": {"delta": 0.1}}
    market = assemble(uniform_scenario("second_price", **keys)).market_for(Threat(identities=2))
    party = Side.of(market, Party.of(0, 0), {})
    view = BidderView.draw(party, 4_000, np.random.default_rng(0))
    assert_mean(view.utility(view.situation().report), 1 / 4)


def test_an_informed_ring():
    """Each item is theirs if their best beats the third bid, which is then all that they pay."""
    result = audit(
        uniform_scenario("first_price", 3), budget=1_500_000, coalition=2, notion="ex-post"
    )
    assert_finds(result.mean_regret, 1 / 4, 0.85)


def test_sellers_of_one_unit_take_no_false_name():
    result = audit("double_auction", budget=200_000, identities=2)
    assert [seat["bidder"] for seat in result.to_dict()["regret"]["by_bidder"]] == [0]
    assert result.mean_regret.lower <= 1 / 36
    assert "Sellers take none" in said(result)


def for_two(bids, rng):
    return highest(bids), bids[:, [1, 0], 0] * highest(bids)[:, :, 0]


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("first_price", {"coalition": 3}, "needs that many bidders, and this scenario has 2"),
        ("first_price", {"coalition": 0}, "coalition must be a whole number from 1"),
        ("first_price", {"identities": 2.5}, "identities must be a whole number"),
        ("first_price", {"coalition": 2, "identities": 2}, "one at a time"),
        ("first_price", {"learners": ["schemes"]}, "needs a coalition"),
        ("llg_nearest_vcg", {"identities": 2}, "fails with 4 bidders: .* three bidders"),
        (uniform_scenario(for_two), {"identities": 2}, "false names add seats, .* 3 bidders"),
    ],
)
def test_refusals_name_their_cause(scenario, options, message):
    with pytest.raises(InputError, match=message):
        audit(scenario, budget=50_000, **options)


def test_a_run_folder_does_not_resume_another_kind_of_lie(tmp_path):
    options = [{}, {"notion": "ex-post"}, {"identities": 2}, {"coalition": 2}]
    fresh = [audit("first_price", budget=30_000, **each).to_dict() for each in options]
    for _ in range(2):
        kept = [audit("first_price", budget=30_000, out=tmp_path, **each) for each in options]
        assert [result.to_dict() for result in kept] == fresh


@pytest.mark.slow
def test_every_known_gain_is_matched_at_the_default_budget():
    for name, row in known_gains().items():
        assert row["mean"] == pytest.approx(row["true_mean"], rel=0.03), name
        assert row["max"] == pytest.approx(row["true_max"], rel=0.03), name


def vickrey_for_two_units(bids, rng):
    """A bidder's j-th item is her j-th unit. She pays the bids of others that she displaces."""
    batch, bidders, wanted = bids.shape
    flat = bids.reshape(batch, -1) + 1e-12 * rng.random((batch, bidders * wanted))
    wins = (flat >= np.sort(flat)[:, -2:-1]).reshape(bids.shape)
    paid = [
        np.sort(np.delete(bids, seat, 1).reshape(batch, -1))[:, -2:].sum(1)
        - np.delete(bids * wins, seat, 1).sum((1, 2))
        for seat in range(bidders)
    ]
    return np.arange(wanted) < wins.sum(axis=2, keepdims=True), np.stack(paid, axis=1)


@pytest.mark.parametrize("items", [1, 2])
def test_the_user_says_that_items_are_units(items):
    def audited(**declared):
        mechanism = {"python": vickrey_for_two_units, "symmetric": True, **declared}
        prior = {"kind": "uniform", "sorted": True}
        scenario = uniform_scenario(mechanism, 3, items, supply=2, prior=prior)
        return audit(scenario, budget=200_000, identities=2)

    with pytest.raises(InputError, match=r"Set mechanism\.counts_units = true if"):
        audited()
    assert not audited(counts_units=True).to_dict()["regret"]["found"]


def test_the_user_says_what_a_second_copy_is_worth():
    def download(bids, rng):
        return bids > 0.5, (bids[:, :, 0] > 0.5) / 2

    once, twice = (
        audit(
            uniform_scenario({"python": download, "counts_units": counts}, 1, supply="inf"),
            budget=BUDGET,
            identities=2,
        )
        for counts in (True, False)
    )
    assert once.mean_regret.estimate == 0
    assert_finds(twice.mean_regret, 1 / 8)
    assert "Each copy of an item is worth as much as the first" in said(twice)


def test_lotteries_of_two_names_are_not_taken_to_exclude_each_other():
    """Two free tickets might win together, and she would then have no use for one of them."""
    menu = {"kind": "menu", "lotteries": [[0.5, 0], [0, 0.5]], "prices": 0.0}
    with pytest.raises(InputError, match="do not settle what they are worth together"):
        audit(uniform_scenario(menu, 1, 2, valuation="unit_demand"), budget=50_000, identities=2)


def test_chances_of_a_single_item_do_exclude_each_other():
    def raffle(bids, rng):
        return np.full(bids.shape, 1 / bids.shape[1]), np.zeros(bids.shape[:2])

    scenario = uniform_scenario({"python": raffle, "symmetric": True}, valuation="unit_demand")
    assert_finds(audit(scenario, budget=BUDGET, identities=2).mean_regret, (2 / 3 - 1 / 2) / 2)


def test_a_users_market_with_two_sides_takes_no_false_name():
    sides = [{"kind": "quasilinear"}, {"kind": "cost"}]
    with pytest.raises(InputError, match="whether one buys or sells"):
        audit(uniform_scenario(second_price, utility=sides), budget=50_000, identities=2)


def test_chance_that_only_a_further_seat_meets_is_allowed_for():
    def coin_for_crowds(bids, rng):
        won, paid = second_price(bids, rng)
        return won, paid + (rng.choice([-0.5, 0.5]) if bids.shape[1] > 2 else 0)

    def lottery_for_crowds(bids, rng):
        won, paid = second_price(bids, rng)
        if bids.shape[1] > 2:
            paid = paid - 0.01 + 1e6 * (rng.random(paid.shape) < 2e-8)
        return won, paid

    coin, lottery = (
        audit(uniform_scenario(each), budget=200_000, identities=2).to_dict()
        for each in (coin_for_crowds, lottery_for_crowds)
    )
    assert coin["scope"]["independent_unit"] == "call"
    assert not coin["regret"]["found"]
    assert not lottery["regret"]["found"]


def test_a_function_that_is_right_only_for_two_brings_a_warning():
    def mirrored(bids, rng):
        won = bids > bids[:, ::-1]
        return won, (won * bids[:, ::-1]).sum(axis=2)

    def drawn_ties(bids, rng):
        won = highest(bids + 1e-9 * rng.random(bids.shape))
        return won, np.zeros(bids.shape[:2])

    few = {"kind": "discrete", "types": [[0.0], [1.0]]}
    scenarios = [uniform_scenario(each) for each in (mirrored, second_price, rebates)]
    scenarios.append(uniform_scenario(drawn_ties, prior=few))
    texts = [said(audit(each, budget=100_000, identities=2)) for each in scenarios]
    assert ["a fixed number of bidders" in text for text in texts] == [True, False, False, False]
    assert (
        overview(scenarios[0], budget=100_000).to_dict()["guarantees"][3]["status"] == "suspected"
    )


def test_a_bidder_with_two_names_can_still_tell_the_lie_of_one():
    """On the demo she gains by undoing the sampling error, and a second name only harms her."""
    market, gains = assemble("demo").market_for(Threat(identities=2)), []
    for party in (Party.of(0), Party.of(0, 0)):
        view = Arena(market, party, {}, 8_000, np.random.default_rng(0)).view(4_000)
        gains.append(view.utility_of(OwnFit()) - view.utility_of(None))
    errors = [each.std() / len(each) ** 0.5 for each in gains]
    assert gains[1].mean() > 4 * errors[1]
    assert abs(gains[1].mean() - gains[0].mean()) < 4 * np.hypot(*errors)
