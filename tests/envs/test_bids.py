"""Actions that are bids, and the batched multi-agent environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, state_test
from pettingzoo.utils import parallel_to_aec

from rlamech import InputError, RunError
from rlamech.envs import parallel_env
from support import all_asked_in_rounds, assert_mean, uniform_scenario

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"
COUNT = 20_000


def values(seen):
    return (seen[:, 0] + 1) / 2


@pytest.mark.parametrize(
    ("options", "actions"),
    [
        ({"action": "bids"}, (np.float32([0.3]), np.array([0.3]))),
        ({"grid": 11}, (3, 3)),
        ({"grid": [0.1 + 0.2, 0.3]}, (0, 1)),
    ],
)
def test_equal_bids_tie(options, actions):
    env = parallel_env(num_envs=50, **options)
    seen, _ = env.reset(seed=0)
    given = {agent: np.array([own] * 50) for agent, own in zip(env.agents, actions, strict=True)}
    for agent, rewards in env.step(given)[1].items():
        assert rewards == pytest.approx((values(seen[agent]) - 0.3) / 2, abs=1e-6)


def test_a_float32_bid_meets_the_reserve_that_it_names():
    scenario = uniform_scenario({"kind": "first_price", "reserve": 0.7}, bidders=1)
    env = gymnasium.make_vec(MISREPORT, 9, scenario=scenario, action="bids", reward="utility")
    seen, _ = env.reset(seed=0)
    assert float(np.float32(0.7)) < 0.7
    assert env.step(np.full((9, 1), 0.7, np.float32))[1] == pytest.approx(
        values(seen) - 0.7, abs=1e-6
    )


def test_bids_in_rounds_and_for_several_items():
    """A bid of 0.5 wins each of two items half the time, when it is worth 0.5 on average. So her
    utility is 0 if she pays it, and 1/4 at the second price."""
    for scenario, action in (
        (uniform_scenario("second_price", items=2), [1, 1]),
        (uniform_scenario("second_price", repeat={"rounds": 2}), 1),
        (all_asked_in_rounds("second_price"), 1),
    ):
        env = gymnasium.make_vec(MISREPORT, COUNT, scenario=scenario, grid=3, reward="utility")
        env.reset(seed=0)
        ended = np.zeros(1, bool)
        while not ended.all():
            _, rewards, ended, _, _ = env.step(np.array([action] * COUNT))
        assert_mean(rewards, 1 / 4)


@pytest.mark.parametrize("options", [{"action": "bids"}, {"grid": 5}])
def test_the_checks_of_both_libraries_pass(options):
    check_env(gymnasium.make(MISREPORT, **options).unwrapped, skip_render_check=True)
    env = parallel_env("sequential_first_price", normalise=True, **options)
    parallel_api_test(env, num_cycles=5)
    state_test(parallel_to_aec(parallel_env(**options)), parallel_env(**options), num_cycles=3)


@pytest.mark.parametrize(
    ("options", "action", "message"),
    [
        ({"grid": 5}, 5, "from 0 to 4, not 5"),
        ({"grid": 5}, 0.5, "a place in the grid"),
        ({"grid": [0.5, 2]}, 0, "has the bid 2, but her bids run from 0 to 1"),
        ({"grid": 1}, 0, "at least 2 bids"),
        ({"grid": 5, "action": "answers"}, 0, "does not go with"),
        ({"action": "bid"}, 0, "Did you mean 'bids'"),
        ({"action": "bids"}, [np.nan], "must be finite"),
    ],
)
def test_bad_bids(options, action, message):
    def step():
        env = gymnasium.make(MISREPORT, **options).unwrapped
        env.reset()
        env.step(action)

    with pytest.raises(InputError, match=message):
        step()


def test_a_batch_of_one_is_the_single_environment():
    single, batched = (parallel_env("english", num_envs=n, reward="gain") for n in (None, 1))
    single.reset(seed=3)
    batched.reset(seed=3)
    while single.agents:
        actions = {agent: np.array([-0.1 * seat]) for seat, agent in enumerate(single.agents)}
        alone = single.step(actions)
        together = batched.step({agent: own[None] for agent, own in actions.items()})
        for part, parts in zip(alone[:4], together[:4], strict=True):
            assert all(np.array_equal([part[agent]], parts[agent]) for agent in actions)
        assert np.array_equal([single.state()], batched.state())


def test_gains_in_a_batch_and_its_state():
    """Half bids earn 1/6 each, where the truth earns nothing."""
    env = parallel_env(num_envs=COUNT, action="bids", reward="gain", normalise=True)
    with pytest.raises(RunError, match="call reset"):
        env.state()
    seen, _ = env.reset(seed=0)
    assert np.array_equal(env.state(), np.hstack(list(seen.values())))
    assert env.state() in env.state_space
    assert env.state().std(axis=0) == pytest.approx(1, abs=0.05)  # whitened on 2,048 draws
    plain, _ = parallel_env(num_envs=COUNT).reset(seed=0)
    _, gains, ended, _, _ = env.step({agent: values(plain[agent]) / 2 for agent in env.agents})
    assert all(each.all() for each in ended.values())
    assert_mean(np.column_stack(list(gains.values())), 1 / 6)
