import pytest

from metamorphic.compare import complaints, tally_over_time
from metamorphic.over_time import OVER_TIME, excesses, game_over_time, implied_regret, misses
from rlamech import Scenario
from rlamech.experiments import audit


def interval(estimate, lower, upper=None):
    return {"estimate": estimate, "lower": lower, "upper": upper}


@pytest.mark.xdist_group("metamorphic-over-time")  # one worker, to share the sealed audit
@pytest.mark.parametrize("name", ["one round", "fresh values", "fixed values"])
def test_a_sealed_auction_keeps_its_regret_in_rounds(name):
    found = OVER_TIME[name].compare(game_over_time(1))
    assert found.faults == ()
    assert found.is_informative


@pytest.mark.slow
def test_relations_over_time_fail_no_more_often_than_their_risk_allows():
    assert list(complaints(tally_over_time([2, 3, 9]))) == []


@pytest.mark.slow
def test_rivals_with_fixed_values_make_a_repeated_auction_worth_more():
    """Once she has seen her rival's bid she can just beat it, and gains 1/6 in place of 1/12."""
    keys = {"bidders": 2, "prior": {"kind": "uniform"}, "mechanism": {"kind": "first_price"}}
    repeat = {"rounds": 2, "values": "fixed", "shows": "bids"}
    found = audit(Scenario(**keys, repeat=repeat), budget=200_000).mean_regret
    assert 2 / 12 < found.lower <= 1 / 12 + 1 / 6


def test_only_fixed_values_let_the_worst_type_gain_in_every_round():
    seats = [
        {"mean": interval(1, 0.5, 2), "max": interval(8, 7)},
        {"mean": interval(4, 3, 5), "max": interval(5, 4, 6)},
    ]
    fresh, fixed = (implied_regret(seats, 3, is_fresh) for is_fresh in (True, False))
    assert fresh == {"mean": interval(12, 9, 15), "max": interval(13, 10)}
    assert fixed == {"mean": interval(12, 9, 15), "max": interval(24, 21)}


def test_noise_excuses_an_estimate_but_not_a_bound():
    def faults(sealed, in_rounds):
        implied, found = {"mean": sealed}, {"mean": in_rounds}
        texts = (*excesses(implied, found), *misses(implied, found, ["mean"]))
        return [text.split(":")[0] for text in texts]

    assert faults(interval(1.0, 0.9), interval(1.3, 1.05)) == []
    assert faults(interval(1.0, 0.9), interval(1.3, 1.15)) == ["excess"]
    assert faults(interval(1.0, 0.9, 1.02), interval(1.3, 1.05)) == ["excess"]
    assert faults(interval(1.0, 0.9), interval(0.6, 0.5)) == []
    assert faults(interval(1.0, 0.9), interval(0.6, 0.55)) == ["miss"]
    assert faults(interval(0.0, 0.0), interval(0.1, 0.01)) == ["excess"]
