"""Each line says what it assumed, and the user can state otherwise."""

import math

import numpy as np
import pytest

from rlamech import InputError, Scenario, load_scenario
from rlamech.experiments import audit, overview
from support import said, second_price, uniform_scenario

RATES = np.array([0.5, 0.25, 0.0])
QUICK = 60_000


def by_rank(bids, rng):
    """The j-th highest bid gets the j-th click rate, for nothing."""
    places = (-bids).argsort(axis=1).argsort(axis=1)
    return RATES[places], np.zeros(bids.shape[:2])


def best_clicks(values):
    return np.sort(values[:, :, 0], axis=1)[:, ::-1] @ RATES


def lines_of(scenario):
    return {line["name"]: line for line in overview(scenario, budget=QUICK).to_dict()["guarantees"]}


def test_efficiency_says_what_it_takes_to_be_feasible_and_can_be_told():
    """The values in order are 3/4, 1/2 and 1/4, so welfare is 1/2 and the highest value 3/4."""
    unstated = audit(uniform_scenario(by_rank, 3), budget=QUICK)
    efficiency = unstated.to_dict()["efficiency"]
    assert efficiency["lower"] < 2 / 3 < efficiency["upper"]
    assert "Each item could go whole to any one bidder" in said(unstated)
    stated = uniform_scenario({"python": by_rank, "most_welfare": best_clicks}, 3)
    assert audit(stated, budget=QUICK).to_dict()["efficiency"]["estimate"] == 1


@pytest.mark.parametrize(
    ("best", "message"),
    [
        (lambda values: best_clicks(values) / 2, "most_welfare is false: it gives"),
        (lambda values: values, r"returned welfare of shape .* it must be \(batch,\)"),
        (lambda values: best_clicks(values) * np.nan, "returned nan for the values"),
        (lambda: 0, "mechanism.most_welfare: .* must take one argument"),
    ],
)
def test_a_wrong_most_welfare_is_refused(best, message):
    with pytest.raises(InputError, match=message):
        audit(uniform_scenario({"python": by_rank, "most_welfare": best}, 3), budget=QUICK)


def facility(**utility):
    """It is built at the middle of three reports. She minds her distance from it."""

    def middle(bids, rng):
        return np.median(bids, axis=1, keepdims=True) + 0 * bids, np.zeros(bids.shape[:2])

    def nearness(homes, place, paid):
        return -np.abs(homes - place)[:, 0] - paid

    table = {"python": nearness, "divisible": True, **utility}
    return uniform_scenario(middle, 3, supply=math.inf, utility=table)


@pytest.mark.slow
def test_the_line_on_ir_says_what_staying_out_was_taken_to_be():
    assert "set utility.outside" in lines_of(facility())["ir"]["assumes"]
    assert lines_of(facility(outside=-math.inf))["ir"]["status"] == "not tested"
    line = lines_of(facility(outside=-1))["ir"]
    assert (line["status"], line["assumes"][:23]) == ("none found", "To stay out is worth -1")


@pytest.mark.parametrize(
    ("scenario", "rate"),
    [
        # One of three is at each end, and the gap to the middle passes 1/2 with the chance 1/8.
        (facility(outside=-0.5), 2 / 3 / 8),
        # She keeps half her value only by winning against a rival with less than half of it.
        (uniform_scenario("second_price", utility={"outside": lambda v: v[:, 0] / 2}), 3 / 4),
    ],
)
def test_an_outside_option_sets_who_is_overcharged(scenario, rate):
    figures = audit(scenario, budget=400_000).to_dict()
    draws = 0.02 * 400_000  # at least
    error = math.sqrt(rate * (1 - rate) / draws)
    assert figures["ir"]["violation_rate"] == pytest.approx(rate, abs=4 * error)
    assert not figures["regret"]["found"]


def test_both_functions_can_be_in_files_and_follow_a_saved_scenario(tmp_path):
    (tmp_path / "f.py").write_text(
        "def free(bids, rng):\n    return 0 * bids + 0.25, 0 * bids[:, :, 0]\n"
        "def best(values):\n    return values.sum(axis=(1, 2)) / 4\n"
        "def outside(values):\n    return values[:, 0]\n"
    )
    mechanism = {"python": "f.py:free", "most_welfare": "f.py:best"}
    utilities = [{"outside": "f.py:outside"}, {"outside": -math.inf}]
    scenario = uniform_scenario(mechanism, utility=utilities, folder=tmp_path)
    scenario.save(tmp_path / "elsewhere" / "s.toml")
    figures = audit(load_scenario(tmp_path / "elsewhere" / "s.toml"), budget=QUICK).to_dict()
    assert (figures["efficiency"]["estimate"], figures["ir"]["violation_rate"]) == (1, 0.5)


@pytest.mark.parametrize("outside", ["nothing", math.inf, math.nan, True, [0]])
def test_a_bad_outside_option_is_refused(outside):
    with pytest.raises(InputError, match=r"utility\.outside: must be a number, -inf, or a func"):
        uniform_scenario("second_price", utility={"outside": outside})


def test_a_ring_that_needs_side_payments_is_said_to():
    """A bridge is built if two will pay 1/2, or one will pay 1. That is group-strategyproof."""

    def bridge(bids, rng):
        both = (bids >= 0.5).all(axis=1, keepdims=True)
        served = both | (bids >= 1)
        return served, (served * np.where(both, 0.5, 1.0))[:, :, 0]

    ring = lines_of(uniform_scenario({"python": bridge, "symmetric": True}, supply=2))["ring"]
    assert "side payments even if the rule is group-strategyproof" in ring["assumes"]
    assert ring["status"] == "broken"
    figures = audit(uniform_scenario(bridge, supply=2), budget=QUICK, coalition=2).to_dict()
    examples = [lie for lie in figures["witnesses"] if lie["kind"] == "example" or lie["losers"]]
    assert examples
    for lie in examples:
        (loser,) = lie["losers"]
        assert loser["gain"] == pytest.approx(lie["type"][loser["bidder"]] - 0.5)
    assert "side payments" not in lines_of("second_price")["ring"]["lie"]


@pytest.mark.parametrize(
    ("declared", "keys", "options", "remark"),
    [
        ({"monotone": True}, {"supply": math.inf}, {}, "its bound needs a finite supply"),
        ({"monotone": True}, {}, {"budget": 4_000}, "its bound needs a larger budget"),
        ({"monotone": True}, {}, {"notion": "ex-post"}, "only a bidder who lies alone"),
        ({"lipschitz": 1e6}, {}, {}, "mechanism.lipschitz is not used"),
        (
            {"symmetric": True},
            {"prior": [{"kind": "uniform"}, {"kind": "uniform", "high": 2}]},
            {},
            "no two seats have the same prior",
        ),
        ({"monotone": True, "symmetric": True}, {}, {}, None),
    ],
)
def test_a_declaration_that_is_not_used_gets_a_remark(declared, keys, options, remark):
    scenario = uniform_scenario({"python": second_price, **declared}, **keys)
    result = audit(scenario, **{"budget": 100_000, **options})
    assert len(result.to_dict()["scope"]["remarks"]) == (remark is not None)
    assert remark is None or remark in said(result)


def test_every_line_that_was_tested_says_what_it_assumed():
    lines = lines_of(Scenario(bidders=2, prior={"kind": "uniform"}, mechanism=second_price))
    assert all(line["assumes"] for line in lines.values())
