"""Adaptive questions about single items, against plain Gaussian formulas and a solved game."""

import gymnasium
import numpy as np
import pytest
from scipy.stats import norm

from rlamech import InputError, Scenario
from rlamech.agents import load_policy
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.elicitation.design import Moments
from rlamech.elicitation.item_rounds import ContestedProtocol, item_round_sizes
from rlamech.experiments import audit, fit, load_result, replay, train
from rlamech.scenario.description import assemble


@pytest.fixture(scope="module")
def scenario():
    rng = np.random.default_rng(0)
    tastes = rng.random((400, 2)) @ rng.dirichlet(np.ones(2), 12).T
    model = fit((tastes + rng.normal(0, 0.2, tastes.shape)).clip(0, 1), 2).model
    protocol = {"sampling": "adaptive", "queries": 5}
    return Scenario(bidders=3, model=model, protocol=protocol, mechanism={"kind": "second_price"})


def played(scenario, count):
    view = GameView.draw(Side.of(assemble(scenario).market, 0, {}), count, np.random.default_rng(0))
    return view, view.play()[0]


def test_estimates_are_those_of_a_conditioned_gaussian():
    rng = np.random.default_rng(0)
    archetypes, latent, noise = rng.random((9, 3)), rng.random((50, 3)), rng.uniform(0.1, 0.3, 9)
    moments = Moments.of_model(archetypes, latent, noise, np.full(50, 1 / 50))
    protocol = ContestedProtocol(archetypes, moments, [2, 2], np.zeros(9))
    asked, answers = np.array([7, 1, 4, 2]), rng.random(4)
    mean = archetypes @ latent.mean(axis=0)
    covariance = archetypes @ np.cov(latent.T, bias=True) @ archetypes.T + np.diag(noise)
    slopes = covariance[:, asked] @ np.linalg.inv(covariance[np.ix_(asked, asked)])
    estimates, shared = protocol.posterior(asked[None], answers[None])
    assert estimates[0] == pytest.approx(mean + slopes @ (answers - mean[asked]), abs=1e-5)
    left = np.diag(covariance - slopes @ covariance[asked])
    assert protocol.variances(asked[None], shared)[0] == pytest.approx(left, abs=1e-5)
    slopes[asked] = 0
    assert protocol.spillovers(asked[None], 2)[0] == pytest.approx(slopes.T[2:], abs=1e-5)


@pytest.mark.parametrize("reserve", [0.0, 0.6])
def test_a_closing_round_asks_where_an_answer_adds_most_welfare(scenario, reserve):
    view, state = played(scenario.updated({"mechanism.reserve": reserve}), 300)
    protocol = view.side.market.seats[0].protocol
    before = [[part[:, :4] for part in state.transcript(seat)] for seat in range(3)]
    (own, shared), *rivals = (protocol.posterior(*each) for each in before)
    gaps = np.abs(np.maximum(np.max([each[0] for each in rivals], axis=0), reserve) - own.clip(0))
    spread = np.sqrt(protocol.variances(before[0][0], shared)) + 1e-12
    worth = spread * norm.pdf(gaps / spread) - gaps * norm.cdf(-gaps / spread)
    asked = state.transcript(0)[0]
    assert (worth[np.arange(300), asked[:, 4]] >= 0.94 * worth.max(axis=1)).all()
    assert all(len(set(row)) == 5 for row in asked)


def test_rounds_add_up_to_the_queries():
    assert item_round_sizes(25, None) == [10, 5, 5, 5]
    assert item_round_sizes(1, None) == [0, 1]
    assert all(sum(item_round_sizes(queries, None)) == queries for queries in range(1, 60))


def test_they_keep_more_welfare_than_as_many_fixed_questions(scenario):
    view, state = played(scenario, 6_000)
    values = np.stack([types.dense for types in (view.types, *view.rivals.values())])
    adaptive = (np.stack([won for won, _ in state.outcomes(range(3))]) * values).sum(axis=(0, 2))
    protocol = view.side.market.seats[0].protocol
    items = np.tile(state.transcript(0)[0][0], (6_000, 1))
    bids = [
        protocol.estimates(items, types.at(items)) for types in (view.types, *view.rivals.values())
    ]
    gains = adaptive - np.take_along_axis(values, np.argmax(bids, axis=0)[None], 0).sum(axis=(0, 2))
    assert gains.mean() > 4 * gains.std() / len(gains) ** 0.5


