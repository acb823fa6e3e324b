"""Every kind of lie, learner and environment, in games with rounds that can be solved by hand."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

import last_look
from bundle_games import bundle_scenario, erratic, steering_game
from rlamech import InputError, Scenario
from rlamech.agents import Shade, load_policy
from rlamech.core.randomness import stream
from rlamech.deviations.party import Party, Threat
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.envs import parallel_env
from rlamech.experiments import audit, load_result, replay, self_play, train
from rlamech.games.sealed import Sealed
from rlamech.scenario.description import assemble
from support import (
    all_asked_in_rounds,
    assert_finds,
    assert_mean,
    highest,
    said,
    second_price,
    uniform_scenario,
)

MISREPORT, RING, NAMES = (
    f"rlamech.envs:rlamech/{name}-v0" for name in ("Misreport", "Ring", "FalseNames")
)
CONTESTED = uniform_scenario(
    "second_price",
    3,
    12,
    model={"family": "topics", "rank": 2},
    types={"error": 1.0},
    protocol={"sampling": "adaptive", "queries": 5},
)


@pytest.fixture(autouse=True)
def _with_last_look(monkeypatch):
    last_look.register(monkeypatch)


@pytest.mark.parametrize(
    ("kind", "bidders", "options", "each_item"),
    [
        ("first_price", 2, {"notion": "ex-post"}, 1 / 6),
        ("second_price", 3, {"coalition": 2}, 1 / 12),
        ("first_price", 2, {"identities": 2}, 1 / 12),
        ("first_price", 2, {"learners": ["gradient"]}, 1 / 12),
        pytest.param("first_price", 2, {"learners": ["ppo"]}, 1 / 12, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_asking_everything_in_rounds_has_the_sealed_auctions_regret(
    kind, bidders, options, each_item, tmp_path
):
    scenario = all_asked_in_rounds(kind, bidders)
    audit(scenario, budget=200_000, out=tmp_path, **options)
    result = load_result(tmp_path)
    assert_finds(result.mean_regret, 2 * each_item, 0.8)
    witness = result.to_dict()["witnesses"][0]
    assert "asked about item" in witness["text"]
    gain = replay(result, budget=20_000)["gain"]
    assert witness["gain_lower"] < gain["upper"]
    assert gain["lower"] < 2 * witness["gain"] - witness["gain_lower"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "bidders", "options", "mean"),
    [
        ("first_price", 2, {}, 1 / 12),
        ("first_price", 2, {"notion": "ex-post"}, 1 / 6),
        ("first_price", 2, {"identities": 2}, 1 / 12),
        ("second_price", 3, {"coalition": 2}, 1 / 12),
    ],
)
def test_a_sealed_auction_keeps_its_regret_without_the_short_cuts(
    kind, bidders, options, mean, monkeypatch
):
    monkeypatch.setattr(Sealed, "has_reports", False)
    result = audit(uniform_scenario(kind, bidders), budget=1_000_000, **options)
    # Ex post there are some 2,500 profiles: the bound is 0.016 low, with a standard error of 0.005.
    assert_finds(result.mean_regret, mean, 0.8 if "notion" in options else 0.9)
    assert result.to_dict()["witnesses"][0]["rule"]


@pytest.mark.parametrize("options", [{"notion": "ex-post"}, {"identities": 3}])
def test_second_price_in_rounds_is_not_accused(options):
    result = audit(all_asked_in_rounds("second_price"), budget=40_000, **options)
    assert result.mean_regret.estimate == result.max_regret.estimate == 0


@pytest.mark.parametrize(
    ("options", "budget", "gain"),
    [
        ({"notion": "ex-post"}, 3_000, 0.5),
        ({"coalition": 2}, 3_000, 1.125 + 0.5 - 0.425),  # each gets her item for nothing
        ({"identities": 2}, 16_000, 0.5),
    ],
)
@pytest.mark.slow
def test_questions_about_bundles_can_be_steered_by_any_liar(options, budget, gain):
    regret = audit(steering_game(), budget=budget, **options).mean_regret
    assert 0 < regret.lower < regret.estimate == pytest.approx(gain)


@pytest.mark.parametrize(
    "scenario", [CONTESTED, bundle_scenario({"types.python": erratic})], ids=["items", "bundles"]
)
def test_a_name_that_is_silent_at_first_changes_nothing_whatever_it_says_later(scenario):
    class LateComer:
        def answers(self, situation):
            own, name = np.split(situation.answers, 2, axis=1)
            return np.hstack([own, name + 5.0 * (situation.round > 0)])

    market = assemble(scenario).market_for(Threat(identities=2))
    alone, with_name = (
        GameView.draw(Side.of(market, party, {}), 40, stream(0)) for party in (0, Party.of(0, 0))
    )
    assert alone.utility_of(None).any()
    for lie in (None, LateComer()):
        assert with_name.utility_of(lie) == pytest.approx(alone.utility_of(None))


def test_false_names_need_an_opening_turn():
    for scenario in (CONTESTED.updated({"protocol.queries": 1}), uniform_scenario("last_look")):
        with pytest.raises(InputError, match="false names need a game that can be played with"):
            audit(scenario, budget=5_000, identities=2)


def test_the_bidder_who_is_shown_the_best_bid_gains_more_than_shading_gives():
    """She can just outbid it, for 1/6. Her rival can only shade, for 1/12."""
    result = audit(uniform_scenario("last_look"), budget=600_000)
    first, last = (row["mean"] for row in result.to_dict()["regret"]["by_bidder"])
    assert 0.85 / 12 < first["lower"] < 1 / 12
    assert 0.7 / 6 < last["lower"] < 1 / 6
    assert result.mean_regret.upper is None  # first price is monotone, but this game has no reports
    assert "Bidders answer in rounds" in said(result)


def test_a_witness_in_rounds_can_be_checked_by_hand():
    """Both bid half, unless they lie."""
    result = audit(
        uniform_scenario("last_look"), budget=100_000, notion="ex-post", strategies=Shade()
    )
    for witness in result.to_dict()["witnesses"]:
        (value,), (usual,), (bid,) = (witness[k] for k in ("type", "truthful_answers", "answers"))
        (rival,) = witness["profile"]["codes"][1 - witness["bidder"]]
        assert usual == value / 2
        before, after = ((value - own) * (own > rival / 2) for own in (usual, bid))
        assert witness["gain"] == pytest.approx(after - before)
        assert f"against rivals with {rival:.3g} (" in witness["text"]
        assert (f"shown {rival / 2:.3g}," in witness["text"]) == (witness["bidder"] == 1)
    assert {each["bidder"] for each in result.to_dict()["witnesses"]} == {0, 1}


def test_a_game_in_rounds_takes_types_that_are_drawn_together():
    scenario = Scenario(bidders=2, prior={"kind": "wallet"}, mechanism={"kind": "last_look"})
    result = audit(scenario, budget=100_000)
    (witness,) = result.to_dict()["witnesses"]
    assert witness["region"]["chance"] < 1
    assert replay(result, budget=20_000)["gain"]["upper"] > witness["gain_lower"] > 0


@pytest.mark.slow
def test_a_policy_that_is_trained_in_rounds_is_stored_and_played(tmp_path):
    scenario = all_asked_in_rounds("first_price")
    trained = train(scenario, budget=100_000)
    assert_finds(trained.gain, 1 / 6, 0.8)
    trained.policy.save(tmp_path / "policy.npz")
    again = audit(scenario, budget=40_000, strategies={0: load_policy(tmp_path / "policy.npz")})
    assert again.to_dict()["regret"]["by_bidder"][0]["mean"]["estimate"] < 0.02


@pytest.mark.slow
def test_self_play_in_rounds_comes_near_the_equilibrium_revenue():
    scenario = all_asked_in_rounds("first_price")
    result = audit(scenario, budget=100_000, strategies=self_play(scenario, budget=1_000_000))
    revenue = result.to_dict()["strategic_play"]["revenue"]["estimate"]
    assert revenue == pytest.approx(2 / 3, rel=0.1)  # the truth gives twice that
    assert result.mean_regret.estimate < 0.02


@pytest.mark.parametrize("name", [MISREPORT, RING, NAMES])
def test_an_episode_has_a_step_for_each_round_and_zeros_are_the_truth(name):
    check_env(gymnasium.make(name, scenario=CONTESTED).unwrapped, skip_render_check=True)
    env = gymnasium.make_vec(name, 32, scenario=CONTESTED, copies=2, opponents=Shade(0.9))
    env.reset(seed=0)
    for move in (0.0, 0.3):
        steps = [env.step(np.full(env.action_space.shape, move)) for _ in range(4)]
        assert [each[2].all() for each in steps] == [False, False, False, True]
        assert [each[1].any() for each in steps] == [False, False, False, move > 0]
        assert np.array_equal(*steps[-1][1].reshape(2, -1))


def test_the_vector_environment_rewards_what_bidding_nothing_loses():
    env = gymnasium.make_vec(MISREPORT, 20_000, scenario=all_asked_in_rounds("second_price"))
    env.reset(seed=0)
    rewards = [env.step(-np.ones(env.action_space.shape))[1] for _ in range(2)]
    assert_mean(sum(rewards), -2 / 6)


def test_episodes_that_are_reset_midway_end_in_their_own_time():
    env = gymnasium.make_vec(MISREPORT, 2, scenario=all_asked_in_rounds("second_price"))
    env.reset(seed=0)
    env.step(np.zeros((2, 1)))
    seen, _ = env.reset(options={"reset_mask": np.array([True, False])})
    assert seen[:, :2].tolist() == [[1, 0], [0, 1]]
    ends = [env.step(np.zeros((2, 1)))[2].tolist() for _ in range(3)]
    assert ends == [[False, True], [True, False], [False, True]]


def test_what_an_environment_cannot_do_in_rounds_is_refused():
    with pytest.raises(InputError, match="draws needs questions that are all put at once"):
        gymnasium.make(MISREPORT, scenario=CONTESTED, draws=2)
    with pytest.raises(InputError, match="must allow for 4 turns"):
        gymnasium.make_vec(MISREPORT, 2, scenario=CONTESTED, max_episode_steps=3)


@pytest.mark.parametrize("name", ["items", "last_look"])
def test_all_bidders_act_in_rounds(name):
    """In first price the truth leaves nothing, so a bidder's gain is her utility."""
    is_items = name == "items"
    scenario = all_asked_in_rounds("first_price") if is_items else uniform_scenario("last_look")
    parallel_api_test(parallel_env(scenario), num_cycles=10)
    env, gains = parallel_env(scenario, reward="gain"), []
    for seed in range(20):
        env.reset(seed=seed)
        for _ in range(2):
            _, rewards, ended, _, infos = env.step({agent: [-0.1] for agent in env.agents})
        assert all(ended.values())
        assert rewards == pytest.approx({agent: info["utility"] for agent, info in infos.items()})
        gains += rewards.values()
    assert max(gains) > 0.05


