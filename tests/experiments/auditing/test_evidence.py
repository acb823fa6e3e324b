"""The audit believes its own evidence: its witnesses, its draws, and the luck that it meets."""

import numpy as np
import pytest

from rlamech import InputError, Scenario
from rlamech.agents.arena import Arena
from rlamech.agents.search.borrowing import borrow
from rlamech.core.randomness import stream
from rlamech.deviations.fixed import Truthful
from rlamech.experiments import assert_regret_at_most, audit
from rlamech.scenario.description import assemble
from support import (
    assert_finds,
    first_price,
    highest,
    market_of,
    ranked,
    said,
    second_price,
    shared_file,
    uniform_scenario,
)


def bundle_discount(lots, discount):
    """Second price for each lot. Whoever wins all of `lots` gets a discount."""

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments - discount * (won[:, :, lots] == 1).all(axis=2)

    return auction


def test_one_types_lie_is_cut_down_to_the_coordinates_that_matter():
    """Against one rival, to bid 1 for a lot costs (1 − v)²/2, which is 1/6 on average.

    So eight such bids gain 2 − 8/6, less the chance of 1/256 that the truth has at the discount.
    """
    market = market_of(bundle_discount(slice(8), 2.0), items=16)
    truth = np.r_[np.full(8, 0.9), np.full(8, 0.5)]
    lie = np.r_[np.full(8, 0.97), np.full(8, 0.7)]
    strategy = borrow(Arena(market, 0, {}, 300_000, stream(0)), truth, lie, Truthful())
    (gain,) = Arena(market, 0, {}, 40_000, stream(1)).gains([strategy], 20_000)
    assert gain > 2 - 8 / 6 - 2 / 256 - 4 * 1.0 / 20_000**0.5  # a gain's deviation is under 1


def test_a_lie_that_suits_few_types_is_told_by_those_alone():
    """The same lie loses on average if the discount is 1, but pays for keen types."""
    market = market_of(bundle_discount(slice(8), 1.0), items=16)
    lie = np.r_[np.ones(8), np.full(8, 0.5)]
    strategy = borrow(Arena(market, 0, {}, 300_000, stream(0)), 0.9 * lie, lie, Truthful())
    (gain,) = Arena(market, 0, {}, 100_000, stream(1)).gains([strategy], 50_000)
    values = stream(2).random((200_000, 8))
    best = np.maximum(1 - ((1 - values) ** 2 / 2).sum(axis=1) - values.prod(axis=1), 0).mean()
    assert gain > 0.75 * best > 0.02


@pytest.mark.slow
def test_the_worst_types_lie_raises_the_mean():
    """Twelve lots cost 8 and are worth 6. The truth earns 1, and the discount is 5."""
    mechanism = {"python": bundle_discount(slice(0, 24, 2), 5.0), "symmetric": True}
    result = audit(uniform_scenario(mechanism, 3, 24))
    assert result.mean_regret.lower > 0.97 * 2.0


@pytest.mark.slow
def test_a_link_that_only_the_best_lie_meets_refutes_monotone():
    mechanism = {"python": bundle_discount(slice(0, 24, 3), 3.2), "symmetric": True}
    with pytest.raises(InputError, match=r"monotone is false\. Bidder 0 pays less with the bid"):
        audit(uniform_scenario(mechanism | {"monotone": True}, 3, 24))


def test_a_false_symmetry_that_only_the_best_lie_meets_is_refused():
    """All are paid for bids near 0.3, which leads the search there. Only seat 0 gets a prize for
    coming very near in all eight, as one trial bid in a hundred thousand does."""

    def auction(bids, rng):
        gaps = np.abs(bids - 0.3)
        prize = (gaps.max(axis=2) < 0.12) * (np.arange(2) == 0)
        return 0 * bids, (gaps**2).sum(axis=2) - prize

    scenario = uniform_scenario({"python": auction, "symmetric": True}, items=8)
    with pytest.raises(InputError, match="symmetric is false"):
        audit(scenario, budget=600_000)


def rarely_rich(rng):
    one, other = rng.uniform(1, 2, 2) * (300 if rng.random() < 0.0015 else 1)
    return np.array([0, one, other, max(one, other)])


def rich_scenario(**protocol):
    return Scenario(
        bidders=2,
        items=2,
        valuation="bundles",
        prior={"kind": "bundles", "python": rarely_rich},
        model={"samples": 100, "rank": 3},
        protocol={"sampling": "adaptive", "queries": 8, **protocol},
        mechanism={"kind": "vcg"},
    )


