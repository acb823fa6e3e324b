"""Games beyond independent private values and value less price, against their known answers."""

import re

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from rlamech import InputError, Scenario
from rlamech.experiments import audit, load_result, replay, train, tune
from rlamech.experiments.benchmarks.games import GAMES
from rlamech.scenario.description import BUILT_IN
from support import first_price, said, second_price, uniform_scenario

KNOWN = [name for name, game in GAMES.items() if game.mean]
QUICK = 600_000


def regret_of_first_seat(result):
    return result.to_dict()["regret"]["by_bidder"][0]


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_known_regret_is_matched_at_the_default_budget(name):
    game = GAMES[name]
    found = regret_of_first_seat(audit(game.scenario))
    assert found["mean"]["estimate"] == pytest.approx(game.mean, rel=0.02)
    assert game.max is None or found["max"]["estimate"] == pytest.approx(game.max, rel=0.02)


@pytest.mark.parametrize("name", KNOWN)
def test_known_regret_is_bounded_on_a_small_budget(name):
    game = GAMES[name]
    found = regret_of_first_seat(audit(game.scenario, budget=QUICK))
    assert game.mean / 2 < found["mean"]["lower"] < game.mean
    assert found["max"]["lower"] < (game.max or np.inf)


@pytest.mark.parametrize("name", [name for name, game in GAMES.items() if game.equilibrium])
def test_no_gain_is_found_at_an_equilibrium(name):
    game = GAMES[name]
    result = audit(game.scenario, budget=QUICK, strategies=game.equilibrium).to_dict()
    assert not result["regret"]["found"]
    assert not result["regret"]["suspected"]


def test_a_false_equilibrium_that_pools_all_signals_is_exposed():
    """Against a rival who bids 0, she wins both wallets for nothing, in place of half the time."""
    result = audit("wallet", budget=QUICK, strategies=lambda signals: 0 * signals)
    assert result.mean_regret.lower < 1 / 2 < 1.03 * result.mean_regret.lower


def test_each_built_in_game_is_short():
    names = [game.scenario for game in GAMES.values() if isinstance(game.scenario, str)]
    assert max(len((BUILT_IN / f"{name}.toml").read_text().splitlines()) for name in names) <= 25


def test_the_listed_regret_of_mineral_rights_is_its_integral():
    def utility(signal, bid):
        """Times the density of her signal."""

        def given_value(value):
            beaten = min(bid, 2 * value)
            return (value * beaten**2 - 2 * beaten**3 / 3) / (8 * value**3)

        kinks = [bid / 2] if signal < bid < 2 else None
        return integrate.quad(given_value, signal / 2, 1, points=kinks)[0]

    def regret(signal):
        best = optimize.minimize_scalar(lambda bid: -utility(signal, bid), bounds=(0, 2))
        return -best.fun - utility(signal, signal)

    assert integrate.quad(regret, 0, 2)[0] == pytest.approx(GAMES["mineral_rights"].mean, abs=1e-5)


def equal_values(rng, count):
    return np.repeat(rng.random((count, 1, 1)), 2, axis=1)


def test_correlation_is_not_lost_by_swapping_in_another_type():
    """With equal values she gains nothing at first price: a lower bid always loses.

    Against a rival drawn apart from her she would seem to gain 1/12.
    """
    result = audit(uniform_scenario("first_price", prior=equal_values), budget=QUICK)
    assert result.max_regret.lower == 0
    assert result.max_regret.upper is None
    assert result.to_dict()["revenue"]["lower"] < 1 / 2 < result.to_dict()["revenue"]["upper"]


@pytest.mark.parametrize("learner", ["menu", "slices"])
def test_a_learner_that_needs_independence_refuses_joint_types(learner):
    with pytest.raises(InputError, match=f"the learner {learner} needs independent types"):
        audit("wallet", budget=50_000, learners=[learner])


@pytest.mark.parametrize(
    "learner",
    ["cells", "bandit", "cma", "gradient", "fixed", pytest.param("ppo", marks=pytest.mark.slow)],
)
def test_each_learner_that_suits_signals_finds_the_wallet_lie(learner):
    assert 0.9 / 6 < train("wallet", budget=500_000, learner=learner).gain.lower < 1 / 6


def test_a_strategy_sees_her_signal_and_not_the_value():
    seen = []

    class Spy:
        def answers(self, situation):
            seen.extend([situation.types.dense.max(), situation.types.latent.max()])
            return situation.answers

    audit("wallet", budget=50_000, strategies=Spy())
    assert 0.99 < max(seen) <= 1  # values reach 2


