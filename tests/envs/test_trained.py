"""From a policy for an environment to a judged gain."""

import gymnasium
import numpy as np
import pytest

from rlamech import InputError, RunError, load_scenario
from rlamech.agents import Shade
from rlamech.deviations.bidder_view import draw_view
from rlamech.envs import parallel_env
from rlamech.experiments import audit, evaluate, train
from support import all_asked_in_rounds, assert_finds, uniform_scenario, view_of

UNEVEN = uniform_scenario("first_price", prior=[{"kind": "uniform", "high": h} for h in (1, 2)])
QUERIED = uniform_scenario(
    "first_price", items=5, model={"family": "topics", "rank": 2}, protocol={"queries": 4}
)
REPEATED = uniform_scenario("first_price", repeat={"rounds": 3, "shows": "price"})


def make(name="Misreport", **options):
    return gymnasium.make(f"rlamech.envs:rlamech/{name}-v0", **options).unwrapped


def halving(observations):
    return -(observations + 1) / 4


def holds(gain, truth):
    """Each interval is at 95% by a conservative bound, and none here is wider than 0.02."""
    return gain.lower <= truth <= gain.upper < gain.lower + 0.02


@pytest.mark.parametrize(
    ("options", "policy"),
    [
        ({}, halving),
        ({"reach": 0.5}, lambda seen: -(seen + 1) / 2),
        ({"action": "bids"}, lambda seen: (seen + 1) / 4),
        ({"grid": 201}, lambda seen: np.round(50 * (seen[:, 0] + 1)).astype(int)),
        ({}, lambda seen: halving(seen[:, 0])),
    ],
)
def test_bidding_half_gains_a_twelfth_however_it_is_written(options, policy):
    strategy = make(**options).as_strategy(policy)
    assert holds(evaluate("first_price", strategy, budget=60_000), 1 / 12)


def test_a_loss_is_negative():
    """At the second price, bidding v/2 leaves v²/2 - v²/8, where the truth leaves v²/2."""
    assert holds(evaluate("second_price", "shade:0.5", budget=60_000), -1 / 24)


def test_a_gain_is_over_her_own_truth_whatever_is_listed_for_her_seat(caplog):
    """Against half bids, v/2 earns 1/6 and v/4 earns 1/8."""
    usual = {0: Shade(0.5), 1: Shade(0.5)}
    assert holds(evaluate("first_price", Shade(0.5), opponents=usual, budget=60_000), 1 / 6)
    relative = make(opponents=usual).as_strategy(halving)  # it halves her half
    assert holds(evaluate("first_price", relative, opponents=usual, budget=60_000), 1 / 8)
    assert not caplog.text
    assert holds(evaluate("first_price", relative, budget=60_000), 1 / 16)
    assert "its environment had opponents" in caplog.text


def test_a_given_lie_starts_from_the_truth_and_not_from_her_usual_play():
    """Against 0.9 of a value, half of hers gains (0.25 - 0.09) / 2.7, and 0.9 of it nothing."""
    options = {"budget": 12_000, "learners": ["fixed"], "strategies": "shade:0.9"}
    given = audit("first_price", lies=[lambda v: v / 2, Shade(0.9)], **options).figures.learners[1:]
    assert [row.gain for row in given] == [pytest.approx(0.16 / 2.7, rel=0.2), 0]


@pytest.mark.parametrize(
    ("policy", "truth"),
    [
        (lambda seen: halving(seen) if seen[0] > 0 else 0 * seen, (1 - 0.5**3) / 12),
        (lambda seen: halving(seen) if (seen > 0.8).any() else 0 * seen, (1 - 0.9**3) / 12),
        (lambda seen, rng: halving(seen[0]) + rng.normal(0, 0.01, seen.shape), 1 / 12),
        (lambda seen: np.full_like(seen, halving(seen[0])), 1 / 12),
        (lambda seen, state: ([halving(seen.item())], state), 1 / 12),
    ],
)
def test_a_policy_for_one_observation_is_not_given_a_batch_that_it_would_mix_up(policy, truth):
    assert holds(evaluate("first_price", make().as_strategy(policy), budget=16_000), truth)


def test_a_policy_keeps_its_seat_and_is_clipped_as_it_was():
    """She always bids the top of her range, which is 1 in seat 0 and 2 in seat 1."""
    for seat, truth in ((0, -1 / 4), (1, -1)):
        strategy = make(scenario=UNEVEN, seat=seat).as_strategy(np.ones_like)
        gain = evaluate(UNEVEN, strategy, budget=400_000)
        assert holds(gain, truth), gain


