"""A proof rests only on what was checked or declared, and seats share a search only safely."""

import itertools

import numpy as np
import pytest
from numba import njit

from rlamech import InputError
from rlamech.experiments import audit
from rlamech.experiments.auditing.bounds import seat_bound
from support import (
    first_price,
    half_bid,
    ranked,
    said,
    second_price,
    sold_at,
    uniform_scenario,
)

FINITE = {"prior": {"kind": "discrete", "types": [[0.0], [0.01], [1.0]]}, "robustify": {"delta": 0}}


def lowest_seat_wins_ties(bids, rng):
    won = np.arange(bids.shape[1])[:, None] == bids.argmax(axis=1)[:, None]
    return won, (won * bids).sum(axis=2)


def random_ties(bids, rng):
    order = rng.permutation(bids.shape[1])
    won, payments = lowest_seat_wins_ties(bids[:, order], rng)
    return won[:, order.argsort()], payments[:, order.argsort()]


def raffle(favour):
    def auction(bids, rng):
        tickets = (bids[..., 0] + 0.1) * [1, favour]
        is_first = rng.random(len(bids)) < tickets[:, 0] / tickets.sum(axis=1)
        return np.stack([is_first, ~is_first], 1)[..., None], bids[..., 0] / 4

    return auction


def with_rebate(is_due):
    def auction(bids, rng):
        won, payments = half_bid(bids, rng)
        return won, payments - 0.05 * is_due(bids[..., 0])

    return auction


def in_window(bids):
    return (bids > 0.6) & (bids < 0.605)


def pays_next_seat(bids, rng):
    return sold_at(bids, np.roll(bids, 1, axis=1))


@pytest.mark.parametrize(
    ("function", "keys"),
    [
        (lowest_seat_wins_ties, FINITE),
        (with_rebate(lambda bids: in_window(bids) * [0, 0, 1]), {"bidders": 3}),
        (raffle(1.3), {}),
    ],
)
def test_a_false_symmetry_is_refused_with_the_auction_that_shows_it(function, keys):
    scenario = uniform_scenario({"python": function, "symmetric": True}, **keys)
    with pytest.raises(InputError, match=r"symmetric is false.*With bids \[\[.*bidder [12] gets"):
        audit(scenario, budget=2_000_000)


@pytest.mark.parametrize(
    ("function", "keys"),
    [
        (lowest_seat_wins_ties, {}),  # ties never come
        (lambda bids, rng: lowest_seat_wins_ties(bids.astype("f4"), rng), {"bidders": 20}),
        (random_ties, FINITE),
        (raffle(1.0), {}),
        (pays_next_seat, {"bidders": 3}),
    ],
)
def test_a_true_symmetry_is_accepted_and_named(function, keys):
    result = audit(uniform_scenario({"python": function, "symmetric": True}, **keys), 0, 400_000)
    assert result.to_dict()["scope"]["declarations"][0]["key"] == "mechanism.symmetric"
    assert "as mechanism.symmetric declares" in said(result)


def test_an_exact_bound_does_not_rest_on_symmetry():
    """Seat 1 is paid for a bid of 1 against a type so rare that no test meets it."""

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments - np.outer((bids[:, 0, 0] == 0.5) & (bids[:, 1, 0] == 1), [0, 1e5])

    prior = {"kind": "discrete", "types": [[0.999], [0.5], [1]], "probabilities": [0.5, 1e-8, 0.5]}
    mechanism = {"python": auction, "symmetric": True}
    result = audit(uniform_scenario(mechanism, prior=prior, robustify={"delta": 0}), 0, 100_000)
    assert result.max_regret.upper == pytest.approx(1e-3 - 0.001 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "slope"), [(first_price, 0.5), (first_price, 0.0), (with_rebate(in_window), 1.0)]
)
def test_a_false_lipschitz_bound_is_refused_with_the_bids_that_show_it(function, slope):
    scenario = uniform_scenario({"python": function, "lipschitz": slope, "symmetric": True})
    with pytest.raises(InputError, match=r"lipschitz = .* is false.*more from bidding .* than"):
        audit(scenario, budget=4_000_000)


def test_a_proved_lie_voids_a_bound_that_it_contradicts(monkeypatch):
    monkeypatch.setattr(seat_bound, "steepest_step", lambda *_: None)
    mechanism = {"python": with_rebate(in_window), "lipschitz": 1.0, "symmetric": True}
    result = audit(uniform_scenario(mechanism), budget=2_000_000)
    assert result.max_regret.lower > 0.04
    assert result.mean_regret.upper is result.max_regret.upper is None
    assert "every upper bound is void" in said(result)


def test_a_proved_lie_is_not_overwritten_by_an_exact_bound(monkeypatch):
    """This mechanism turns to first price once it has been enumerated, and no check sees that."""
    monkeypatch.setattr("rlamech.experiments.auditing.watched.has_changed", lambda *_: (False, 0))
    turned = []

    def progress(stage, done):
        turned.extend([True] * (stage == "Searching further"))

    scenario = uniform_scenario(
        lambda bids, rng: (first_price if turned else second_price)(bids, rng), **FINITE
    )
    result = audit(scenario, budget=400_000, progress=progress)
    assert result.max_regret.lower > 0.4
    assert result.max_regret.upper is result.to_dict()["regret"]["upper_method"] is None
    assert "through enumeration. The lie stands" in said(result)


