import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from rlamech import InputError, RunError
from rlamech.agents import Shade
from rlamech.envs import parallel_env
from support import assert_mean, half_bid, uniform_scenario

MISREPORT = "rlamech.envs:rlamech/Misreport-v0"
PRICES = "rlamech.envs:rlamech/PriceQueries-v0"
QUERIED = uniform_scenario(
    "second_price",
    bidders=3,
    items=30,
    model={"family": "topics", "rank": 2},
    types={"error": 0.2},
    protocol={"queries": 6},
    robustify={"delta": 0.05, "discount": 0.1},
)
YES_NO = QUERIED.updated({"protocol.price_rounds": 4, "protocol.noise": 0.01})
SETUPS = [
    (MISREPORT, {"scenario": "first_price"}),
    (MISREPORT, {"scenario": QUERIED}),
    (MISREPORT, {"scenario": QUERIED, "action": "answers", "observe_type": True}),
    (MISREPORT, {"scenario": YES_NO, "seat": 2}),
    (MISREPORT, {"scenario": QUERIED, "normalise": True, "draws": 3}),
    (PRICES, {"scenario": YES_NO}),
]


def vector(scenario, count=20_000, **options):
    return gymnasium.make_vec(MISREPORT, count, scenario=scenario, **options)


@pytest.mark.parametrize(("name", "options"), SETUPS)
def test_gymnasium_has_nothing_to_warn_of(name, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(name, **options).unwrapped)


@pytest.mark.parametrize(("name", "options"), SETUPS)
def test_stable_baselines_has_nothing_to_warn_of(name, options):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(gymnasium.make(name, **options))


def episodes(env, policy, count=60):
    observations, rewards = [], []
    for seed in range(count):
        seen, ended = env.reset(seed=seed)[0], False
        observations.append(seen)
        while not ended:
            seen, reward, ended, _, _ = env.step(policy(seen))
            observations.append(seen)
        rewards.append(reward)
    return np.array(observations), np.array(rewards)


@pytest.mark.parametrize(("name", "options"), SETUPS)
def test_the_zero_action_is_the_truth(name, options):
    env = gymnasium.make(name, **options)
    zero = np.zeros(env.action_space.shape, env.action_space.dtype)
    assert not episodes(env, lambda _: zero)[1].any()
    assert episodes(env, lambda _: zero + 1)[1].any()


@pytest.mark.parametrize(("name", "options"), SETUPS[1:])
def test_observations_do_not_depend_on_opponents_types(name, options):
    seat, runs = options.get("seat", 0), []
    for top in (0.3, 1.0):
        priors = [{"kind": "uniform", "high": 1.0 if other == seat else top} for other in range(3)]
        scenario = options["scenario"].updated({"prior": priors})
        env = gymnasium.make(name, **options | {"scenario": scenario, "reward": "utility"})
        zero = np.zeros(env.action_space.shape, env.action_space.dtype)
        runs.append(episodes(env, lambda _, zero=zero: zero))
    assert (runs[0][0] == runs[1][0]).all()
    assert runs[0][1].mean() > 2 * runs[1][1].mean()  # the opponents did differ


def test_observations_say_nothing_of_the_outcome_beyond_her_own_value():
    env = vector(uniform_scenario(half_bid), reward="utility")
    values = (env.reset(seed=0)[0][:, 0] + 1) / 2
    following, rewards, *_ = env.step(np.zeros((20_000, 1)))
    surprise = rewards - values**2 / 2
    assert_mean(surprise[:, None] * np.column_stack([values, values**2, following]), 0)


def test_rewards_match_closed_forms():
    for options, expected in (
        ({"reward": "gain"}, 1 / 12),
        ({"reward": "utility", "opponents": Shade(0.5)}, 1 / 6),
        ({"reward": "gain", "opponents": {1: Shade(0.5)}}, 1 / 6),
    ):
        env = vector("first_price", **options)
        values = (env.reset(seed=1)[0] + 1) / 2
        assert_mean(env.step(-values / 2)[1], expected)


def test_every_step_of_the_vector_env_is_a_whole_episode():
    env = vector(QUERIED, 8, reward="utility")
    seen, _ = env.reset(seed=2)
    for _ in range(3):
        following, rewards, ended, cut, info = env.step(env.action_space.sample())
        assert ended.all()
        assert not cut.any()
        assert (info["final_obs"] == seen).all()
        assert (info["final_info"]["utility"] == rewards).all()
        assert (following != seen).any()
        assert following in env.observation_space
        seen = following


def test_the_latent_action_reaches_the_seller_through_the_queries():
    heard = []

    def auction(bids, rng):
        heard.append(bids[:, 0].copy())
        return np.zeros((len(bids), 3, 30)), np.zeros((len(bids), 3))

    env = vector(
        QUERIED.updated(
            {"mechanism": {"python": auction}, "robustify": None, "protocol.queries": 30}
        ),
        50,
    )
    env.reset(seed=3)
    env.step(np.tile([0.1, -0.2], (50, 1)))
    assert heard[0] == pytest.approx(np.clip(heard[1] + [0.1, -0.2], 0, 1), abs=1e-9)


