"""Draws that pass the range of values, where that range was only guessed from a survey."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Seat
from rlamech.experiments.running.work import KeyedTask, Simulation

_MOST_TYPES, _MOST_CELLS = 20_000, 2**26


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


@dataclass(frozen=True, eq=False)
class SurveyTask(KeyedTask):
    """The `outlier` among about as many further bidders as `auctions` have. It runs none."""

    auctions: int

    cost = 0

    def run(self, simulation: Simulation) -> float:
        market, rng = simulation.market, stream(*self.key)
        seats = [seat for seat in dict.fromkeys(market.seats) if seat.distribution.is_surveyed]
        most = min(self.auctions * market.bidders, _MOST_TYPES, _MOST_CELLS // seats[0].entries)
        count = max(most // len(seats), 1)
        return outlier(seats, [seat.distribution.sample(rng, count) for seat in seats])


def is_surveyed(market: Market) -> bool:
    return any(seat.distribution.is_surveyed for seat in set(market.seats))


def outlier_cause(value: float) -> str:
    return f"a value of {value:.4g} was drawn, beyond the range that a first sample of values had"


def outlier_warning(market: Market, value: float) -> str:
    opening = f"Warning: {outlier_cause(value)}. Such a bidder cannot state her value"
    if is_surveyed(market):
        return (
            f"{opening}, and may gain much by a lie that this audit does not find. So there is no "
            "upper bound. Set protocol.answer_max to the highest value that there can be."
        )
    return f"{opening}, and the figures are for her clipped bids. Set [bids] to cover it."
