"""Upper bounds for rules in which a higher bid wins and pays no less."""

import numpy as np
import pytest

from rlamech import InputError, load_scenario
from rlamech.experiments import assert_regret_at_most, audit
from rlamech.experiments.benchmarks.guarantees import proof_gaps
from support import first_price, ranked, said, second_price, sold_at, uniform_scenario

BUDGET = 2_000_000


def bounded(scenario, budget=BUDGET, **options):
    return audit(scenario, budget=budget, learners=["fixed"], **options)


def declared(function, *shape, **keys):
    return uniform_scenario(
        {"python": function, "monotone": True, "symmetric": True}, *shape, **keys
    )


@pytest.mark.parametrize(
    ("scenario", "mean", "most", "slack"),
    [
        ("first_price", 1 / 12, 1 / 4, 0.02),
        ("third_price", 1 / 16, (2**0.5 - 1) / 3, 0.03),
        ("all_pay", 1 / 6, 1 / 4, 0.02),
        (uniform_scenario({"kind": "second_price", "reserve": 1 / 3}), 0, 0, 0.02),
        (uniform_scenario("first_price", 2, 3), 3 / 12, 3 / 4, 0.15),
        (uniform_scenario("first_price", bids={"high": 3.0}), 1 / 12, 1 / 4, 0.05),
        (declared(first_price, 2, 2), 2 / 12, 2 / 4, 0.08),
        (load_scenario("procurement").updated({"mechanism.price": "second"}), 0, 0, 0.02),
    ],
)
def test_the_bound_holds_and_is_close(scenario, mean, most, slack):
    result = bounded(scenario)
    assert result.to_dict()["regret"]["upper_method"] == "monotone"
    assert result.to_dict()["auctions"] <= BUDGET
    assert mean <= result.mean_regret.upper <= mean + slack
    assert most <= result.max_regret.upper <= most + slack


def test_a_bid_between_two_levels_is_covered():
    """The best lie is to bid just over the rival's sure 1/π, where no even grid has a point."""
    priors = [{"kind": "discrete", "types": [[value]]} for value in (1.0, 1 / np.pi)]
    seat = bounded(uniform_scenario("first_price", prior=priors), 400_000).to_dict()["regret"][
        "by_bidder"
    ][0]
    assert 1 - 1 / np.pi <= seat["max"]["upper"] < 1 - 1 / np.pi + 0.02


def test_ties_among_a_few_types_leave_the_bound_close():
    prior = {"kind": "discrete", "types": np.arange(6)[:, None] / 5}
    assert bounded(uniform_scenario("second_price", 3, prior=prior)).max_regret.upper < 0.02


def test_an_equilibrium_is_proved_on_average():
    result = bounded("first_price", strategies=lambda values: values / 2)
    assert result.mean_regret.upper < 0.02
    assert result.max_regret.upper is None  # her strategy may do anything between two types


def test_a_declaration_gives_a_proof_and_is_shown():
    result = assert_regret_at_most(
        declared(second_price), 0.02, statistic="max", prove=True, budget=BUDGET, learners=["fixed"]
    )
    assert "rest on mechanism.monotone" in said(result)
    assert bounded(uniform_scenario(second_price), 100_000).max_regret.upper is None


def dip(bids, rng):
    return sold_at(bids, ranked(bids, 2) * np.where((bids > 0.7) & (bids < 0.8), 0.8, 1.0))


def shut_out(bids, rng):
    won, paid = second_price(bids, rng)
    return won * (np.abs(bids - 0.5) > 0.05), paid


def pair_surcharge(bids, rng):
    won, paid = second_price(bids, rng)
    return won, paid * np.where(won.min(axis=2) > 0, 1.2, 1.0)


def one_lot(bids, rng):
    won, paid = second_price(bids.sum(axis=2, keepdims=True), rng)
    return won.repeat(2, axis=2), paid


@pytest.mark.parametrize(
    ("function", "items", "message"),
    [
        (dip, 1, "pays less by bidding 0.7"),
        (shut_out, 1, "wins less by bidding 0.[45]"),
        (pair_surcharge, 2, "pays more with the bid .* each item alone"),
        (one_lot, 2, "wins more of item . with the bid"),
    ],
)
def test_a_false_declaration_is_refused(function, items, message):
    with pytest.raises(InputError, match=f"monotone is false. Bidder 0 {message}"):
        bounded(declared(function, 2, items))


@pytest.mark.parametrize(
    "scenario",
    [
        "procurement",
        "risk_averse",
        "uniform_price",
        uniform_scenario("grand_bundle", 2, 2),
        uniform_scenario("first_price", 2, 2, valuation="unit_demand"),
        uniform_scenario("first_price", robustify={"discount": 0.1}),
    ],
)
def test_rules_that_do_not_qualify_get_no_bound(scenario):
    assert bounded(scenario, 200_000).mean_regret.upper is None


@pytest.mark.slow
def test_the_standard_auctions_are_pinned_to_a_hundredth():
    for name, gaps in proof_gaps().items():
        assert all(0 <= gap <= 0.01 for gap in gaps.values()), name