def test_a_region_is_a_witness_that_can_be_stored_and_replayed(tmp_path):
    result = audit("wallet", budget=QUICK, out=tmp_path)
    assert "worst region of signals" in said(result)
    assert "no single type can be tried" in (tmp_path / "report.html").read_text()
    assert audit("wallet", budget=QUICK, out=tmp_path).to_dict() == result.to_dict()
    (witness,) = load_result(tmp_path).to_dict()["witnesses"]
    region = witness["region"]
    signals = np.linspace(region["low"], region["high"], 1_001)
    bids = np.clip(region["scales"] * signals + region["shifts"], 0, 1)
    gain = replay(tmp_path, budget=400_000)["gain"]
    assert (
        gain["lower"] < (signals * (bids - signals)).mean() < gain["upper"] < gain["lower"] + 0.02
    )
    with pytest.raises(InputError, match="not one of this scenario's"):
        replay(tmp_path, scenario="second_price")


def test_unbounded_values_say_what_the_max_means():
    prior = {"kind": "product", "marginals": [stats.expon()]}
    result = audit(uniform_scenario("first_price", prior=prior), budget=QUICK)
    top = stats.expon.isf(1e-3)
    bids = np.linspace(0, top, 10_000)
    assert result.max_regret.estimate == pytest.approx(
        ((top - bids) * stats.expon.cdf(bids)).max(), rel=0.02
    )
    assert (
        "Values are unbounded, and max regret may be too. Its figure is for types from 0 to 6.908"
        in said(result)
    )


def test_unbounded_values_get_no_upper_bound_and_no_variance_is_warned_of():
    prior = {"kind": "product", "marginals": [stats.pareto(1.5)]}
    result = audit(uniform_scenario("myerson", prior=prior), budget=QUICK)
    assert (result.max_regret.lower, result.mean_regret.upper) == (0, None)
    assert "no finite variance" in said(result)


def test_a_hard_budget_makes_second_price_manipulable():
    """A value v above the limit B defaults with chance v - B, at a cost of B."""
    scenario = uniform_scenario("second_price", utility={"kind": "budget", "limit": 0.5})
    result = audit(scenario, budget=QUICK)
    assert result.mean_regret.lower < 1 / 16 < 1.1 * result.mean_regret.lower
    assert result.to_dict()["ir"]["violation_rate"] == pytest.approx(
        1 / 8, abs=4 * 0.25 / 24_000**0.5
    )


def test_each_seat_is_judged_by_her_own_utility():
    utilities = [{"kind": "quasilinear"}, {"kind": "crra", "aversion": 0.5}]
    seats = audit(uniform_scenario("first_price", utility=utilities), budget=QUICK).to_dict()
    found = [seat["mean"]["estimate"] for seat in seats["regret"]["by_bidder"]]
    assert found == pytest.approx([1 / 12, GAMES["risk_averse"].mean], rel=0.02)


def test_a_utility_in_tiny_units_is_proved_as_well():
    def utility(values, allocation, payments):
        return 1e-9 * ((values * allocation).sum(axis=1) - payments)

    lower = audit(uniform_scenario("first_price", utility=utility), budget=QUICK).mean_regret.lower
    assert 0.9 / 12 < 1e9 * lower < 1 / 12


def test_types_may_hold_more_than_values_and_a_bidder_more_than_one_unit():
    """One item in two copies, at 0.5 each. Her type is a value for each copy."""

    def shop(bids, rng):
        bought = (bids >= 0.5).sum(axis=2)
        return bought[..., None], 0.5 * bought

    def utility(values, allocation, payments):
        return (values * (allocation > [0, 1])).sum(axis=1) - payments

    def draw(rng, count):
        return -np.sort(-rng.random((count, 1, 2)), axis=2)

    scenario = Scenario(bidders=1, items=1, supply=2, prior=draw, utility=utility, mechanism=shop)
    result = audit(scenario, budget=QUICK).to_dict()
    assert not result["regret"]["found"]
    assert result["welfare"]["lower"] < 3 / 4 < result["welfare"]["upper"]
    with pytest.raises(InputError, match=r"over-allocated an item.*supply, now 1,"):
        audit(scenario.updated({"supply": None}), budget=QUICK)
    with pytest.raises(InputError, match="need a value for each item"):
        audit(scenario.updated({"supply": None, "mechanism": {"kind": "vcg"}}))


def test_an_unchecked_supply_lets_a_seller_hand_over_her_item():
    def trade(bids, rng):
        happens = (bids[:, :1] >= bids[:, 1:]) * np.array([[1.0], [-1.0]])
        return happens, (happens * bids.mean(axis=1, keepdims=True))[..., 0]

    regret = audit(uniform_scenario(trade, supply=np.inf), budget=QUICK).to_dict()["regret"]
    for seat in regret["by_bidder"]:
        assert seat["mean"]["lower"] < 1 / 36 < 1.2 * seat["mean"]["lower"]