def test_a_value_beyond_the_assumed_range_voids_the_bound():
    assert assemble(rich_scenario()).market.largest_value < 5  # the first sample met none
    with pytest.raises(AssertionError, match="cannot be judged, since a value of") as failure:
        assert_regret_at_most(rich_scenario(), 100.0, budget=1_000)
    assert "none found (no upper bound)" in str(failure.value)


@pytest.mark.slow
def test_a_stated_highest_value_restores_the_bound():
    figures = audit(rich_scenario(answer_max=600), budget=1_000).to_dict()
    assert figures["scope"]["doubts"] == []
    assert "if no value exceeds 600" in " ".join(figures["regret"]["assumptions"])


def test_a_joint_draw_far_beyond_its_survey_is_reported():
    def draw(rng, count):
        """The survey's calls are smaller than those of a measurement, and so miss it."""
        values = rng.random((count, 2, 1))
        return values * np.where(rng.random((count, 1, 1)) < 0.01 * (count > 2_048), 50, 1)

    result = audit(uniform_scenario("second_price", prior=draw), budget=1_200_000)
    assert "beyond the range that a first sample of values had" in said(result)


def test_a_common_loss_too_rare_to_be_drawn_invents_no_gain():
    """An item is worth her signal on average, so the truth is best. It seems worth 0.3 more."""

    def draw(rng, count):
        signals = rng.random((count, 2, 1))
        return signals, signals + 0.3 - 3e6 * (rng.random((count, 1, 1)) < 1e-7)

    result = audit(uniform_scenario("second_price", prior=draw), budget=600_000)
    assert result.max_regret.lower == 0 < result.mean_regret.estimate
    assert "No value exceeds 3,000,000 in size" in said(result).replace("2,999,999", "3,000,000")


@pytest.mark.slow
def test_a_bidder_too_rare_to_be_drawn_leaves_no_narrow_bound():
    def hardly_ever_rich(rng):
        one, other = rng.uniform(1, 2, 2) * (1e7 if rng.random() < 1e-7 else 1)
        return np.array([0, one, other, max(one, other)])

    scenario = rich_scenario().updated({"prior.python": hardly_ever_rich})
    assert audit(scenario, budget=1_000).mean_regret.upper is None


def coin_for_ties(bids, rng):
    won = highest(bids + 1e-13 * rng.random(bids.shape) * (bids == ranked(bids, 1)))
    return won, (won * bids).sum(axis=2)


@pytest.mark.parametrize("seed", range(4))
def test_a_lucky_tie_does_not_win_the_search_for_the_worst_profile(seed):
    """A value of 1 gains 1 by just outbidding 0, and only 1/2 by tying with it."""
    scenario = uniform_scenario({"python": coin_for_ties, "symmetric": True})
    assert_finds(audit(scenario, seed, 600_000, notion="ex-post").max_regret, 1.0, 0.85)


def test_nor_does_it_where_built_in_rules_draw_ties_for_the_risk_averse():
    scenario = uniform_scenario("first_price", utility={"kind": "cara", "aversion": 1.0})
    result = audit(scenario, budget=600_000, notion="ex-post")
    assert_finds(result.max_regret, 1 - np.exp(-1), 0.85)


@pytest.mark.slow
@pytest.mark.parametrize(
    "is_penalised",
    [
        lambda won, paid: won.sum(axis=1) > 1,
        lambda won, paid: won.sum(axis=1) == 0,
        lambda won, paid: paid < 0,
    ],
)
def test_a_penalty_that_is_never_incurred_changes_nothing(is_penalised):
    """The higher bid for a window seat wins it, and pays that bid. The other gets the aisle.

    She bids half of what the window is worth above the aisle, or 0, and gains 13/48.
    """

    def seats(bids, rng):
        window, payments = first_price(bids[:, :, :1] + 1e-13 * np.arange(2)[:, None], rng)
        return np.dstack([window, 1 - window]), payments

    def utility(values, won, paid):
        return (values * won).sum(axis=1) - paid - 1e6 * is_penalised(won, paid)

    result = audit(uniform_scenario(seats, items=2, utility=utility), budget=600_000)
    assert_finds(result.mean_regret, 13 / 48, 0.9)
    assert_finds(result.max_regret, 1.0, 0.8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "mean", "most"),
    [
        ("penalty", {}, 13 / 48, 1),
        ("opposite_sites", {"coalition": 2}, 1 / 3, 1),
        ("coin_tie", {"notion": "ex-post"}, 1 / 6, 1),
    ],
)
def test_known_verdicts_at_the_default_budget(name, options, mean, most):
    result = audit(shared_file(f"cases/verdicts/{name}.toml"), **options)
    assert_finds(result.mean_regret, mean, 0.95)
    assert_finds(result.max_regret, most, 0.95)