@pytest.mark.parametrize("rank", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_ex_post_in_rounds_with_fewer_archetypes_than_items(rank):
    """Her values are z times the weights, so first price has 1/6 for each unit of weight."""
    archetypes = np.repeat(np.eye(rank), 2, axis=0) * np.tile([[1.0], [0.5]], (rank, 1))
    keys = {
        "model": {"archetypes": archetypes.tolist()},
        "protocol": {"sampling": "adaptive", "queries": 2 * rank},
    }
    scenario = uniform_scenario("first_price", 2, 2 * rank, **keys)
    result = audit(scenario, budget=100_000, notion="ex-post")
    assert_finds(result.mean_regret, 1.5 * rank / 6, 0.6)


def wants_the_pair(rng):
    return np.array([0, 0, 0, rng.uniform()])


PAIR = bundle_scenario(
    {"bidders": 2, "items": 2, "prior.python": wants_the_pair, "model.rank": 2}
    | {"protocol.queries": 6}
)


@pytest.mark.slow
def test_false_names_split_the_items_in_rounds():
    """`vcg_pair`, asked adaptively: with a name for each item she wins both for nothing."""
    regret = audit(PAIR, identities=2, budget=8_000, learners=["schemes"]).mean_regret
    assert 0.05 < regret.lower < 1 / 3


@pytest.mark.slow
def test_the_truth_is_tried_where_all_answer_zero_about_bundles():
    """She would win the pair for nothing, which is worth 1/2."""
    assert_finds(
        audit(PAIR, strategies=lambda values: 0 * values, budget=4_000).mean_regret, 0.5, 0.5
    )


@pytest.mark.slow
def test_a_flaw_in_your_own_rule_is_found_behind_adaptive_questions():
    """Payment is waived for a low bid on the second item.

    By bidding 1, 0 and 1 she takes two items for nothing, worth 1. The truth brings 1/6 for each
    item and a twentieth of two prices of 1/6, so that lie gains 0.483. None brings more than 3/2.
    """

    def waived(bids, rng):
        wins = highest(bids)
        paid = (wins * np.sort(bids, axis=1)[:, [-2]]).sum(axis=2)
        return wins, paid * (bids[..., 1] >= 0.05)

    keys = {
        "model": {"archetypes": np.eye(3).tolist()},
        "protocol": {"sampling": "adaptive", "queries": 3},
    }
    scenario = uniform_scenario({"python": waived, "takes": "values"}, 2, 3, **keys)
    assert 0.8 * 0.483 < audit(scenario, budget=200_000).mean_regret.lower < 3 / 2 - 1 / 2


@pytest.mark.parametrize("key", [{"monotone": True}, {"lipschitz": 1.0}])
def test_a_declaration_that_gives_no_bound_in_rounds_is_refused_and_never_advised(key):
    def keeps(bids, rng):
        return 0 * bids, 0 * bids[..., 0]

    rule = {"python": keeps, "takes": "values"}
    with pytest.raises(InputError, match=f"mechanism.{next(iter(key))} does not go with"):
        all_asked_in_rounds(rule | key)
    assert "monotone" not in audit(all_asked_in_rounds(rule), budget=9_000).summary()


@pytest.mark.slow
def test_a_policy_gradient_learns_to_answer_about_bundles():
    """The truth brings 1/6, and a tenth of it (1/10 - 1/200) / 3."""
    result = audit(PAIR, budget=24_000, learners=["gradient"], strategies={0: Shade(0.1)})
    assert_finds(result.mean_regret, 1 / 6 - 0.095 / 3, 0.5)


@pytest.mark.parametrize("behind", [(0, 1), (0, 0)], ids=["ring", "names"])
def test_each_place_of_a_party_has_its_own_opening_questions(behind):
    market = assemble(CONTESTED).market_for(Threat(identities=2))
    side, rng = Side.of(market, Party(behind), {}), stream(0)
    opening = side.situation(side.seat.distribution.sample(rng, 4), rng)
    for part in side.seat.by_place(opening):
        assert np.array_equal(part.questions, market.seats[0].ask(rng, 4))


@pytest.mark.parametrize("options", [{}, {"identities": 2}])
def test_your_own_rule_takes_adaptive_questions_with_fewer_archetypes_than_items(options):
    keys = {
        "model": {"family": "topics", "rank": 2},
        "protocol": {"sampling": "adaptive", "queries": 3},
    }
    rule = {"python": second_price, "takes": "values", "symmetric": True}
    own, built_in = (
        audit(uniform_scenario(each, 2, 6, **keys), budget=8_000, **options).figures.revenue
        for each in (rule, "second_price")
    )
    assert own.estimate == pytest.approx(built_in.estimate, abs=own.upper - own.lower)
