"""Regret of a liar who knows her rivals' bids."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest

from rlamech import InputError, Scenario
from rlamech.agents.search.informed import LEAST_TRIES, Effort, best_lies, thorough_tries
from rlamech.deviations.profiles import KnownBids, Profiles
from rlamech.deviations.side import Meter, Side
from rlamech.experiments import audit, replay
from rlamech.experiments.auditing.judging.statistics import Tally
from support import (
    ROOT,
    assert_finds,
    first_price,
    half_bid,
    market_of,
    said,
    second_price,
    shared_file,
    sold_at,
    uniform_scenario,
)


def ex_post(scenario, budget=400_000, **options):
    return audit(scenario, budget=budget, notion="ex-post", **options)


@pytest.mark.parametrize(
    ("mechanism", "mean", "most"), [("first_price", 1 / 6, 1), (half_bid, 1 / 8, 1 / 2)]
)
def test_known_answers(mechanism, mean, most):
    result = ex_post(uniform_scenario(mechanism), 1_500_000)
    assert_finds(result.mean_regret, mean, 0.85)
    assert_finds(result.max_regret, most)
    figures = result.to_dict()
    assert figures["regret"]["notion"] == figures["scope"]["notion"] == "ex-post"
    assert figures["auctions"] <= 1_500_000


@pytest.mark.parametrize(
    "scenario",
    [
        "second_price",
        "vickrey",
        "vcg_pair",
        uniform_scenario(second_price, 3, 2),
        uniform_scenario("second_price", prior={"kind": "discrete", "types": [[0.0], [1.0]]}),
    ],
)
def test_strategy_proof_auctions_show_no_gain(scenario):
    result = ex_post(scenario, 150_000)
    assert result.max_regret.estimate == result.mean_regret.estimate == 0
    assert not result.to_dict()["regret"]["suspected"]


@pytest.mark.parametrize("draws", ["auction", "call"])
def test_she_does_not_see_the_mechanisms_coin(draws):
    """One side adds her bid to her payment, and the other takes it off. Seen, it is worth 1/2."""

    def auction(bids, rng):
        coin = rng.choice([-1.0, 1.0], (len(bids) if draws == "auction" else 1, 1))
        won, paid = second_price(bids, rng)
        return won, paid + coin * bids[:, :, 0]

    regret = ex_post(uniform_scenario(auction), 300_000).to_dict()["regret"]
    assert not regret["found"]
    assert regret["mean"]["estimate"] < 4 * 0.5 / 1_000**0.5  # ±0.5, on some 1,000 coins or more


def test_she_does_not_see_a_coin_that_every_call_repeats():
    def auction(bids, rng):
        coin = np.random.default_rng(0).choice([-1.0, 1.0], (len(bids), 1))
        won, paid = second_price(bids, rng)
        return won, paid + coin * bids[:, :, 0]

    for budget in (3_000, 30_000, 300_000):
        assert not ex_post(uniform_scenario(auction), budget).to_dict()["regret"]["found"]


def test_she_does_not_see_the_grid():
    """With one cell, her bid is drawn afresh from the prior wherever the grid does not cut it."""
    result = ex_post(uniform_scenario("second_price", robustify={"delta": 1e3}), 300_000)
    assert not result.to_dict()["regret"]["found"]


def test_a_random_mechanism_is_judged_by_its_mean():
    def mixed(bids, rng):
        is_first = rng.random((len(bids), 1, 1)) < 0.5
        return sold_at(bids, np.where(is_first, bids, bids[:, ::-1]))

    result = ex_post(uniform_scenario({"python": mixed, "symmetric": True}), 3_000_000)
    assert_finds(result.mean_regret, 1 / 12, 0.6)
    assert_finds(result.max_regret, 1 / 2)
    assert all(lie["profile"]["outcome"] is None for lie in result.to_dict()["witnesses"])


def test_the_simplest_lie_is_in_round_numbers_and_can_be_checked_by_hand(tmp_path):
    result = ex_post(uniform_scenario("first_price", 3, 2), out=tmp_path)
    lie = result.to_dict()["witnesses"][0]
    bids = np.zeros((2, 3, 2))
    bids[:, lie["bidder"]] = lie["type"], lie["report"]
    for rival in lie["profile"]["rivals"]:
        bids[:, rival["bidder"]] = rival["report"]
    won, paid = (part[:, lie["bidder"]] for part in first_price(bids, None))
    utilities, outcome = won @ lie["type"] - paid, lie["profile"]["outcome"]
    assert lie["kind"] == "simplest"
    assert np.array_equal(bids, bids.round(1))
    assert utilities == pytest.approx([outcome["truthful_utility"], outcome["utility"]])
    assert paid == pytest.approx([outcome["truthful_payment"], outcome["payment"]])
    assert lie["gain"] == pytest.approx(utilities[1] - utilities[0])
    assert "Payment goes from" in said(result)
    assert replay(tmp_path, budget=2_000)["gain"]["estimate"] == pytest.approx(lie["gain"])
    repaired = uniform_scenario("second_price", 3, 2)
    assert replay(tmp_path, budget=2_000, scenario=repaired)["gain"]["estimate"] <= 0
    with pytest.raises(InputError, match="not one of this scenario's"):
        replay(tmp_path, scenario="first_price")


def test_lies_go_through_random_questions(tmp_path):
    """Values are z and z / 2, so this is first price for a lot worth 1.5 z."""
    keys = {"model": {"archetypes": [[1.0], [0.5]]}, "protocol": {"queries": 3}}
    result = ex_post(uniform_scenario("first_price", items=2, **keys), 600_000, out=tmp_path)
    assert_finds(result.mean_regret, 1.5 / 6, 0.8)
    assert replay(tmp_path, budget=2_000)["gain"]["estimate"] == pytest.approx(
        result.to_dict()["witnesses"][0]["gain"]
    )


def test_rivals_bid_by_their_strategies():
    """Against w / 2 she could have v - w / 2, and by v / 2 she has v / 2 if v > w."""
    result = ex_post("first_price", 800_000, strategies=lambda values: values / 2)
    assert_finds(result.mean_regret, 7 / 24 - 1 / 6, 0.8)


def test_correlated_private_values():
    def draw(rng, count):
        return rng.random((count, 1, 1)) * [[1.0], [0.5]]

    result = ex_post(Scenario(bidders=2, prior=draw, mechanism={"kind": "first_price"}), 800_000)
    assert_finds(result.mean_regret, 1 / 4, 0.8)


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(InputError, match="needs private values"):
        ex_post("mineral_rights")
    with pytest.raises(InputError, match="takes no learners"):
        ex_post("first_price", learners=["menu"])
    with pytest.raises(InputError, match="Did you mean 'ex-post'"):
        audit("first_price", notion="expost")


@pytest.mark.parametrize("items", [1, 4])
@pytest.mark.parametrize("effort", [Effort(LEAST_TRIES), Effort(37, 3), Effort(900)])
def test_a_search_keeps_to_its_effort(items, effort):
    meter, rng = Meter(10 * effort.auctions), np.random.default_rng(0)
    side = replace(Side.of(market_of("all_pay", items=items), 0, {}), meter=meter)
    best_lies(KnownBids(side, Profiles.draw(side, 10, rng)), effort, rng)
    assert meter.spent > 0.7 * meter.budget


def test_the_bound_over_profiles_allows_for_their_spread():
    """Repeats of a profile agree, so they tell nothing more of how rare a gain is."""
    rng, misses, naive_misses = np.random.default_rng(0), 0, 0
    for _ in range(400):
        gains = (rng.random(60) < 0.2) * 1.0
        draws = Tally.of(np.repeat(gains, 500))
        misses += draws.lower_bound(2.0, 0.05, Tally.of(gains)) > 0.2
        naive_misses += draws.lower_bound(2.0, 0.05) > 0.2
    assert misses <= 0.05 * 400 < naive_misses / 4


def test_the_search_matches_gradient_ascent_on_a_smooth_auction():
    """Shares in proportion to bids, with all paying theirs. Her best bid is √(v r) - r."""

    def contest(bids, rng):
        return bids / (bids.sum(axis=1, keepdims=True) + 1e-12), bids.sum(axis=2)

    side, rng = Side.of(market_of(contest, items=6), 0, {}), np.random.default_rng(0)
    profiles = Profiles.draw(side, 100, rng)
    own, rival = profiles.type_params
    best = np.maximum(np.sqrt(own * rival) - rival, 0)
    exact = (own * best / (best + rival) - best - own**2 / (own + rival) + own).sum(axis=1)
    gains = best_lies(KnownBids(side, profiles), Effort(thorough_tries(6)), rng)[1]
    assert np.all((gains > 0.999 * exact) & (gains < exact + 1e-9))


@pytest.mark.slow
def test_regretnet_reaches_its_gradient_references():
    """They are 0.00063 and 0.00099, each give or take 0.00003. Ours has about 3% of noise."""
    spec = importlib.util.spec_from_file_location("regretnet", ROOT / "examples" / "regretnet.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    scenario = example.regretnet_scenario(shared_file("data/regretnet/regretnet_2x2.npz"))
    seats = ex_post(scenario, 3_000_000).to_dict()["regret"]["by_bidder"]
    found = [seat["mean"]["estimate"] for seat in seats]
    assert found == pytest.approx([0.00063, 0.00099], abs=3 * 0.00003 * 2**0.5)