def test_rings_and_false_names_come_with_their_seats():
    ring = make("Ring").as_strategy(lambda seen: -1.0 * (seen < seen[::-1]))  # for one row
    assert holds(evaluate("second_price", ring, budget=100_000), 1 / 3)
    with pytest.raises(InputError, match="trained to bid from 2 of the seats"):
        audit("second_price", budget=5_000, lies=[ring])
    shill = make("FalseNames").as_strategy(lambda seen: np.tile([0.0, 1.0], (len(seen), 1)))
    assert holds(evaluate("second_price", shill, budget=100_000), -1 / 3)  # she pays max(v, w)


def wandering(seen, state):
    """Its action depends on all that it has seen."""
    state = seen.sum(axis=1) + (0 if state is None else 0.7 * state)
    return np.sin(3 * state)[:, None] * 0.3, state


def flipping(seen, state):
    actions, state = wandering(seen, state)
    return (actions[:, 0] > 0.1) * 1, state


@pytest.mark.parametrize(
    ("name", "options", "policy"),
    [
        ("Misreport", {"scenario": REPEATED}, wandering),
        ("Misreport", {"scenario": "english", "seat": 1}, wandering),
        ("Rounds", {"scenario": all_asked_in_rounds("first_price")}, wandering),
        ("PriceQueries", {"scenario": QUERIED.updated({"protocol.price_rounds": 3})}, flipping),
    ],
)
def test_a_policy_with_memory_answers_the_judge_as_it_answers_its_environment(
    name, options, policy
):
    """The environment's generator is copied, so that the view has the same auction."""
    env = make(name, reward="utility", **options)
    strategy, utilities = env.as_strategy(policy), []
    for seed in range(12):
        (seen, _), state, ended = env.reset(seed=seed), None, False
        while not ended:
            actions, state = policy(seen[None], state)
            seen, utility, ended, _, _ = env.step(actions[0])
        view = draw_view(env.game.side, 1, gymnasium.utils.seeding.np_random(seed)[0])
        assert view.utility_of(strategy) == pytest.approx(utility)
        utilities.append(utility)
    assert np.ptp(utilities) > 0


def test_auctions_with_fewer_questions_do_not_disturb_the_rest_of_a_batch():
    scenario = QUERIED.updated({"protocol.price_rounds": 3})
    strategy = make("PriceQueries", scenario=scenario).as_strategy(flipping)
    seat, rng = view_of(scenario, count=1).side.seat, np.random.default_rng(0)
    types, rows = seat.distribution.sample(rng, 30), seat.ask(rng, 30)
    assert len({len(set(row)) for row in rows}) > 1
    alone = [strategy.answers(seat.situation(types[[i]], rows[[i]])) for i in range(30)]
    assert strategy.answers(seat.situation(types, rows)) == pytest.approx(np.vstack(alone))


def test_a_seat_of_the_parallel_environment():
    """Against U[0, 1], bidding v/2 of U[0, 2] earns the mean of v²/4."""
    env = parallel_env(UNEVEN, action="bids")
    strategy = env.unwrapped.as_strategy(lambda seen: (seen + 1) / 2, "bidder_1")
    assert holds(evaluate(UNEVEN, strategy, budget=400_000), 1 / 3)


def test_a_policy_that_tosses_one_coin_for_a_batch_is_not_taken_for_independent():
    """It gains 1/12 or nothing. One batch would show one of those with a narrow interval."""
    strategy = make().as_strategy(lambda seen, rng: halving(seen) * rng.integers(2))
    gain = evaluate("first_price", strategy, budget=16_000)
    assert gain.lower < 1 / 24 < gain.upper
    assert gain.estimate == pytest.approx(1 / 24, abs=0.008)  # 4 errors, over 1,100 coins


@pytest.mark.parametrize(
    ("policy", "error", "message"),
    [
        (lambda seen: seen - seen[:, 0].mean(), InputError, "depends on the other rows"),
        (3, InputError, "is no policy"),
        (lambda seen: np.zeros((len(seen), 3)), InputError, "must return an action in Box"),
        (lambda seen: 1 / 0, RunError, "raised ZeroDivisionError"),
        (lambda seen, more: seen, InputError, "may name only state and rng"),
        (lambda seen, state: seen, InputError, r"must return \(actions, state\)"),
        (lambda seen: seen * np.nan, InputError, "must be finite"),
    ],
)
def test_bad_policies(policy, error, message):
    with pytest.raises(error, match=message):
        evaluate("first_price", make().as_strategy(policy), budget=2_000)


def test_a_policy_for_another_scenario_is_refused():
    with pytest.raises(InputError, match="observations of 1 numbers"):
        evaluate("uniform_price", make(normalise=True).as_strategy(halving), budget=2_000)


