"""How much is at stake in one auction, which sets the width of a confidence bound.

A bound on a mean gain must allow for a loss too rare to have been drawn, and so it grows with the
most that a bidder can lose. Where values have a long tail, that would hide a plain gain. But a
bidder knows her own stake: the most that any allocation is worth to her, or by her bids. She can
lie only while it is below some cap, and that is a lie too, with small losses. So a gain is bounded
under each of a ladder of caps, the risk is split among them, and the best bound stands.
"""

import math
from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.seat import Seat
from rlamech.core.true_types import ExactTypes, Types

_STEP, _MOST_STEPS = 8.0, 12
_ORDINARY = 0.9  # the lowest cap still admits this share of types
_MOST_ENTRIES = 4_096  # of a type; a stake takes a look at every one


def stake_caps(market: Market) -> list[float]:
    """Falling caps, of which the first admits every auction. Most markets have only that one."""
    seats, top = list(dict.fromkeys(market.seats)), market.largest_value or 1.0
    knows_bid = market.game.has_reports  # or else her answers so far do not settle it
    if market.states_bids or not knows_bid:
        top = max(top, *(_largest_claim(market, seat) for seat in seats))
    if seats[0].entries > _MOST_ENTRIES or market.has_signals or not knows_bid:
        return [top]  # she cannot tell her stake
    ordinary = max(_ordinary_stake(market, seat) for seat in seats)
    span = top / ordinary if ordinary else 1.0
    steps = int(math.log(max(span, 1.0), _STEP))
    step = _STEP if steps <= _MOST_STEPS else span ** (1 / _MOST_STEPS)
    return [top / step**level for level in range(min(steps, _MOST_STEPS) + 1)]


def stakes(market: Market, types: Types) -> Floats:
    return market.valuation.largest_value(np.abs(types.dense))


def claimed_stakes(market: Market, seat: Seat, reports: Floats) -> Floats:
    return stakes(market, ExactTypes(seat.archetypes, reports))


def outlier(seats: Sequence[Seat], type_params: Sequence[Floats]) -> float:
    """The size of the largest of these values that lies beyond its range; 0 if none does.

    The range of a joint draw ends where its survey did, and so is passed now and then. There, a
    value counts only if it is as far out again as the range is wide.
    """
    found = 0.0
    for seat, own in zip(seats, type_params, strict=True):
        distribution, bounds = seat.distribution, seat.distribution.bounds
        if distribution.is_surveyed:
            types = distribution.types(own)
            highest = max(types.bundle_table(row).values.max() for row in range(len(own)))
            found = max(found, float(highest) if highest > bounds.high[0] else 0.0)
        elif distribution.joint is not None and distribution.joint.surveyed_draws:
            values = distribution.values(own, distribution.types(own)).dense
            is_far = np.abs(values - bounds.clip(values)) > bounds.width
            found = max(found, float(np.abs(values[is_far]).max(initial=0.0)))
    return found


def _largest_claim(market: Market, seat: Seat) -> float:
    return float(market.valuation.largest_value(seat.claims.with_origin().width))


def _ordinary_stake(market: Market, seat: Seat) -> float:
    distribution = seat.distribution
    type_params = distribution.draw(
        spread_uniforms(stream(0, "stakes"), 256, distribution.uniform_count)
    )
    sizes = stakes(market, distribution.types(type_params))
    return float(np.quantile(sizes[sizes > 0], _ORDINARY)) if sizes.any() else 0.0