def test_yes_no_replies_drive_a_binary_search():
    scenario = uniform_scenario(
        "first_price", model={"archetypes": [[1.0]]}, protocol={"queries": 1, "price_rounds": 3}
    )
    env = gymnasium.make(PRICES, scenario=scenario, reward="utility")
    seen, _ = env.reset(seed=4)
    value, prices = (seen[0] + 1) / 2, []
    for reply in (False, True, True):
        prices.append((seen[1] + 1) / 2)
        seen, reward, ended, _, _ = env.step(int((value >= prices[-1]) != reply))
    assert prices == [0.5, 0.25, 0.375]
    assert ended
    assert (seen[-1] + 1) / 2 == 0.4375
    assert min(abs(reward - share * (value - 0.4375)) for share in (0, 0.5, 1)) < 1e-6


@pytest.mark.parametrize("scenario", ["first_price", QUERIED])
def test_pettingzoo_conformance(scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(parallel_env(scenario), num_cycles=20)
        parallel_seed_test(lambda: parallel_env(scenario))


def test_parallel_rewards_match_closed_forms():
    env, gains = parallel_env("first_price", reward="gain"), []
    for seed in range(1_500):
        seen, _ = env.reset(seed=seed)
        gains.append(
            list(env.step({agent: -(seen[agent] + 1) / 4 for agent in env.agents})[1].values())
        )
    assert_mean(gains, 1 / 6)


def test_misuse_gets_a_clear_error():
    with pytest.raises(InputError, match="no seat 2"):
        gymnasium.make(MISREPORT, seat=2)
    with pytest.raises(InputError, match="Did you mean 'answers'"):
        gymnasium.make(MISREPORT, action="answer")
    with pytest.raises(InputError, match="price_rounds"):
        gymnasium.make(PRICES, scenario=QUERIED)
    env = gymnasium.make(MISREPORT).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="must be finite"):
        env.step([np.nan])
    env.step([0.0])
    with pytest.raises(RunError, match="call reset"):
        env.step([0.0])


def test_normalised_observations_are_white_and_actions_move_values_evenly():
    env = vector(QUERIED, normalise=True)
    seen = env.reset(seed=0)[0]
    raw, white = (np.linalg.eigvalsh(np.cov(x.T)) for x in (vector(QUERIED).reset(seed=0)[0], seen))
    assert raw.max() > 10 * raw.min()
    assert 0.5 < white.min() < white.max() < 1.15  # rare wild reports are clipped, which lowers it
    assert not env.step(np.zeros((20_000, 2)))[1].any()
    game = env.unwrapped.game
    changes = env.unwrapped.controls.moves * game.seat.own_reports.width @ game.seat.archetypes.T
    gram = changes @ changes.T
    assert gram == pytest.approx(gram[0, 0] * np.eye(2), abs=1e-9)


def test_draws_average_out_her_rivals():
    """In first price a value v who bids v/2 gains v²/4, with variance (v/2)³(1 - v/2)."""
    env = vector("first_price", 5_000, draws=25)
    values = (env.reset(seed=0)[0][:, 0] + 1) / 2
    errors = env.step(-values[:, None] / 2)[1] - values**2 / 4
    assert_mean(errors, 0)
    assert_mean(errors**2 - (values / 2) ** 3 * (1 - values / 2) / 25, 0)


@pytest.mark.parametrize("draws", [1, 3])
def test_copies_share_an_auction_and_advantages_compare_them(draws):
    envs = [vector(QUERIED, 600, copies=3, draws=draws, reward=r) for r in ("gain", "advantage")]
    seen = [env.reset(seed=0)[0] for env in envs][1].reshape(3, 200, -1)
    assert (seen == seen[0]).all()
    actions = np.repeat([0.0, 0.1, 0.1], 200)[:, None] * np.ones(2)
    gains = envs[0].step(actions)[1].reshape(3, -1)
    _, advantages, _, _, info = envs[1].step(actions)
    assert not gains[0].any()
    assert gains[1].any()
    assert gains[1] == pytest.approx(gains[2])
    assert advantages == pytest.approx((gains - gains.mean(axis=0)).ravel())
    assert info["final_info"]["gain"] == pytest.approx(gains.ravel())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vector("first_price", 10, copies=4), "multiple of copies"),
        (lambda: vector("first_price", 8, reward="advantage"), "copies of 2 or more"),
        (lambda: vector("first_price", 8, draws=0), "draws must be"),
        (lambda: vector("wallet", 8, draws=2), "needs independent types"),
        (lambda: gymnasium.make(MISREPORT, copies=2).reset(), "needs a vector environment"),
        (lambda: parallel_env("first_price", reward="advantage"), "copies of 2 or more"),
    ],
)
def test_options_that_cannot_be_met_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
