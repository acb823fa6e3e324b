"""A user's generator or class: how it is run, what is checked in it, and what is refused."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

from rlamech import InputError, RunError, Scenario, load_scenario
from rlamech.agents import load_policy
from rlamech.envs import parallel_env
from rlamech.experiments import audit, load_result, overview, replay, sweep, train
from rlamech.experiments.benchmarks.over_time import ROWS, MarkedDown
from rlamech.scenario.description import assemble
from support import (
    assert_finds,
    assert_mean,
    highest,
    run_json,
    said,
    second_price,
    uniform_scenario,
    view_of,
)

TWO_DAYS = {"rounds": 2, "values": "fixed"}
FLOOR = """
import numpy as np

class Floor:
    def __init__(self, share):
        self.share, self.floor = share, 0.0

    def __call__(self, bids, rng):
        price = np.maximum(rng.random(bids.shape[:2]), self.floor)
        won = bids[..., 0] >= price
        self.floor = self.share * bids[..., 0]
        return won[..., None], won * price

def best_reply(values, shown):
    return values if shown else values / 2
"""


@pytest.fixture
def floor(tmp_path):
    (tmp_path / "floor.py").write_text(FLOOR)
    rule = {"python": "floor.py:Floor", "parameters": {"share": 1.0}}
    scenario = uniform_scenario(rule, 1, repeat=TWO_DAYS, folder=tmp_path)
    scenario.save(tmp_path / "floor.toml")
    return tmp_path / "floor.toml"


def peek(bids, rng):
    """Bidder 0 sees her rival's first bid, which stands, and bids again. It is first price."""
    again = yield bids[:, ::-1]
    final = np.stack([again[:, 0], bids[:, 1]], axis=1)
    won = highest(final)
    return won, (won * final).sum(axis=2)


@pytest.mark.slow
def test_a_generator_decides_who_is_shown_what():
    """She gains v - w where v > w, and her rival only what a sealed bid does."""
    result = audit(uniform_scenario(peek), budget=400_000)
    first, second = result.figures.regret.by_bidder
    assert_finds(first.mean, 1 / 6)
    assert_finds(second.mean, 1 / 12, 0.85)
    assert "what your generator yields for her" in said(result)
    turns = result.figures.witnesses[0].episodes[0].turns
    assert turns[1].bid == pytest.approx(turns[1].shown, abs=0.05)
    assert result.plot("replies").axes


def ascending(bids, rng):
    """The price rises by ticks until at most one is left, so batches differ in length."""
    price, is_in = np.zeros(bids.shape[:-2]), np.ones(bids.shape[:-1], bool)
    while (is_open := is_in.sum(axis=-1) > 1).any():
        price = price + 0.25 * is_open
        is_in &= (bids[..., 0] >= price[..., None]) | ~is_open[..., None]
        bids = yield np.broadcast_to(price[..., None, None], bids.shape)
    return is_in[..., None], is_in * price[..., None]


@pytest.mark.parametrize("keys", [{"batch_size": 16}, {"batched": False}])
def test_a_generator_ends_alike_however_it_is_called(keys):
    whole, pieces = (
        view_of(uniform_scenario({"python": ascending, **own}), count=100).utility_of(None)
        for own in ({}, keys)
    )
    assert whole.any()
    assert np.array_equal(whole, pieces)


@pytest.mark.parametrize("keys", [{"batch_size": 16}, {"batched": False}])
def test_each_call_has_an_object_of_its_own(keys):
    whole, pieces = (
        view_of(uniform_scenario({"python": MarkedDown, **own}, 1, repeat=TWO_DAYS), count=100)
        for own in ({}, keys)
    )
    assert np.array_equal(whole.utility_of(None), pieces.utility_of(None))


