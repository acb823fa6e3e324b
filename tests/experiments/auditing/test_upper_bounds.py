from itertools import product

import numpy as np
import pytest

from rlamech.experiments import audit
from support import half_bid, uniform_scenario

VALUES, CHANCES = np.array([0.2, 0.5, 0.6, 1.0]), np.array([0.1, 0.4, 0.3, 0.2])
FINITE = {"kind": "discrete", "types": VALUES[:, None], "probabilities": CHANCES}
TO_SUPPORT = {"delta": 0.0}


def first_price_regrets(bidders):
    utility = np.zeros((4, 4))
    for bid, *rivals in product(range(4), repeat=bidders):
        share = (bid >= max(rivals)) / (1 + rivals.count(bid))
        utility[:, bid] += CHANCES[rivals].prod() * share * (VALUES - VALUES[bid])
    return utility.max(axis=1) - np.diag(utility)


def regret(mechanism, budget=400_000, **keys):
    return audit(uniform_scenario(mechanism, **keys), budget=budget).to_dict()["regret"]


def test_a_small_finite_game_is_enumerated_exactly():
    found, exact = (
        regret("first_price", bidders=3, prior=FINITE, robustify=TO_SUPPORT),
        first_price_regrets(3),
    )
    assert found["upper_method"] == "enumeration"
    assert found["mean"]["upper"] == pytest.approx(CHANCES @ exact, abs=1e-9)
    assert found["max"]["upper"] == pytest.approx(exact.max(), abs=1e-9)
    assert 0.8 * exact.max() < found["max"]["lower"] <= exact.max()


@pytest.mark.parametrize("source", ["given", "own"])
def test_a_random_mechanism_is_never_taken_for_an_exact_one(source):
    own = np.random.default_rng(0)

    def auction(bids, rng):
        noisy = bids + 1e-9 * (rng if source == "given" else own).random(bids.shape)
        won = noisy == noisy.max(axis=1, keepdims=True)
        return won, (won * bids).sum(axis=2)

    found, exact = (
        regret(auction, 4_000_000, prior=FINITE, robustify=TO_SUPPORT),
        first_price_regrets(2),
    )
    assert found["upper_method"] == "finite reports"
    assert exact.max() <= found["max"]["upper"] < 1.15 * exact.max()
    assert CHANCES @ exact <= found["mean"]["upper"] < 1.15 * CHANCES @ exact


def test_reports_off_the_support_count_towards_a_bound():
    found = regret("first_price", prior=FINITE)
    assert found["max"]["lower"] > first_price_regrets(2).max()  # just outbidding a rival pays more
    assert found["max"]["upper"] >= found["max"]["estimate"]
    found = regret(half_bid, prior=FINITE)
    assert found["mean"]["upper"] is found["max"]["upper"] is found["upper_method"] is None


def test_a_grid_over_a_finite_prior_is_bounded():
    """Cells of side 0.05 never hold two of the types, so the game is the same as without them."""
    found = regret("first_price", 2_000_000, prior=FINITE, robustify={"delta": 0.05})
    exact = CHANCES @ first_price_regrets(2)
    assert found["mean"]["lower"] <= exact <= found["mean"]["upper"] < 1.3 * exact


def test_getting_excluded_counts_as_a_lie():
    """The low type always loses 0.2 in an all-pay auction, unless she stays out."""
    keys = {"prior": {"kind": "discrete", "types": [[0.9], [1.0]]}, "robustify": {"radius": 0.1}}
    found = regret("all_pay", **keys)
    assert found["max"]["upper"] == pytest.approx(0.9 - 0.9 / 4)
    assert found["max"]["estimate"] == pytest.approx(0.9 - 0.9 / 4, abs=0.02)


def test_a_stated_smoothness_bound_gives_a_cover():
    """In b, the slope of b(v − b/2) is at most 1, and that of b(v − b) at most 2."""
    truthful = regret({"python": half_bid, "lipschitz": 1.0, "symmetric": True}, 8_000_000)
    assert truthful["upper_method"] == "cover"
    assert truthful["mean"]["lower"] == 0 < truthful["mean"]["upper"] < 0.02
    assert truthful["max"]["upper"] < 0.05

    def first_price(bids, rng):
        allocation, payments = half_bid(bids, rng)
        return allocation, 2 * payments

    found = regret({"python": first_price, "lipschitz": 2.0, "symmetric": True}, 8_000_000)
    assert 1 / 12 <= found["mean"]["upper"] < 1.3 / 12
    assert 1 / 4 <= found["max"]["upper"] < 1.3 / 4


def test_the_random_grid_supplies_smoothness_for_any_mechanism():
    found = regret("first_price", 8_000_000, robustify={"delta": 0.2})
    assert found["upper_method"] == "cover"
    assert found["mean"]["lower"] < found["mean"]["upper"] < 1.3 * found["mean"]["lower"]
    assert (
        regret("first_price", robustify={"delta": 1e-4})["mean"]["upper"] is None
    )  # it would say nothing


def test_with_sampled_types_only_the_mean_is_bounded():
    found = regret(
        "second_price", 2_000_000, prior=FINITE, types={"error": 0.2}, robustify=TO_SUPPORT
    )
    assert 0 <= found["mean"]["lower"] < found["mean"]["upper"] < 0.02
    assert found["max"]["upper"] is None
    assert "Max is not bounded" in " ".join(found["assumptions"])
