"""Audits where questions come in rounds, against games that can be solved by hand."""

import numpy as np
import pytest

from bundle_games import bundle_scenario, steering_game
from rlamech import InputError, Scenario
from rlamech.agents import Shade, load_policy
from rlamech.agents.learners import default_portfolio
from rlamech.agents.strategies.tilts import TILTS, Tilt
from rlamech.core.game import Respondent
from rlamech.core.seat import Turn
from rlamech.deviations.side import Side
from rlamech.experiments import audit, load_result, replay, train
from rlamech.scenario.description import assemble
from support import said


@pytest.fixture(scope="module")
def steered():
    return audit(steering_game(), budget=6_000)


@pytest.mark.slow
def test_a_lie_that_steers_the_questions_is_found_and_proved(steered):
    figures = steered.to_dict()
    for regret in (steered.mean_regret, steered.max_regret):
        assert 0 < regret.lower < regret.estimate == pytest.approx(0.5)
    assert 0.5 < figures["regret"]["by_bidder"][0]["mean"]["upper"] < 0.6
    assert figures["regret"]["by_bidder"][1]["mean"]["estimate"] == 0
    assert figures["revenue"]["estimate"] == pytest.approx(0.7)
    assert figures["efficiency"]["estimate"] == pytest.approx(1.125 / 1.625)
    least = figures["scope"]["resolution"]["least_provable"]
    assert least < 0.5 - steered.mean_regret.lower < 2 * least


@pytest.mark.slow
def test_its_witness_can_be_read_and_replayed(steered, tmp_path):
    (witness,) = steered.to_dict()["witnesses"]
    assert witness["questions"] == [3, 2]
    assert 0.6 < witness["answers"][0] < 0.75
    assert "lower early answers by" in witness["text"]
    gain = replay(steered, budget=1_000, scenario=steering_game())["gain"]
    assert gain["estimate"] == pytest.approx(0.5)
    with pytest.raises(InputError, match="not one of this scenario's"):
        replay(steered, scenario="first_price")
    steered.save(tmp_path)
    assert "lower early answers by" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_trained_tilt_is_stored_and_leaves_nothing_to_gain(tmp_path):
    train(steering_game(), budget=1_000, learner="tilt").policy.save(tmp_path / "tilt.npz")
    plays = {0: load_policy(tmp_path / "tilt.npz"), 1: lambda answers: answers}
    figures = audit(steering_game(), budget=2_000, strategies=plays).to_dict()
    assert figures["strategic_play"]["efficiency"]["estimate"] == 1
    assert figures["regret"]["mean"]["estimate"] == 0


def test_a_tilt_can_act_on_what_the_questions_reveal():
    seat = assemble(steering_game()).market.seats[0]
    types = seat.distribution.types(np.zeros((3, 1)))
    bidder = Respondent(seat, [0], types)
    for _ in range(2):
        bidder.answer({0: Turn(np.full((3, 1), 3))})
    closing = bidder.situation({0: Turn(np.array([[2, 3], [0, 3], [1, 0]]))})
    when_losing = Tilt(np.eye(len(TILTS))[-1]).answers(closing)
    assert when_losing.tolist() == [[1.125, 1.125], [0, 2.25], [0, 0]]


def test_a_learner_that_does_not_apply_says_what_it_needs():
    with pytest.raises(InputError, match="the learner menu needs questions that are all put at"):
        audit(steering_game(), budget=6_000, learners=["menu"])
    with pytest.raises(InputError, match="the learner tilt needs questions about bundles"):
        audit("first_price", budget=2_000, learners=["tilt"])


@pytest.mark.parametrize("limits", [{}, {"mechanism.max_items": 5}], ids=["every split", "limits"])
def test_fixed_questions_with_enough_archetypes_are_efficient_and_truthful(limits):
    fixed = {"model.rank": 24, "protocol": {"sampling": "design", "queries": 31}}
    figures = audit(bundle_scenario(fixed | limits), budget=1_000).to_dict()
    assert figures["efficiency"]["estimate"] == pytest.approx(1, abs=1e-6)
    assert figures["regret"]["max"]["estimate"] < 1e-6


@pytest.mark.slow
def test_where_the_prior_is_right_no_lie_is_found_and_the_limits_are_said(tmp_path):
    result = audit(bundle_scenario(), budget=1_000, out=tmp_path)
    figures = result.to_dict()
    assert result.mean_regret.estimate == result.max_regret.estimate == 0
    assert 0 < result.mean_regret.upper < 0.03 * figures["market"]["largest_value"]
    assert (figures["regret"]["upper_method"], result.max_regret.upper) == ("ceiling", None)
    assert figures["revenue"] == pytest.approx(figures["full_information_revenue"])
    assert (figures["efficiency"]["estimate"], figures["ir"]["violation_rate"]) == (1, 0)
    assert figures["queries"] == 12
    assert figures["auctions"] <= 1_000
    assert "The paper's theorem does not cover that." in said(result)
    assert "no mean gain under" in said(result)
    assert load_result(tmp_path).to_dict() == figures


@pytest.mark.slow
def test_clipped_answers_and_limits_on_winning_are_said():
    changes = {"protocol.answer_max": 0.5, "mechanism.max_items": 2}
    text = said(audit(bundle_scenario(changes), budget=1_000))
    assert "100.0% of bidder 0's types value all the items at more than 0.5" in text
    assert "within the limits on who may win what" in text
    listed = bundle_scenario({"protocol": {"queries": 9}, "mechanism.max_items": [1, 2, 3]})
    with pytest.raises(InputError, match="max_items does not say what limits those have"):
        audit(listed, identities=2)


def test_nothing_is_proved_below_what_was_said_to_be_provable():
    """A rare, large type puts a ladder of caps on the stakes."""
    types = [[0, 1, 0.5, 1.5], [0, 0.4, 0.9, 1.3], [0, 50, 50, 100]]
    prior = {"kind": "discrete", "types": types, "probabilities": [0.495, 0.495, 0.01]}
    mechanism = {"kind": "vcg", "max_items": 2}
    auction = Scenario(bidders=2, items=2, valuation="bundles", prior=prior, mechanism=mechanism)
    figures = audit(auction, budget=3_000, strategies=Shade(0.5)).to_dict()
    mean = figures["regret"]["mean"]
    assert 0 < mean["lower"] <= mean["estimate"] - figures["scope"]["resolution"]["least_provable"]


def test_the_papers_constants_on_fitted_archetypes_give_everything_away():
    fixed = {"protocol": {"queries": 12}}
    figures = audit(
        bundle_scenario(fixed | {"robustify.constants": "paper"}), budget=1_000
    ).to_dict()
    assert figures["theory"]["vacuous"]
    assert figures["theory"]["discount"] > figures["market"]["largest_value"]
    assert figures["revenue"]["estimate"] == 0 < figures["full_information_revenue"]["lower"]


def test_fixed_lies_are_tried_where_bundles_are_asked_about_all_at_once():
    def names(changes):
        side = Side.of(assemble(bundle_scenario(changes)).market, 0, {})
        return [learner.name for learner in default_portfolio(side)]

    assert "fixed" in names({"protocol.sampling": "leverage"})
    assert "fixed" not in names({})
