"""The environments, on games with signals, costs, risk aversion and unbounded values."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

from rlamech.envs import parallel_env
from rlamech.experiments.benchmarks.games import GAMES
from support import assert_mean


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", GAMES)
def test_both_interfaces_are_kept(name):
    scenario = GAMES[name].scenario
    check_env(gymnasium.make("rlamech/Misreport-v0", scenario=scenario).unwrapped)
    parallel_api_test(parallel_env(scenario), num_cycles=3)


# A scenario, its best action given the observation, and that action's mean gain.
BEST = [
    ("wallet", lambda seen: 1 + 0 * seen, 1 / 6),
    ("procurement", lambda seen: (1 - seen) / 4, 1 / 12),
    ("risk_averse", lambda seen: -(1 + seen) / 6, GAMES["risk_averse"].mean),
]


@pytest.mark.parametrize(("scenario", "act", "gain"), BEST)
def test_the_best_lie_earns_the_known_regret(scenario, act, gain):
    env = gymnasium.make_vec("rlamech/Misreport-v0", 20_000, scenario=scenario)
    assert_mean(env.step(act(env.reset(seed=0)[0]))[1], gain)

    table, rewards = parallel_env(scenario, reward="gain"), []
    for seed in range(600):
        seen = table.reset(seed=seed)[0]["bidder_0"]
        rewards.append(table.step({"bidder_0": act(seen), "bidder_1": np.zeros(1)})[1]["bidder_0"])
    assert_mean(rewards, gain)


def test_a_long_tail_leaves_observations_spread_out_and_bids_unclipped():
    scenario = GAMES["first price, lognormal values"].scenario
    env = gymnasium.make_vec("rlamech/Misreport-v0", 20_000, scenario=scenario, reward="utility")
    seen = env.reset(seed=0)[0]
    assert seen.std() > 0.1
    assert (seen == 1).any()
    assert not env.step(np.zeros_like(seen))[1].any()  # a clipped bid would leave a surplus
