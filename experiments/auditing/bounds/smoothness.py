"""Test a declared `mechanism.lipschitz`, on which a cover's upper bound rests.

Pricing the cover shows how interim utility changes between its points. The steepest change may be
noise, so it is then judged on fresh draws, as a lie is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.bounds.covers import Cover
from rlamech.experiments.results.summary import listed

RISK_OF_REFUSAL = 1e-4
_MOST_AXES = 4


def extreme_types(market: Market, seat: int) -> Floats:
    """The types in the corners, for whom utility is steepest. None where nothing is
    declared, or the declaration is not used."""
    distribution, box = market.seats[seat].distribution, market.seats[seat].own_reports
    type_params = distribution.sample(stream(0, "extreme types"), 256)
    if market.mechanism.lipschitz is None or market.robustifier is not None:
        return type_params[:0]
    corners = np.array(list(product((0, 1), repeat=min(len(box.low), _MOST_AXES))))
    corners = corners[:, np.arange(len(box.low)) % corners.shape[1]]
    nearest = (distribution.types(type_params).latent @ (2 * corners.T - 1)).argmax(axis=0)
    return distribution.moved(type_params[nearest], box.at(corners))


@dataclass(frozen=True, eq=False)
class Step:
    """A type, and two bids of which she seems to like the second much better."""

    seat: int
    type_params: Floats
    bids: tuple[Floats, Floats]

    def require_gentle(self, market: Market, least_gain: float) -> None:
        slope, distance = market.mechanism.lipschitz, np.abs(self.bids[1] - self.bids[0]).sum()
        if slope is not None and least_gain > slope * distance:
            values = market.seats[self.seat].distribution.types(self.type_params[None]).latent[0]
            worse, better = (listed(bid, digits=6) for bid in self.bids)
            raise InputError(
                f"mechanism.lipschitz = {slope:g} is false. Bidder {self.seat}, of type "
                f"{listed(values)}, expects at least {least_gain:.3g} more from bidding {better} "
                f"than from bidding {worse}. That is a slope of {least_gain / distance:.3g} or "
                "more. Raise it; or remove it, if utility jumps."
            )


def steepest_step(market: Market, seat: int, cover: Cover, tables: Sequence[Floats]) -> Step | None:
    """The step that most clearly passes the declared slope, if any does.

    Each of `tables` is an independent estimate of utility: (extreme types, points of the cover).
    """
    type_params, slope = extreme_types(market, seat), market.mechanism.lipschitz
    if slope is None or not len(type_params) or cover.is_finite:
        return None
    rank = cover.points.shape[1]
    places = np.arange(len(cover.points)).reshape((cover.per_axis,) * rank)
    utilities, best, found = np.array(tables), 0.0, None
    for axis, doubling in product(range(rank), range((cover.per_axis - 1).bit_length())):
        lines = np.moveaxis(places, axis, 0)
        starts, ends = lines[: -(2**doubling)].ravel(), lines[2**doubling :].ravel()
        changes = utilities[..., ends] - utilities[..., starts]
        means, errors = changes.mean(axis=0), changes.std(axis=0) / len(changes) ** 0.5
        allowed = slope * np.abs(cover.points[ends] - cover.points[starts]).sum(axis=1)
        excess = np.abs(means) - allowed - 3 * errors
        kind, pair = np.unravel_index(excess.argmax(), excess.shape)
        if excess[kind, pair] > best:
            low, high = cover.points[starts[pair]], cover.points[ends[pair]]
            best = excess[kind, pair]
            found = Step(
                seat, type_params[kind], (low, high) if means[kind, pair] > 0 else (high, low)
            )
    return found
