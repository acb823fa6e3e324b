"""Seats that are alike for one bidder need not be alike for a ring, or for her false names."""

import numpy as np
import pytest

from rlamech.experiments import audit
from support import assert_finds, said, second_price, uniform_scenario


def facing(bids, rng):
    """Each bidder is in a second-price auction with the one across the table."""
    across = np.roll(bids, bids.shape[1] // 2, axis=1)
    won = (bids > across) + (bids == across) / 2
    return won, (won * across).sum(axis=2)


@pytest.mark.parametrize(
    ("bidders", "symmetric", "budget"),
    [(4, True, 600_000), (6, False, 900_000), (14, True, 900_000)],
)
def test_the_ring_of_two_who_face_each_other_is_found(bidders, symmetric, budget):
    """It saves the second price, which is 1/3 on average."""
    mechanism = {"python": facing, "symmetric": symmetric}
    result = audit(
        uniform_scenario(mechanism, bidders, supply=bidders // 2), 0, budget, coalition=2
    )
    first, second = result.to_dict()["witnesses"][0]["party"]
    assert second - first == bidders // 2
    assert_finds(result.mean_regret, 1 / 3, 0.75)
    assert ("mechanism.symmetric is not used" in said(result)) == symmetric


def test_one_ring_stands_for_all_where_seating_does_not_matter():
    scenario = uniform_scenario({"python": second_price, "symmetric": True}, 4)
    figures = audit(scenario, budget=100_000, coalition=2).to_dict()
    assert len(figures["regret"]["by_ring"]) == 1
    assert figures["scope"]["remarks"] == []


@pytest.mark.parametrize(("bidders", "budget"), [(3, 300_000), (9, 300_000)])
def test_a_false_name_that_helps_only_its_neighbour_is_found(bidders, budget):
    """Each is paid the bid of the next seat round the table, up to 1/2, and pays nothing.

    A false name sits after the last seat, which so gets 1/2 in place of 3/8.
    """

    def gifts(bids, rng):
        real = np.arange(bids.shape[1]) < bidders
        return 0 * bids, -np.minimum(np.roll(bids[:, :, 0], -1, axis=1), 0.5) * real

    scenario = uniform_scenario({"python": gifts, "symmetric": True}, bidders)
    result = audit(scenario, budget=budget, identities=2)
    assert result.to_dict()["witnesses"][0]["bidder"] == bidders - 1
    assert_finds(result.mean_regret, 1 / 8, 0.75)


@pytest.mark.parametrize("threat", [{"coalition": 2}, {"identities": 2}])
def test_the_least_budget_is_still_enough_where_seats_are_searched_apart(threat):
    def raffle(bids, rng):
        won = np.arange(bids.shape[1]) == rng.integers(bids.shape[1], size=(len(bids), 1))
        return won[:, :, None], np.zeros(won.shape)

    scenario = uniform_scenario({"python": raffle, "symmetric": True}, 4)
    assert audit(scenario, budget=1_000, **threat).to_dict()["auctions"] <= 1_000


@pytest.mark.parametrize(
    ("keys", "counts_units", "gain"),
    [
        ({"utility": {"kind": "cost"}}, True, 0),
        ({"utility": {"kind": "cost"}}, False, 1 / 8),
        ({"utility": lambda costs, sold, paid: -(costs * sold).sum(axis=1) - paid}, True, 0),
    ],
)
def test_a_seller_is_not_paid_for_a_unit_that_she_does_not_make(keys, counts_units, gain):
    """Any number of units are bought at 1/2. A second one earns 1/8, if she can make it."""

    def standing_offer(asks, rng):
        return asks <= 0.5, -0.5 * (asks[:, :, 0] <= 0.5)

    mechanism = {"python": standing_offer, "symmetric": True, "counts_units": counts_units}
    scenario = uniform_scenario(mechanism, supply=np.inf, **keys)
    assert_finds(audit(scenario, budget=300_000, identities=2).mean_regret, gain, 0.85)
