"""A bidder who infers her rivals, strangers in their place, and questions that hide them."""

import numpy as np
import pytest

from rlamech import InputError, Scenario
from rlamech.agents.arena import Arena
from rlamech.agents.learners.infer import Effort, inferred_gains
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.side import Side
from rlamech.experiments import audit, fit, train
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.games.sale import truthful_sale
from rlamech.scenario.description import assemble
from support import assert_mean, half_bid, said, shared_file, uniform_scenario

VALUES = np.linspace(0.2, 1, 5)


def twice(mechanism, values="fixed", bidders=2):
    repeat = {"rounds": 2, "values": values, "shows": "bids"}
    table = {"table": VALUES[:, None].tolist()}
    return uniform_scenario(mechanism, bidders, types=table, repeat=repeat)


def gains_in(scenario, draws=400):
    market = assemble(scenario).market
    side = Side.of(market, 0, {})
    arena = Arena(market, side.party, {}, draws * Effort().most_auctions(side), stream(0, "infer"))
    gains = inferred_gains(arena, Truthful(), draws)
    assert 2 * draws < arena.spent <= arena.budget
    return gains


@pytest.mark.parametrize("bidders", [2, 3])
def test_she_bids_just_above_rivals_whose_values_she_has_seen(bidders):
    profiles = np.meshgrid(*[VALUES] * bidders)
    most = np.maximum(profiles[0] - np.max(profiles[1:], axis=0), 0).mean()
    gains = gains_in(twice("first_price", bidders=bidders), 1_000)
    error = 4 * gains.std() / len(gains) ** 0.5
    assert 0.9 * most - error < gains.mean() < most + error


def test_she_learns_nothing_of_values_that_are_drawn_afresh():
    """Her best bid against the list is just above one of its values."""
    best = [max((v - b) * (b >= VALUES).mean() for b in VALUES) for v in VALUES]
    gains = gains_in(twice("first_price", "fresh"), 1_000)
    assert 0 < gains.mean() < np.mean(best) + 4 * gains.std() / len(gains) ** 0.5


def test_she_gains_in_no_auction_where_the_truth_is_dominant():
    assert gains_in(twice("second_price")).max() <= 1e-12


def in_rounds(**protocol):
    return Scenario(
        bidders=3,
        items=12,
        model={"family": "topics", "rank": 2},
        prior={"kind": "uniform"},
        types={"error": 0.5},
        protocol={"sampling": "adaptive", "queries": 5, "closing_rounds": 1, **protocol},
        mechanism={"kind": "second_price"},
    )


def closing_questions(scenario, count, is_one_profile=False):
    market, rng = assemble(scenario).market, stream(0, "questions")
    drawn = market.draw_types(rng, count)
    drawn = [own[[0] * count] for own in drawn] if is_one_profile else drawn
    asked = truthful_sale(AuctionBatch(market, count, rng), drawn).questions[0]
    assert (np.diff(np.sort(asked)) > 0).all()  # nothing is asked twice
    return asked[:, 2:]


def test_sorted_questions_are_the_same_in_an_order_that_says_nothing():
    plain = closing_questions(in_rounds(), 50)
    assert (np.diff(plain) < 0).any()
    assert np.array_equal(closing_questions(in_rounds(sorted=True), 50), np.sort(plain))


def test_the_chance_of_a_question_goes_as_its_stake_to_the_power_of_one_over_noise():
    def chances(noise):
        first = closing_questions(in_rounds(choice_noise=noise), 20_000, True)[:, 0]
        return first[:, None] == np.arange(12)

    mild, wild = chances(1.0).mean(axis=0), chances(2.0).mean(axis=0)
    a, b = np.argsort(-mild)[:2]
    odds, halved = np.log(mild[a] / mild[b]), np.log(wild[a] / wild[b])
    error = np.sqrt((1 / mild[[a, b]] + 4 / wild[[a, b]]).sum() / 20_000)
    assert odds == pytest.approx(2 * halved, abs=4 * error)
    assert closing_questions(in_rounds(), 20_000, True)[0, 0] == a
    even = chances(1_000.0)
    assert_mean(even[:, even.any(axis=0)], 1 / 10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol": {"queries": 5, "sorted": True}}, "needs sampling = 'adaptive'"),
        ({"protocol.choice_noise": -1}, "choice_noise"),
        ({"protocol.widen": False}, "widen needs questions about bundles"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        assemble(in_rounds().updated(changes))


def test_infer_is_refused_where_she_cannot_work():
    with pytest.raises(InputError, match="a game in rounds"):
        audit("first_price", learners=["infer"])
    with pytest.raises(InputError, match="too small for the learner infer"):
        audit(twice("first_price"), budget=2_000, learners=["infer"])
    with pytest.raises(InputError, match="no policy to train"):
        train(twice("first_price"), learner="infer")


@pytest.mark.parametrize("bidders", range(2, 8))
def test_the_default_budget_buys_the_same_when_it_is_given_by_number(bidders):
    table = {"table": np.linspace(0, 1, 23)[:, None].tolist()}
    market = assemble(twice("first_price", bidders=bidders).updated({"types": table})).market
    default = plan_budget(market, {}, None)
    assert default.rivals.strangers
    assert plan_budget(market, {}, default.total).rivals == default.rivals


def test_a_small_budget_goes_to_the_other_searches_and_the_verdict_says_so():
    market = assemble(twice("first_price")).market
    assert plan_budget(market, {}, None).rivals.inferring
    assert not plan_budget(market, {}, 20_000).rivals.inferring
    assert "no lie that was tried uses that" in said(audit(twice("first_price"), budget=20_000))


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["first_price", half_bid])
def test_strangers_take_away_what_a_lie_gains_from_the_accidents_of_a_list(mechanism):
    table = np.random.default_rng(0).random((40, 1))
    regret = audit(uniform_scenario(mechanism, types={"table": table.tolist()})).to_dict()["regret"]
    known, strangers = regret["mean"]["estimate"], regret["strangers"]["estimate"]
    assert regret["mean"]["lower"] > 0
    if mechanism == "first_price":
        assert 0.5 * known < strangers < known
    else:  # it is BIC for the population that the list is drawn from
        assert strangers < 0.25 * known


@pytest.mark.slow
def test_an_audit_that_infers_is_the_same_on_ray_and_invents_no_gain():
    given = {"budget": 100_000, "learners": ["fixed", "infer"]}
    here, there = (audit(twice("first_price"), workers=n, **given).to_dict() for n in (None, 2))
    assert here["regret"] == there["regret"]
    assert here["regret"]["inferred"]["estimate"] > 4 * here["regret"]["inferred"]["standard_error"]
    assert here["auctions"] <= here["budget"]
    assert not audit(twice("second_price"), **given).to_dict()["regret"]["found"]


@pytest.mark.slow
def test_on_jester_the_default_audit_recognises_her_rivals():
    model = fit(shared_file("data/jester/dense.csv"), 4).model
    protocol = {"sampling": "adaptive", "queries": 25}
    scenario = Scenario(
        bidders=3, model=model, protocol=protocol, mechanism={"kind": "second_price"}
    )
    result = audit(scenario)
    regret = result.to_dict()["regret"]
    assert regret["mean"]["estimate"] >= 0.75
    assert regret["strangers"]["estimate"] == pytest.approx(0.39, abs=0.06)  # a separate check's
    assert "against strangers" in said(result)
