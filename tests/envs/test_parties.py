"""The environments in which one agent acts for a ring, or under several names."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from rlamech import InputError
from rlamech.agents import Shade
from rlamech.experiments import audit
from support import assert_finds, assert_mean, uniform_scenario

RING, NAMES = "rlamech.envs:rlamech/Ring-v0", "rlamech.envs:rlamech/FalseNames-v0"
QUERIED = uniform_scenario(
    "second_price",
    3,
    20,
    model={"family": "topics", "rank": 2},
    protocol={"queries": 5, "noise": 0.01},
    robustify={"delta": 0.05, "discount": 0.1},
)


@pytest.mark.parametrize("name", [RING, NAMES])
@pytest.mark.parametrize(
    "options", [{}, {"scenario": QUERIED}, {"scenario": QUERIED, "action": "answers"}]
)
def test_they_keep_the_contract_and_the_zero_action_is_the_truth(name, options):
    check_env(gymnasium.make(name, **options).unwrapped)
    many = gymnasium.make_vec(name, 64, **options)
    many.reset(seed=0)
    assert not many.step(np.zeros(many.action_space.shape))[1].any()
    assert many.step(np.full(many.action_space.shape, 0.3))[1].any()


def test_a_ring_is_rewarded_for_keeping_a_member_out():
    env = gymnasium.make_vec(
        RING, 100_000, scenario=uniform_scenario("second_price", 3), members=[0, 2]
    )
    values = env.reset(seed=0)[0]
    assert_mean(env.step(-1.0 * (values < values[:, ::-1]))[1], 1 / 12)


def test_opponents_play_for_all_but_the_members():
    """Against a rival who bids 0, the ring saves its lower value."""
    options = {"scenario": uniform_scenario("second_price", 3), "opponents": Shade(0.0)}
    env = gymnasium.make_vec(RING, 100_000, **options)
    values = env.reset(seed=0)[0]
    assert_mean(env.step(-1.0 * (values < values[:, ::-1]))[1], 1 / 3)


def test_two_names_can_bid_for_the_halves_of_a_pair():
    env = gymnasium.make_vec(NAMES, 20_000, scenario="vcg_pair")
    env.reset(seed=0)
    assert_mean(env.step(np.tile([0, 1, 0, -1, 0, 0, 1, 0], (20_000, 1)))[1], 1 / 3)


def test_an_agent_that_sees_only_the_environment_finds_a_false_name():
    """The cross-entropy method, over actions that are the same for every type."""
    env, rng = gymnasium.make_vec(NAMES, 200 * 20, scenario="vcg_pair"), np.random.default_rng(0)
    env.reset(seed=0)
    best = rng.uniform(-1, 1, (20, 8))
    for _ in range(12):
        actions = rng.normal(best.mean(axis=0), best.std(axis=0) + 0.1, (200, 8)).clip(-1, 1)
        rewards = env.step(actions.repeat(20, axis=0))[1].reshape(200, 20).mean(axis=1)
        best = actions[rewards.argsort()[-20:]]
    assert env.step(np.tile(best.mean(axis=0), (200 * 20, 1)))[1].mean() > 0.9 / 3


def test_a_policy_gradient_alone_finds_a_false_name():
    result = audit("vcg_pair", budget=200_000, identities=2, learners=["gradient"])
    assert_finds(result.mean_regret, 1 / 3, 0.85)


def test_a_policy_gradient_is_not_held_by_the_first_lie_that_gains():
    """Under third price a ring gains 0.16 near the best fixed action, and twice that elsewhere."""
    result = audit("third_price", budget=200_000, coalition=2, learners=["gradient"])
    assert result.mean_regret.lower > 0.25


def test_a_policy_gradient_finds_what_a_ring_gains():
    scenario = uniform_scenario("second_price", 3)
    result = audit(scenario, budget=1_000_000, coalition=2, learners=["gradient"])
    assert_finds(result.mean_regret, 1 / 12, 0.7)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (RING, {"members": [0, 0]}, "two or more different seats"),
        (RING, {"members": [0, 5]}, "no seat 5"),
        (NAMES, {"scenario": "double_auction", "seat": 1}, "one unit to sell"),
    ],
)
def test_bad_parties_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(name, **options)
