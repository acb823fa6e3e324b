"""Strategies that draw at random. Values are 0 or 1, so first price has only a mixed equilibrium.

In it, a value of 1 bids below b with the chance b / (1 − b), up to 1/2, and expects 1/2.
"""

import math

import numpy as np
import pytest

from rlamech.agents.arena import Arena
from rlamech.core.randomness import stream
from rlamech.envs.vector import MisreportVectorEnv
from rlamech.experiments import assert_regret_at_most, audit, replay
from rlamech.experiments.auditing.checks.mixing import made_independent, strategy_randomness
from rlamech.scenario.description import assemble
from rlamech.scenario.strategies import seat_strategies
from support import assert_finds, said, uniform_scenario

TWO_VALUES = uniform_scenario("first_price", prior={"kind": "discrete", "types": [[0], [1]]})
MEAN_BID = 1 - math.log(2)  # of a value of 1
HELD = np.random.default_rng(1)


def bid(values, uniforms):
    return values * uniforms / (1 + uniforms)


def mix(values, rng):
    return bid(values, rng.random(values.shape))


def from_held_generator(values):
    return bid(values, HELD.random(values.shape))


def one_draw_a_call(values, rng):
    return bid(values, rng.random())


class Mixer:
    def answers(self, situation):
        return mix(situation.answers, situation.rng)


class MixerWithArgument:
    def answers(self, situation, rng):
        return mix(situation.answers, rng)


@pytest.mark.parametrize(
    "play", [mix, from_held_generator, one_draw_a_call, Mixer(), MixerWithArgument()]
)
def test_a_mixed_equilibrium_is_not_accused_however_it_is_written(play):
    result = audit(TWO_VALUES, budget=300_000, strategies=play)
    figures = result.to_dict()
    assert not figures["regret"]["found"]
    assert figures["scope"]["doubts"] == []
    assert ("your strategy draws" in said(result)) == (play is from_held_generator)
    revenue = figures["strategic_play"]["revenue"]  # welfare of 3/4, less 1/4 for each bidder
    assert revenue["estimate"] == pytest.approx(1 / 4, abs=revenue["upper"] - revenue["lower"])
    assert figures == audit(TWO_VALUES, budget=300_000, strategies=play).to_dict()


@pytest.mark.parametrize(
    ("play", "words"),
    [
        (lambda values: mix(values, np.random.default_rng(0)), "makes the same draws in every"),
        (lambda values: values * values.mean() / 2, "the bids in one batch affect each other"),
    ],
)
def test_a_strategy_whose_draws_are_not_independent_is_blamed_and_proves_nothing(play, words):
    result = audit(TWO_VALUES, budget=300_000, strategies=play)
    (warning,) = result.to_dict()["warnings"]
    assert words in warning
    assert "mechanism" not in warning
    assert (result.max_regret.lower, result.max_regret.upper) == (0, None)
    with pytest.raises(AssertionError, match="cannot be judged"):
        assert_regret_at_most(TWO_VALUES, 1.0, budget=20_000, strategies=play)


def test_copies_of_a_held_generator_in_two_processes_do_not_draw_alike():
    market = assemble(TWO_VALUES).market
    plays = seat_strategies(market, from_held_generator)
    found = strategy_randomness(Arena(market, 0, plays, 0, stream(0)), 1_000)
    play, before = made_independent(plays, found, 1)[0], HELD.bit_generator.state

    def bids(seat):
        keen, asked = np.ones((1_000, 1)), np.empty((1_000, 0), dtype=np.int64)
        return market.seats[seat].situation(keen, asked, stream(0, seat)).after(play).answers[:, 0]

    first, second = bids(0), bids(1)
    assert HELD.bit_generator.state == before  # so each started as a fresh copy would
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / 1_000**0.5


def test_ex_post_she_knows_the_bid_that_a_rival_drew():
    """Against half of her rival's value, she gains 1/8 by just outbidding it."""

    def nearly_half(values, rng):
        return values * rng.uniform(0.499, 0.501, values.shape)

    result = audit("first_price", budget=1_000_000, notion="ex-post", strategies=nearly_half)
    assert_finds(result.mean_regret, 1 / 8, 0.8)
    assert_finds(result.max_regret, 0.501)


@pytest.mark.slow
def test_ex_post_a_lie_is_compared_with_her_whole_mix_and_can_be_replayed(tmp_path):
    """Against a bid of nearly 1/2 her mix gets nothing. Against 0, one bid of hers might save 1/2,
    but her mix overpays by only its mean."""
    (tmp_path / "play.py").write_text(
        "def mix(values, rng):\n    u = rng.random(values.shape)\n    return values * u / (1 + u)\n"
    )
    play = f"{tmp_path / 'play.py'}:mix"
    against_zero = audit(
        TWO_VALUES, budget=600_000, notion="ex-post", strategies={0: play, 1: lambda v: 0 * v}
    )
    assert_finds_near(against_zero.to_dict()["regret"]["by_bidder"][0]["max"], MEAN_BID)
    result = audit(TWO_VALUES, budget=1_000_000, notion="ex-post", strategies=play)
    assert_finds(result.max_regret, 1 / 2, 0.8)
    gain, witness = replay(result, budget=20_000)["gain"], result.to_dict()["witnesses"][0]
    assert gain["lower"] <= witness["gain"] <= gain["upper"]


def assert_finds_near(interval, truth):
    assert 0.85 * truth <= interval["lower"] <= truth


def test_a_ring_that_mixes_gains_all_that_it_would_have_paid():
    """Its members share the item for next to nothing, in place of a revenue of 1/4."""
    assert_finds(audit(TWO_VALUES, budget=600_000, coalition=2, strategies=mix).mean_regret, 1 / 4)


@pytest.mark.slow
def test_a_rare_slip_in_her_own_mix_stays_under_the_upper_bound():
    """One time in 500 she bids 0 at second price, and so loses 1/2 or, in a tie, 1/4."""
    prior = {"kind": "discrete", "types": [[0], [1]]}

    def slips(values, rng):
        return values * (rng.random(values.shape) > 0.002)

    for seed in range(4):
        scenario = uniform_scenario("second_price", prior=prior)
        found = audit(scenario, seed, 200_000, strategies={0: slips}).max_regret
        assert found.upper >= 0.002 / 4


def test_rivals_in_an_environment_draw_from_its_seed():
    def utilities(seed):
        env = MisreportVectorEnv(20_000, scenario=TWO_VALUES, opponents=mix, reward="utility")
        env.reset(seed=seed)
        return env.step(np.full((20_000, 1), -0.75, dtype=np.float32))[1]

    assert np.array_equal(utilities(0), utilities(0))
    assert not np.array_equal(utilities(0), utilities(1))
