import time

import numpy as np
import pytest

from rlamech import InputError, RunError
from rlamech.core.randomness import stream
from support import half_bid, market_of

BIDS = np.linspace(0, 1, 24).reshape(6, 2, 2)


def spoiled(part, value):
    def auction(bids, rng):
        outcome = half_bid(bids, rng)
        outcome[part][4, 0] = value
        return outcome

    return auction


@pytest.mark.parametrize(
    ("auction", "message"),
    [
        (spoiled(0, 0.5), r"over-allocated an item in auction 4 .*bids \[\[0.695652"),
        (spoiled(0, np.nan), "allocation that is not finite in auction 4"),
        (spoiled(0, -0.1), "negative allocation in auction 4"),
        (spoiled(1, np.inf), "payment that is not finite in auction 4"),
        (lambda bids, rng: (bids[:, 0], bids[..., 0]), r"shape \(6, 2\); it must be .*\(6, 2, 2\)"),
        (lambda bids, rng: (0 * bids, bids), r"payments of shape \(6, 2, 2\)"),
        (lambda bids, rng: None, "must return two arrays"),
    ],
)
def test_bad_output_is_refused(auction, message):
    with pytest.raises(InputError, match=message):
        market_of(auction, items=2).mechanism(BIDS, stream(0))


def test_fractions_are_refused_where_they_do_not_settle_the_value():
    def auction(bids, rng):
        return np.broadcast_to([[0.7, 0.7], [0, 0]], bids.shape), np.zeros(bids.shape[:2])

    assert market_of(auction, items=2).mechanism(BIDS, stream(0))[0].max() == 0.7
    with pytest.raises(InputError, match="needs one draw in auction 0"):
        market_of(auction, items=2, valuation="unit_demand").mechanism(BIDS, stream(0))


def test_an_exception_is_named_with_its_line():
    with pytest.raises(RunError, match=r"raised ZeroDivisionError.*test_custom.py, line \d+"):
        market_of(lambda bids, rng: 1 / 0, items=2).mechanism(BIDS, stream(0))


def test_a_hang_is_cut_short():
    market = market_of({"python": lambda bids, rng: time.sleep(60), "timeout": 0.05}, items=2)
    with pytest.raises(RunError, match="hung"):
        market.mechanism(BIDS, stream(0))


def test_a_mechanism_cannot_change_the_bids_that_are_used_again():
    def auction(bids, rng):
        bids *= 0
        return half_bid(bids, rng)

    bids = BIDS.copy()
    market_of(auction, items=2).mechanism(bids, stream(0))
    assert (bids == BIDS).all()
