"""What wrappers, trainers and subprocesses ask of an environment."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import vector as wrappers

from rlamech import InputError, RunError
from rlamech.envs import parallel_env
from rlamech.experiments import audit
from support import uniform_scenario

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"
TRUTH, SOME = np.zeros((4, 1)), np.array([True, False, True, False])
FREE = uniform_scenario("second_price", bidders=1)  # so her utility is her value


def vector(**options):
    return gymnasium.make_vec(MISREPORT, 4, scenario=FREE, reward="utility", **options)


def values(observations):
    return pytest.approx((observations[:, 0] + 1) / 2, abs=1e-6)


@pytest.mark.parametrize("wrapper", [wrappers.FlattenObservation, wrappers.NormalizeObservation])
def test_observation_wrappers_take_the_next_step_mode(wrapper):
    env = wrapper(vector(autoreset_mode="NextStep"))
    env.reset(seed=0)
    assert [env.step(TRUTH)[2].all() for _ in range(4)] == [True, False, True, False]


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
def test_episode_statistics_are_right_or_come_with_a_warning(mode, recwarn):
    env = wrappers.RecordEpisodeStatistics(vector(autoreset_mode=mode))
    env.reset(seed=0)
    steps = [env.step(TRUTH) for _ in range(6)]
    paid = np.concatenate([rewards for _, rewards, ended, *_ in steps if ended.all()])
    assert paid.min() > 0
    is_right = list(env.return_queue) == pytest.approx(paid) and set(env.length_queue) == {1}
    is_warned = any("wrong returns" in str(warning.message) for warning in recwarn)
    assert is_right != is_warned
    assert is_right or mode == "SameStep"


def test_in_that_mode_every_other_step_only_draws():
    env = vector(autoreset_mode=gymnasium.vector.AutoresetMode.NEXT_STEP)
    first, _ = env.reset(seed=0)
    last, rewards, *_, info = env.step(TRUTH)
    assert (last == first).all()
    assert rewards == values(first)
    assert info["utility"] == values(first)
    second, rewards, *_ = env.step(TRUTH + 1)
    assert not rewards.any()
    assert (second != first).all()
    assert env.step(TRUTH)[1] == values(second)


@pytest.mark.parametrize("mode", ["SameStep", "NextStep", "Disabled"])
def test_a_mask_resets_only_its_own(mode):
    env = vector(autoreset_mode=mode)
    first, _ = env.reset(seed=0)
    second, _ = env.reset(options={"reset_mask": SOME})
    assert ((second != first)[:, 0] == SOME).all()
    assert env.step(TRUTH)[1] == values(second)


def test_what_has_ended_waits_for_its_reset():
    for mode in ("NextStep", "Disabled"):
        env = vector(autoreset_mode=mode)
        env.reset(seed=0)
        env.step(TRUTH)
        env.reset(options={"reset_mask": SOME})
        if mode == "Disabled":
            with pytest.raises(RunError, match="call reset"):
                env.step(TRUTH)
        else:
            _, rewards, ended, *_ = env.step(TRUTH)
            assert (ended == SOME).all()
            assert ((rewards > 0) == SOME).all()
    with pytest.raises(InputError, match="4 booleans"):
        env.reset(options={"reset_mask": [0, 1]})
    with pytest.raises(InputError, match="Did you mean 'NextStep'"):
        vector(autoreset_mode="nextstep")


@pytest.mark.parametrize("name", ["Misreport", "Ring", "FalseNames"])
def test_the_usual_keywords_are_accepted(name):
    name, usual = f"rlamech.envs:rlamech/{name}-v0", {"render_mode": None, "max_episode_steps": 5}
    for env in (gymnasium.make(name, **usual), gymnasium.make_vec(name, 2, **usual)):
        env.reset(seed=0)
        assert np.all(env.step(env.action_space.sample())[2])
    assert parallel_env(**usual).reset()[0]


@pytest.mark.parametrize("is_used", [False, True])
def test_unseeded_copies_deal_different_auctions_and_seeded_ones_the_same(is_used):
    env = parallel_env()
    if is_used:
        env.reset()

    def dealt():
        copies = (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)
        return {each.reset()[0]["bidder_0"].item() for each in copies}

    assert len(dealt()) == 3
    env.reset(seed=0)
    assert len(dealt()) == 1


def test_a_scenario_takes_the_users_function_to_a_subprocess(monkeypatch):
    """As in a notebook, the function is in no file that the subprocess could import."""
    cell = "def auction(bids, rng):\n    return bids * 0 + 0.5, bids[..., 0] * PRICE"
    notebook = ModuleType("__main__")
    exec(f"PRICE = 0.25\n{cell}", vars(notebook))
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    scenario = uniform_scenario(notebook.auction)
    here = audit(scenario, budget=5_000).to_dict()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(audit, scenario, 0, 5_000).result().to_dict() == here
    options = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    env = gymnasium.make_vec(MISREPORT, 1, scenario=scenario, reward="utility", **options)
    seen, _ = env.reset(seed=0)
    assert 4 * env.step(TRUTH[:1])[1] == values(seen)
    env.close()