def test_a_class_keeps_its_rows_among_many_bidders():
    many = uniform_scenario(MarkedDown, 40, supply="inf", repeat=TWO_DAYS)
    ((_, paid),) = view_of(many, count=4_000).play()[0].outcomes([39])
    assert_mean(paid, 9 / 16)


class Pooled:
    floor = 0.0

    def __call__(self, bids, rng):
        won, paid = bids[..., 0] >= self.floor, self.floor
        self.floor = bids.mean()
        return won[..., None], won * paid


def pooled_in_rounds(bids, rng):
    again = yield None
    return again >= bids.mean(), (again[..., 0] >= bids.mean()) * bids.mean()


class Shared:
    calls = []  # noqa: RUF012

    def __call__(self, bids, rng):
        self.calls.append(bids.mean())
        return bids * 0, bids[..., 0] * 0 + min(len(self.calls), 1e5) / 1e5


@pytest.mark.parametrize(
    ("rule", "keys", "warning"),
    [
        (Pooled, {"repeat": TWO_DAYS}, "auctions of one batch affect each other"),
        (pooled_in_rounds, {}, "auctions of one batch affect each other"),
        (Shared, {"repeat": TWO_DAYS}, "add [repeat], and keep the state in a class"),
    ],
)
def test_state_that_crosses_episodes_proves_nothing(rule, keys, warning):
    result = audit(uniform_scenario(rule, 1, **keys), budget=30_000)
    assert warning in said(result)
    assert not result.figures.regret.found


def test_a_false_symmetry_that_shows_only_in_a_later_round_is_refused():
    with pytest.raises(InputError, match="symmetric is false"):
        audit(uniform_scenario({"python": peek, "symmetric": True}), budget=100_000)


def test_seats_that_are_shown_different_things_are_not_alike():
    def tipped_off(bids, rng):
        again = yield bids[:, ::-1] * [[0], [1]]
        return second_price(again, rng)

    with pytest.raises(InputError, match=r"symmetric is false.*shown"):
        audit(uniform_scenario({"python": tipped_off, "symmetric": True}), budget=100_000)


def endless(bids, rng):
    while True:
        yield bids


def yielding(shown):
    def auction(bids, rng):
        yield shown(bids)
        return second_price(bids, rng)

    return auction


def failing(bids, rng):
    yield bids
    raise KeyError("floor")


def generous(bids, rng):
    yield bids
    return np.ones(bids.shape), bids[..., 0]


def forgetful(bids, rng):
    yield bids


class NoCall:
    pass


HIDDEN = np.random.default_rng(0)
HALF = {"truthful": lambda values: values / 2}


