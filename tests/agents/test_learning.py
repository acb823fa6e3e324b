import json

import numpy as np
import pytest

from rlamech import InputError, Scenario
from rlamech.agents import Imitate, Inflate, InfluentialLie, Shade, Truthful, load_policy
from rlamech.agents.strategies.menus import Neighbours
from rlamech.core.randomness import stream
from rlamech.experiments import audit, fit, train
from rlamech.experiments.benchmarks.regret_checks import regret_by_answer_search
from rlamech.scenario.description import assemble
from support import market_of, run_cli, run_json, shared_file, uniform_scenario

RL = ["gradient", "ppo", "sac"]


def require(learner):
    if learner in ("ppo", "sac"):
        pytest.importorskip("stable_baselines3")


def bids_of(policy, values):
    seat = market_of("first_price").seats[0]
    situation = seat.situation(values[:, None], np.empty((len(values), 0), dtype=int))
    return situation.after(policy).report[:, 0]


@pytest.mark.parametrize(
    "learner",
    [
        *(pytest.param(name, marks=[pytest.mark.slow] * (name == "sac")) for name in RL),
        "cma",
        "bandit",
        "menu",
        "slices",
        "fixed",
    ],
)
def test_each_learner_alone_recovers_first_price_regret(learner):
    require(learner)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    policy = train(
        "first_price", budget=150_000 if learner == "sac" else 500_000, learner=learner
    ).policy
    values = np.linspace(0, 1, 1_001)
    bids = bids_of(policy, values)
    assert (bids * (values - bids)).mean() >= 0.9 / 12
    assert policy.curve
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.fixture(scope="module")
def jester():
    model = fit(shared_file("data/jester/dense.csv"), 4).model
    return Scenario(
        bidders=3,
        model=model,
        protocol={"queries": 25},
        mechanism={"kind": "second_price"},
        robustify={"constants": "calibrated", "ir_violation": 0.04},
    )


@pytest.mark.slow
def test_sac_gains_on_jester_through_the_queries(jester):
    require("sac")
    assert train(jester, budget=150_000, learner="sac").gain.lower > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["jester", "demo"])
def test_rl_finds_most_of_what_the_full_audit_does(name, request):
    require("ppo")
    scenario = request.getfixturevalue(name) if name == "jester" else name
    found = audit(scenario, budget=4_000_000 if name == "jester" else None).mean_regret.estimate
    for learner in ("gradient", "ppo"):
        assert train(scenario, learner=learner).gain.estimate >= 0.85 * found


class Reckless:
    name = "reckless"

    def learn(self, arena, start):
        return Inflate(0.3)


def test_no_learner_leaves_a_policy_that_is_worse_than_the_truth():
    trained = train("first_price", budget=20_000, learner=Reckless())
    assert trained.policy.strategy == Truthful()
    (row,) = audit("first_price", budget=20_000, learners=[Reckless()]).to_dict()["learners"]
    assert (row["gain"], row["chosen"]) == (0, False)


def test_values_far_from_zero_are_no_harder_to_learn_on():
    """Against U[5000, 5010] the best bid is halfway down to 5000, and gains 10/12 on average."""
    scenario = uniform_scenario("first_price", prior={"kind": "uniform", "low": 5000, "high": 5010})
    assert train(scenario, budget=500_000).gain.estimate == pytest.approx(10 / 12, rel=0.05)


@pytest.mark.slow
def test_climbing_finds_what_a_separate_search_over_answers_does():
    scenario = Scenario(
        bidders=3,
        model=fit(shared_file("data/jester/dense.csv"), 8).model,
        protocol={"sampling": "design", "queries": 15},
        mechanism={"kind": "second_price"},
        robustify={"mapping": "none", "cushion": 3.0},
    )
    found = train(scenario, budget=1_500_000, learner="climb").gain.estimate
    assert found == pytest.approx(regret_by_answer_search(scenario), rel=0.1)