def all_asked(kind):
    """Every item is asked about, so these are two plain auctions with values U[0, 1]."""
    return Scenario(
        bidders=2,
        model={"archetypes": np.eye(2)},
        prior={"kind": "uniform"},
        protocol={"sampling": "adaptive", "queries": 2},
        mechanism={"kind": kind},
    )


def test_with_every_item_asked_the_known_answers_come_back():
    truthful = audit(all_asked("second_price"), budget=20_000)
    assert truthful.max_regret.estimate == truthful.to_dict()["ir"]["violation_rate"] == 0
    revenue = truthful.to_dict()["revenue"]
    assert revenue["lower"] < 2 / 3 < revenue["upper"]
    shaded = audit(all_asked("first_price"), budget=60_000)
    assert 0.8 * 2 / 12 < shaded.mean_regret.lower < 2 / 12


def test_an_aim_tells_the_seller_about_an_item_that_she_is_never_asked_about():
    """The seller takes two items to be alike, and asks about the first. A bidder who wants only
    the second then wins nothing. By answering more she wins both at their reserves: 1 − 0.4."""
    game = Scenario(
        bidders=1,
        model={"archetypes": [[1.0], [1.0]]},
        prior={"kind": "uniform"},
        types={"table": [[0.0, 1.0]]},
        protocol={"sampling": "adaptive", "queries": 1},
        mechanism={"kind": "second_price", "reserve": [0.2, 0.2]},
    )
    assert audit(game, budget=4_000).mean_regret.estimate == pytest.approx(0.6)


@pytest.mark.slow
def test_its_lies_are_stored_replayed_and_played(scenario, tmp_path):
    result = audit(scenario, budget=150_000, out=tmp_path)
    assert result.max_regret.lower > 0
    assert result.mean_regret.upper is None
    stored = load_result(tmp_path)
    witness = stored.to_dict()["witnesses"][0]
    assert witness["rule"]["kind"] == "aim"
    gain = replay(stored, budget=4_000, scenario=scenario)["gain"]
    assert gain["lower"] < witness["gain"] * 1.3
    assert gain["estimate"] > witness["gain_lower"] * 0.7
    train(scenario, budget=40_000, learner="aim").policy.save(tmp_path / "aim.npz")
    view, _ = played(scenario, 4_000)
    gains = view.utility_of(load_policy(tmp_path / "aim.npz")) - view.utility_of(None)
    assert gains.mean() > 4 * gains.std() / len(gains) ** 0.5


def test_a_calibrated_discount_meets_its_aim(scenario):
    robustify = {"constants": "calibrated", "mapping": "none", "ir_violation": 0.02}
    view, state = played(scenario.updated({"robustify": robustify}), 4_000)
    assert view.side.market.robustifier.constants.discount > 0
    by_user = view.settle(state).utilities < -1e-9
    assert 0.005 < by_user.mean() < 0.05  # there are only 128 held-out users


def test_the_environment_has_a_step_for_each_round(scenario):
    env, gains = gymnasium.make("rlamech.envs:rlamech/Rounds-v0", scenario=scenario), []
    for seed in range(20):
        env.reset(seed=seed)
        steps = [env.step(np.zeros(2, np.float32)) for _ in range(4)]
        assert [step[2] for step in steps] == [False, False, False, True]
        assert all(env.observation_space.contains(step[0]) for step in steps)
        gains.append(steps[-1][1])
    assert not any(gains)  # zeros are the truth


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mechanism.kind": "all_pay"}, "needs mechanism.kind = 'second_price' or 'first_price'"),
        ({"valuation": "unit_demand"}, "needs valuation = 'additive'"),
        ({"robustify.discount": 1}, "needs robustify.mapping = 'none'"),
        ({"bids.high": 2}, r"\[bids\] does not go with"),
        ({"protocol.queries": 13}, "more than the 12 questions there are"),
        ({"protocol.queries": 0}, "queries = 0 is too few"),
        ({"protocol.closing_rounds": 4}, "leaves 3 after the opening round"),
    ],
)
def test_what_does_not_go_with_them_is_refused(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        assemble(scenario.updated(changes))