@pytest.mark.parametrize(
    ("rule", "keys", "message"),
    [
        ({"python": endless, "max_rounds": 30}, {}, "not ended after 30 rounds.*max_rounds"),
        (yielding(lambda b: b[..., 0]), {}, r"after round 1 of shape .* \(batch, bidders, m\)"),
        (yielding(lambda b: b * np.nan), {}, "yielded a number that is not finite after round 1"),
        (yielding(lambda b: "price"), {}, "must yield .* but yielded str"),
        (failing, {}, "raised KeyError: 'floor' at .*test_own_rounds.py, line"),
        (generous, {}, "over-allocated an item"),
        (forgetful, {}, r"must return two arrays of numbers.* but returned NoneType"),
        (lambda bids, rng: peek(bids, rng), {}, "returned a generator.*yield from"),
        ({"python": second_price, "max_rounds": 3}, {}, "max_rounds: .* is no generator"),
        (peek, {"repeat": TWO_DAYS}, r"\[repeat\] needs a sealed auction"),
        (NoCall, {}, r"needs a method __call__\(bids, rng\)"),
        ({"python": MarkedDown, "parameters": {"flor": 1}}, {}, "parameters do not suit .*'flor'"),
        ({"python": second_price, "parameters": {"x": 1}}, {}, "parameters do not suit .*'x'"),
        (lambda bids, rng, context: 0, {}, r"takes a context, but there is no \[context\]"),
        (second_price, {"context": lambda rng, count: rng.random(count)}, r"\(count, c\)"),
        (second_price, {"context": lambda rng, count: HIDDEN.random((count, 1))}, "from rng"),
        (second_price, {"context": {"public": True}}, "exactly one of the keys python, table"),
        (second_price, {"repeat": {"rounds": 0}}, "repeat.rounds"),
        (second_price, {"repeat": {"rounds": 2, "budget": -1}}, "repeat.budget: must be an amount"),
        (second_price, {"repeat": {"rounds": 2, "budget": [1, 1, 1]}}, "a list of 2, not of 3"),
        (second_price, {"repeat": {"rounds": 2, "shows": "prices"}}, "Did you mean 'price'"),
        (second_price, {"bids": {"size": 2}}, "give bids.truthful"),
        (second_price, {"bids": {"size": 2, **HALF}}, r"returned bids of shape .* \(batch, k\)"),
        ("second_price", {"bids": {"size": 2, **HALF}}, "takes a bidder's type as her bid"),
        (second_price, {"bids": {"truthful": lambda v: HIDDEN.random(v.shape)}}, "named rng"),
        (second_price, {"prior": {"kind": "uniform", "attendance": 0}}, "prior.attendance"),
    ],
)
def test_a_fault_is_named(rule, keys, message):
    with pytest.raises((InputError, RunError), match=message):
        audit(uniform_scenario(rule, **keys), budget=10_000)


def test_a_strategy_cannot_see_a_private_context_or_change_what_it_was_shown():
    with pytest.raises(InputError, match="bidders see none"):
        view_of(ROWS["private context"].scenario, lambda values, context: values, 4).play()
    with pytest.raises(RunError, match="read-only"):
        view_of("english", lambda v, shown: shown[0].fill(0) if shown else v, 4).play()


@pytest.mark.slow
def test_a_plan_is_replayed_and_given_strategies_are_read_from_a_file(floor, tmp_path, capsys):
    found = run_json(
        capsys, "audit", floor, "--local", "--budget", 200_000, "--out", tmp_path / "a"
    )
    assert_finds(load_result(tmp_path / "a").mean_regret, 1 / 12, 0.85)
    assert "Example episodes" in (tmp_path / "a/report.html").read_text()
    gain = replay(tmp_path / "a", budget=40_000)["gain"]
    assert gain["lower"] < found["witnesses"][0]["gain"] < gain["upper"] + 0.01
    repaired = load_scenario(floor).updated({"mechanism.parameters.share": 0.0})
    assert replay(tmp_path / "a", budget=40_000, scenario=repaired)["gain"]["upper"] < 0
    play = f"{tmp_path / 'floor.py'}:best_reply"
    again = run_json(capsys, "audit", floor, "--local", "--budget", 30_000, "--play", play)
    assert not again["regret"]["found"]


@pytest.mark.slow
def test_finished_work_is_reused_until_a_function_changes(floor, tmp_path, caplog):
    first = audit(floor, budget=30_000, out=tmp_path / "run")
    assert audit(floor, budget=30_000, out=tmp_path / "run").to_dict() == first.to_dict()
    assert "Reusing finished work" in caplog.text
    (tmp_path / "floor.py").write_text(FLOOR.replace("self.share * bids", "0 * bids"))
    assert not audit(floor, budget=30_000, out=tmp_path / "run").figures.regret.found


@pytest.mark.slow
def test_a_parameter_can_be_swept(floor, tmp_path):
    grid = {"mechanism.parameters.share": [0.0, 1.0]}
    frame = sweep(floor, grid, budget=30_000, out=tmp_path / "sweep").to_frame()
    assert (frame["mean_regret_lower"] > 0).tolist() == [False, True]