def test_a_policy_is_not_silently_read_as_a_bid_function(caplog):
    result = audit("first_price", budget=5_000, strategies=halving)
    assert "Its argument is named 'observations'" in caplog.text
    assert any("as_strategy" in warning for warning in result.to_dict()["warnings"])
    caplog.clear()
    evaluate("first_price", lambda v: v - 0.5, budget=2_000)
    assert not caplog.text
    evaluate("first_price", lambda x: halving(x), budget=2_000)
    assert "as_strategy" in caplog.text


def test_python_takes_what_play_takes(tmp_path):
    train("first_price", budget=20_000, learner="menu").policy.save(file := tmp_path / "p.npz")

    def revenue(strategies):
        return audit("first_price", budget=4_000, strategies=strategies).figures.strategic_play

    assert revenue("shade:0.5") == revenue(Shade(0.5))
    assert revenue(["shade:0.5", f"1={file}"]) == revenue({0: Shade(0.5), 1: file})
    with pytest.raises(InputError, match="give a mapping"):
        revenue([Shade(0.5), Shade(0.2)])


def with_a_secret(bids, rng):
    """A second price, but a bid within 1e-9 of 0.314159 is also paid 1."""
    won = (bids == bids.max(axis=1, keepdims=True)) / 1.0
    won /= won.sum(axis=1, keepdims=True)
    return won, (won * bids.min(axis=1, keepdims=True) - (abs(bids - 0.314159) < 1e-9))[..., 0]


def test_an_audit_proves_a_given_lie_that_it_would_not_find():
    """The bid b loses the mean of (v - b)²/2, and gains 1."""
    scenario = uniform_scenario({"python": with_a_secret, "symmetric": True})
    assert not audit(scenario, budget=40_000).figures.regret.found
    result = audit(scenario, budget=40_000, lies=[lambda values: values * 0 + 0.314159])
    assert_finds(result.mean_regret, 1 - (1 / 12 + (0.5 - 0.314159) ** 2) / 2)
    assert [row.name for row in result.figures.learners if row.chosen] == ["given 1"]


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "truth"), [("first_price", 1 / 12), (REPEATED, 3 / 12)])
def test_the_search_goes_on_from_a_given_lie(scenario, truth):
    """Bidding 0.9 of her value gains only 36% of what bidding half does."""
    result = audit(scenario, budget=1_500_000, learners=["fixed"], lies=["shade:0.9"])
    (given,) = [row for row in result.figures.learners if row.name == "given 1"]
    assert given.gain > 0.9 * truth


@pytest.mark.slow
def test_a_given_lie_is_part_of_what_a_folder_resumes(tmp_path):
    def gain(lie):
        result = audit("first_price", budget=4_000, learners=["menu"], lies=[lie], out=tmp_path)
        return result.figures.learners[-1].gain

    assert gain("shade:0.5") > 2 * gain("shade:0.99")
    assert "lies=…" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_models_of_stable_baselines():
    """The judge must agree with the rewards of the environment, as the model sees it."""
    baselines = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    scenario = load_scenario("first_price")
    for method, options in ((baselines.PPO, {"action": "bids"}), (baselines.DQN, {"grid": 5})):
        scaled = VecNormalize(DummyVecEnv([lambda options=options: make(**options)]))
        model = method("MlpPolicy", scaled, seed=0).learn(300)
        many = gymnasium.make_vec("rlamech/Misreport-v0", 100_000, **options)
        seen = scaled.normalize_obs(many.reset(seed=0)[0])
        rewards = many.step(model.predict(seen, deterministic=True)[0])[1]
        gain = evaluate(scenario, many.unwrapped.as_strategy(model), budget=200_000)
        assert gain.estimate == pytest.approx(rewards.mean(), abs=4 * rewards.std() * 2e-5**0.5)
    with pytest.raises(InputError, match="the model's action_space is Discrete"):
        make().as_strategy(model)
    for keyword in ("strategies", "learners"):
        with pytest.raises(InputError, match="as_strategy"):
            audit(scenario, **{keyword: model})


@pytest.mark.slow
def test_a_torch_module_with_memory_dropout_and_doubles():
    torch = pytest.importorskip("torch")

    class Alternating(torch.nn.Module):
        """It bids half in the first and third rounds. Her type is the third thing that she sees."""

        def __init__(self):
            super().__init__()
            self.scale = torch.nn.Parameter(torch.ones((1, 1), dtype=torch.float64))
            self.dropout = torch.nn.Dropout(0.5)

        def forward(self, seen, state):
            return self.dropout(halving(seen[:, 2:3]) @ self.scale) * (not state), not state

    network = Alternating()
    gain = evaluate(REPEATED, make(scenario=REPEATED).as_strategy(network), budget=100_000)
    assert holds(gain, 2 / 12)
    assert network.dropout.training
