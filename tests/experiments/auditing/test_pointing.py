"""What a result says beside regret: her earnings, her best response, and interim IR."""

import re

import numpy as np
import pytest

from rlamech import InputError
from rlamech.experiments import AuditResult, audit
from support import run_cli, said, second_price, uniform_scenario


def test_the_response_at_first_price_is_to_bid_half():
    result = audit("first_price", budget=3_000_000)
    response = result.figures.regret.response
    values, bids = np.ravel(response.types), np.ravel(response.reports)
    assert np.ptp(values) > 0.95
    assert np.mean((bids - values / 2) ** 2) < 0.01 / 12  # which is what she loses by the miss
    errors = response.gains - bids * (values - bids)
    assert abs(errors.mean()) < 4 * errors.std() / len(errors) ** 0.5 < 0.01
    assert result.plot("response").axes[0].lines[1].get_ydata().ravel() == pytest.approx(bids)

    damaged = result.to_dict()
    damaged["regret"]["response"]["gains"].pop()
    with pytest.raises(InputError, match=r"regret\.response has lists that differ"):
        AuditResult(damaged)


@pytest.mark.parametrize(("items", "is_drawn"), [(2, True), (3, False)])
def test_a_response_is_drawn_for_up_to_two_numbers(items, is_drawn):
    result = audit(uniform_scenario("first_price", items=items), budget=300_000)
    assert ('plot("response")' in result._repr_html_()) == is_drawn


def test_the_summary_leads_with_the_verdict_and_sets_the_gain_beside_her_earnings(capsys):
    """A truthful value v wins with the chance v, and pays it all: E[v² − v] = −1/6."""
    result = audit("all_pay", budget=400_000)
    assert result.figures.regret.usual_utility == pytest.approx(-1 / 6, abs=4 * 0.4 / 40_000**0.5)
    assert result.summary().startswith("Lying pays.")
    assert "By keeping to the truth she earns -0.16" in said(result)
    command = ("audit", "all_pay", "--local", "--budget", 50_000)
    assert "by method of search" not in run_cli(capsys, *command)[1]
    assert "by method of search" in run_cli(capsys, *command, "--details")[1]


def with_fee(fee, prize=0.0, chance=1.0):
    def auction(bids, rng):
        won, paid = second_price(bids, rng)
        return won, paid + fee - prize * (rng.random(paid.shape) < chance)

    return uniform_scenario(auction)


def test_an_entry_fee_breaks_interim_ir_for_the_types_who_seldom_win():
    """A value v expects v²/2 − 0.1, which is below 0 up to v = 0.447."""
    result = audit(with_fee(0.1), budget=1_000_000)
    bands = result.figures.interim_ir
    assert {round(12 * band.low) for band in bands} >= {0, 1, 2, 3}
    for band in bands:
        known = 0.1 - (band.high**3 - band.low**3) / (band.high - band.low) / 6
        assert 0 < known == pytest.approx(band.loss, abs=4 * 0.12 / 1_300**0.5)
    assert re.search(r"up to about 0\.(09\d|1), at types from 0 to 0\.(33|41)", said(result))


@pytest.mark.parametrize("bidders", [6, 20])
def test_the_last_seat_is_tested_too(bidders):
    def auction(bids, rng):
        won, paid = second_price(bids, rng)
        return won, paid + 0.5 * (np.arange(bidders) == bidders - 1)

    result = audit(uniform_scenario(auction, bidders), budget=200_000, learners=["fixed"])
    assert {band.bidder for band in result.figures.interim_ir} == {bidders - 1}


@pytest.mark.parametrize("chance", [0.5, 1e-6])
def test_a_fair_lottery_breaks_only_ex_post_ir_even_if_its_prize_is_never_seen(chance):
    result = audit(with_fee(0.1, 0.1 / chance, chance), budget=400_000)
    assert result.figures.ir.violation_rate > 0.2
    assert result.figures.interim_ir == []
    assert "(interim IR) none found" in said(result)