@pytest.mark.slow
def test_a_ring_gains_in_an_english_auction_what_it_does_at_the_second_price():
    assert_finds(audit("english", budget=150_000, coalition=2).mean_regret, 1 / 12, 0.85)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "statuses"),
    [
        ("english", ["none found", "none found", "broken", "not tested"]),
        (ROWS["public context"].scenario, ["broken"] * 4),
        (
            uniform_scenario("second_price", 3, repeat={"rounds": 2, "shows": "bids"}),
            ["none found", "not tested", "broken", "not tested"],
        ),
    ],
)
def test_an_overview_tests_what_the_game_allows(scenario, statuses, tmp_path):
    found = overview(scenario, budget=100_000, out=tmp_path).to_dict()["guarantees"]
    assert [row["status"] for row in found[:4]] == statuses


@pytest.mark.parametrize("learner", [pytest.param("gradient", marks=pytest.mark.slow), "induction"])
def test_a_trained_plan_is_stored_and_plays_as_before(learner, tmp_path):
    trained = train("learned_reserve", budget=100_000, learner=learner)
    trained.policy.save(tmp_path / "plan.npz")
    policy, view = load_policy(tmp_path / "plan.npz"), view_of("learned_reserve", count=100)
    assert trained.gain.lower > 0.05
    assert np.array_equal(view.utility_of(policy), view.utility_of(trained.policy))


PIPELINE = load_scenario("demo").updated({"repeat": {"rounds": 2}})


@pytest.mark.parametrize(
    ("scenario", "steps"),
    [("budgets", 10), ("clinching", 2), (ROWS["public context"].scenario, 1), (PIPELINE, 2)],
)
def test_an_environment_has_a_step_for_each_round_and_zero_is_the_truth(scenario, steps):
    check_env(gymnasium.make("rlamech/Misreport-v0", scenario=scenario).unwrapped)
    envs = gymnasium.make_vec("rlamech/Misreport-v0", 32, scenario=scenario)
    envs.reset(seed=0)
    results = [envs.step(np.zeros(envs.action_space.shape)) for _ in range(steps)]
    assert [ended.all() for _, _, ended, _, _ in results] == [False] * (steps - 1) + [True]
    assert not results[-1][1].any()
    parallel_api_test(parallel_env(scenario, reward="gain"), 3 * steps)


def test_an_observation_holds_no_later_value_and_no_private_context():
    context = {"table": [[0.25], [0.75]], "public": False}
    scenario = uniform_scenario("second_price", context=context, repeat={"rounds": 2})
    market = assemble(scenario).market
    env = gymnasium.make_vec("rlamech/Misreport-v0", 4_000, scenario=scenario)
    first = env.reset(seed=0)[0]
    second = env.step(np.zeros(env.action_space.shape))[0]
    varied = first[:, first.std(axis=0) > 0]
    assert varied.shape[1] == 2  # her value, and her usual bid
    assert np.array_equal(*varied.T)
    assert_mean(varied[:, 0] * second[:, 1], 0.0)
    assert market.joint.has_secrets


@pytest.mark.slow
def test_the_papers_auction_can_be_repeated_and_each_round_has_new_questions():
    asked = []

    class Listening:
        def answers(self, situation):
            asked.append(situation.questions)
            return situation.answers

    view_of(PIPELINE, count=4).play(Listening())
    assert not np.array_equal(*asked)
    assert "about one sealed auction" in said(audit(PIPELINE, budget=4_000))


def test_a_scenario_with_all_these_keys_is_saved_and_read_again(floor, tmp_path):
    changes = {
        "repeat.budget": ["inf"],
        "context.table": [[1.0]],
        "bids.truthful": "floor.py:best_reply",
    }
    (tmp_path / "other").mkdir()
    load_scenario(floor).updated(changes).save(tmp_path / "other/all.toml")
    again = load_scenario(tmp_path / "other/all.toml")
    assert isinstance(again, Scenario)
    assert_mean(view_of(again).utility_of(None), 1 / 4)