@pytest.mark.parametrize("learner", ["gradient", "cma", "bandit", "menu", "slices", "fixed"])
def test_a_saved_policy_plays_as_it_did_and_in_any_seat(tmp_path, learner):
    scenario = uniform_scenario("first_price", items=3)
    policy = train(scenario, budget=150_000, learner=learner).policy
    policy.save(tmp_path / "p.npz")
    situation = (
        assemble(scenario).market.seats[1].situation(stream(0).random((50, 3)), np.empty((50, 0)))
    )
    loaded = load_policy(tmp_path / "p.npz")
    assert (loaded.answers(situation) == policy.answers(situation)).all()
    assert (loaded.answers(situation) != situation.answers).any()
    with pytest.raises(InputError, match="trained on types of 3 entries"):
        audit("first_price", budget=5_000, strategies={1: loaded})


def test_train_then_play_on_the_command_line(tmp_path, capsys):
    policy = tmp_path / "p.npz"
    trained = run_json(capsys, "train", "first_price", "--out", policy, "--budget", 300_000)
    assert json.loads((tmp_path / "p.curve.json").read_text()) == trained
    assert trained["curve"][-1]["gain"] > trained["curve"][0]["gain"]
    result = run_json(
        capsys, "audit", "first_price", "--local", "--budget", 400_000, "--play", f"1={policy}"
    )
    truthful, trained_seat = (seat["mean"]["estimate"] for seat in result["regret"]["by_bidder"])
    assert trained_seat < 0.005 < 0.1 < truthful

    policy.write_bytes(policy.read_bytes()[:200])
    for play, message in (
        (policy, "truncated"),
        ("shad:0.5", "Did you mean 'shade'"),
        ("7=shade:1", "no seat 7"),
    ):
        status, _, errors = run_cli(capsys, "audit", "first_price", "--local", "--play", play)
        assert status == 2
        assert message in errors


def test_fixed_strategies():
    scenario = Scenario(
        bidders=1,
        model={"archetypes": [[1.0, 0.0], [0.0, 1.0], [0.0, 3.0]]},
        prior={"kind": "uniform"},
        protocol={"queries": 2},
        mechanism={"kind": "second_price"},
    )
    situation = (
        assemble(scenario).market.seats[0].situation(np.array([[0.4, 0.2]]), np.array([[0, 1]]))
    )
    for strategy, report in (
        (Shade(0.5), [0.2, 0.1]),
        (Inflate(0.1), [0.5, 0.3]),
        (Imitate([0.9, 0.7]), [0.9, 0.7]),
        (InfluentialLie(0.1), [0.4, 0.3]),
    ):
        assert situation.after(strategy).report[0] == pytest.approx(report)


class ShadeScan:
    name = "scan"

    def __init__(self, overspend=1):
        self.overspend = overspend

    def learn(self, arena, start):
        lies = [Shade(factor) for factor in (0.2, 0.5, 0.8)]
        return lies[arena.gains(lies, self.overspend * arena.remaining // 4).argmax()]


def test_a_users_learner_joins_the_portfolio_and_earns_more_budget():
    result = audit(
        "first_price", budget=1_000_000, learners=["gradient", "bandit", ShadeScan()]
    ).to_dict()
    rows = {row["name"]: row for row in result["learners"]}
    assert rows["scan"]["gain"] == pytest.approx(1 / 12, abs=0.005)
    assert rows["scan"]["auctions"] > 1.5 * min(row["auctions"] for row in rows.values())
    with pytest.raises(InputError, match=r"arena\.remaining"):
        audit("first_price", budget=50_000, learners=[ShadeScan(overspend=2)])


@pytest.mark.parametrize("shape", [(2, 2), (40, 2), (600, 2), (500, 13)])
def test_neighbours_are_the_nearest(shape):
    rng = np.random.default_rng(0)
    points, queries = rng.random(shape), rng.random((50, shape[1]))
    order = np.linalg.norm(queries[:, None] - points, axis=2).argsort(axis=1)
    assert np.array_equal(Neighbours(points, 2)(queries), order[:, :2].T)


@pytest.mark.parametrize("high", [0.1, 100])
def test_a_network_scales_to_the_seat_that_it_plays(high):
    policy, shares = train("first_price", budget=100_000).policy, np.linspace(0, 1, 11)
    seat = market_of("first_price", prior={"kind": "uniform", "high": high}).seats[0]
    situation = seat.situation(seat.distribution.draw(shares[:, None]), np.empty((11, 0)))
    bids = situation.after(policy).report[:, 0]
    assert bids / high == pytest.approx(bids_of(policy, shares), abs=1e-5)