def test_a_lie_beyond_the_range_is_warned_of_under_joint_types():
    def auction(bids, rng):
        allocation, payments = second_price(bids, rng)
        return allocation, payments * (bids[..., 0] <= 1)

    def draw(rng, count):
        return rng.random((count, 2, 1))

    result = audit(uniform_scenario(auction, prior=draw), budget=QUICK)
    assert result.max_regret.lower == 0
    assert "a lie pays outside the range of bids, which is 0 to 1" in said(result)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"prior": {"kind": "wallet"}}, "private values"),
        ({"prior": equal_values}, "independent types"),
        ({"prior": {"kind": "product", "marginals": [stats.expon()]}}, "bounded values"),
        ({"utility": {"kind": "cara", "aversion": 1}}, "value less price"),
    ],
)
def test_theory_says_why_it_does_not_apply(keys, reason):
    scenario = uniform_scenario("second_price", robustify={"delta": 0.05}, **keys)
    result = audit(scenario, budget=30_000)
    assert result.to_dict()["theory"] is None
    assert reason in result.to_dict()["theory_note"]
    assert result.to_dict()["theory_note"] in said(result)
    with pytest.raises(InputError, match=reason):
        tune(scenario, max_queries=1, max_ir_violation=0, max_regret=0)


@pytest.mark.slow
def test_a_mixed_equilibrium_that_draws_once_for_a_call_is_seldom_accused():
    """Two bidders who both value the item at 1 bid uniformly in the all-pay auction."""
    scenario, rng = (
        uniform_scenario("all_pay", prior={"kind": "uniform", "low": 1}),
        np.random.default_rng(0),
    )
    results = [
        audit(scenario, seed, 40_000, learners=["fixed"], strategies=lambda v: rng.random() * v)
        for seed in range(40)
    ]
    accused = sum(result.to_dict()["regret"]["found"] for result in results)
    assert stats.binomtest(accused, 40, 0.05, alternative="greater").pvalue > 0.01


def test_only_the_winner_of_a_tie_is_cursed():
    """Four bid 1/2 for a value of 0 or 1. One wins, and loses 1/2 half of the time."""

    def draw(rng, count):
        return np.full((count, 4, 1), 0.5), np.repeat(
            rng.integers(2, size=(count, 1, 1)), 4, axis=1
        )

    ir = audit(uniform_scenario("second_price", 4, prior=draw), budget=200_000).to_dict()["ir"]
    assert ir == {"violation_rate": pytest.approx(1 / 8, abs=4 / 8 / 16_000**0.5), "worst": -0.5}


def test_a_rare_high_type_of_a_joint_draw_gets_a_lie_and_a_region_of_her_own():
    def draw(rng, count):
        return np.where(rng.random((count, 2, 1)) < 0.002, 100, rng.random((count, 2, 1)))

    result = audit(uniform_scenario("first_price", prior=draw), budget=2_000_000)
    assert result.mean_regret.estimate == pytest.approx(1 / 12 + 0.002 * 99, rel=0.15)
    assert 90 < result.max_regret.lower < 0.998 * 99


def test_a_gain_that_is_small_beside_the_values_is_suspected_and_spelled_out():
    def audited(low, rule="first_price"):
        prior = {"kind": "uniform", "low": low, "high": low + 1}
        return audit(uniform_scenario(rule, prior=prior), budget=QUICK)

    # Nothing says what a lie can lose under a user's rule.
    assert "Lying may pay, but that is not proved" in said(audited(100_000, first_price))
    assert re.search(r"Valuing it at 101, answer 100\.[45]\d* and gain 0\.2", said(audited(100)))


def test_a_lie_that_just_beats_a_tie_is_not_rounded_onto_it():
    prior = {"kind": "discrete", "types": [[1], [3]], "probabilities": [0.9, 0.1]}
    text = audit(uniform_scenario("first_price", prior=prior), budget=QUICK).to_dict()["witnesses"][
        0
    ]["text"]
    assert re.match(r"Valuing it at 3, answer 1\.0\d*[1-9] and", text)


@pytest.mark.parametrize(("bidders", "items"), [(1, 1), (2, 60), (12, 2)])
def test_joint_types_of_any_shape_run_on_the_least_budget(bidders, items):
    def draw(rng, count):
        return rng.lognormal(size=(count, 1, 1)) * rng.random((count, bidders, items))

    scenario = uniform_scenario("first_price", bidders, items, prior=draw)
    for seed in range(3):
        assert 0 < audit(scenario, seed, 1_000 * bidders).to_dict()["auctions"] <= 1_000 * bidders