CALLS = itertools.count()


@pytest.mark.parametrize(
    "source",
    [
        lambda: np.random,
        lambda: np.random.default_rng([7, next(CALLS)]),
        lambda: np.random.default_rng(7),
    ],
    ids=["global", "hidden", "frozen"],
)
def test_one_random_draw_is_never_taken_for_the_expectation(source):
    """A bid of 0 gets 0.04 on average, so a value of 0.01 gains 0.04 − 0.01/6 by it."""

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments - 40 * (bids[..., 0] == 0) * (source().random(payments.shape) < 1e-3)

    result = audit(uniform_scenario(auction, **FINITE), budget=1_000_000)
    assert result.to_dict()["regret"]["upper_method"] != "enumeration"
    assert result.max_regret.upper is None or result.max_regret.upper > 0.04 - 0.01 / 6


@njit
def drawn_by_numba(count):
    return np.random.random(count)  # noqa: NPY002


@pytest.mark.parametrize("draw", [lambda n: np.random.default_rng().random(n), drawn_by_numba])
def test_a_draw_too_rare_to_come_still_rules_out_an_exact_bound(draw):
    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments - 4e10 * (bids[..., 0] == 0) * (draw(len(bids)) < 1e-12)[:, None]

    result = audit(uniform_scenario(auction, **FINITE), budget=100_000)
    assert result.to_dict()["regret"]["upper_method"] == "finite reports"


def test_luck_that_shows_only_later_withdraws_an_exact_bound():
    stages = []

    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments + 100 * stages[-1].endswith("the worst case") * (len(bids) > 100)

    def progress(stage, done):
        stages.append(stage)

    result = audit(uniform_scenario(auction, **FINITE), budget=100_000, progress=progress)
    assert result.max_regret.upper is None


@pytest.mark.slow
def test_the_worst_type_of_a_small_noisy_game_is_found():
    def auction(bids, rng):
        won, payments = second_price(bids, rng)
        return won, payments - 40 * (bids[..., 0] == 0) * (rng.random(payments.shape) < 1e-3)

    result, known = audit(uniform_scenario(auction, **FINITE)), 0.04 - 0.01 / 6
    assert result.max_regret.estimate == pytest.approx(known, abs=4 * (1.6 / 400_000) ** 0.5)
    assert result.mean_regret.estimate == pytest.approx(known / 3, abs=4 * (0.6 / 1.6e6) ** 0.5)
    assert 0 < result.mean_regret.lower < known / 3 < result.mean_regret.upper


def test_a_deterministic_black_box_is_enumerated_and_says_how_that_was_shown():
    result = audit(uniform_scenario(second_price, **FINITE), budget=200_000)
    assert result.max_regret.upper < 1e-9
    assert "each auction came out the same" in said(result)
    assert "mapped to one of 3 bids" in said(result)


@pytest.mark.slow
def test_a_crowd_shares_one_search_and_no_bound_rests_on_the_guess():
    result, worst = audit(uniform_scenario(first_price, 50)), 0.98**49 / 50
    assert result.mean_regret.estimate == pytest.approx(worst / 51, abs=4 * 0.0017 / 800_000**0.5)
    assert result.max_regret.estimate == pytest.approx(worst, rel=0.04)
    assert 0 < result.mean_regret.lower <= worst / 51
    figures = result.to_dict()
    assert figures["scope"]["seats_guessed_alike"] == [list(range(50))]
    assert [seat["max"]["lower"] > 0 for seat in figures["regret"]["by_bidder"][:2]] == [
        True,
        False,
    ]


def test_an_odd_seat_in_a_crowd_is_searched_apart():
    def auction(bids, rng):
        return sold_at(bids, np.where(np.arange(12)[:, None] == 7, bids, ranked(bids, 2)))

    regret = audit(uniform_scenario(auction, 12), budget=1_000_000).to_dict()["regret"]
    assert {seat["measured_in_seat"] for seat in regret["by_bidder"]} == {0, 7}
    assert [seat["bidder"] for seat in regret["by_bidder"] if seat["mean"]["lower"] > 0] == [7]
    assert regret["max"]["estimate"] == pytest.approx((11 / 12) ** 11 / 12, rel=0.1)


@pytest.mark.slow
def test_a_crowd_that_is_only_nearly_alike_still_has_its_gain_proved():
    """Bids are in cents, and ties go to the lowest seat."""

    def auction(bids, rng):
        return lowest_seat_wins_ties(np.floor(100 * bids) / 100, rng)

    regret = audit(uniform_scenario(auction, 30), budget=2_000_000).to_dict()["regret"]
    assert len({seat["measured_in_seat"] for seat in regret["by_bidder"]}) > 20
    assert regret["mean"]["lower"] > 0


def test_each_seat_of_a_crowd_has_its_own_exact_bound():
    result = audit(uniform_scenario(second_price, 5, **FINITE), budget=400_000).to_dict()
    assert all(seat["max"]["upper"] < 1e-9 for seat in result["regret"]["by_bidder"])
    assert not result["scope"]["declarations"]
