"""Myerson's revenue-optimal auction, with ironing, for bidders with one parameter.

A virtual value is the slope of revenue against the probability of sale. Ironing replaces that
curve by its concave hull, whose slopes are the weighted isotonic regression of the virtual values.
The highest ironed virtual value wins, unless it is negative.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from rlamech.core.arrays import Floats, Ints, finite_array
from rlamech.core.errors import InputError
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.core.numerics.linear import as_probabilities
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.seat import Seat
from rlamech.core.true_types import ExactTypes
from rlamech.distributions.finite import FinitePrior
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys

_QUANTILES = 4096  # steps of a continuous prior; loses at most 1/4096 of each top value


def ironed_virtual_values(values: ArrayLike, probabilities: ArrayLike) -> Floats:
    """Return a non-decreasing virtual value for each of the sorted, distinct `values`.

    Values that are ironed together get exactly the same number. An auction that gives the item to
    the highest positive one, treating equal ones alike, earns their expected maximum.

    >>> ironed_virtual_values([1, 2], [0.5, 0.5]).tolist()
    [0.0, 2.0]
    """
    support = finite_array(values, "values", 1)
    mass = as_probabilities(probabilities, len(support), "probabilities")
    if (np.diff(support) <= 0).any():
        raise InputError("values must be sorted and distinct")
    if not mass.all():
        raise InputError("probabilities must be positive; leave out values that never occur")
    above = np.cumsum(mass[::-1])[::-1][1:]
    virtual = support - np.r_[np.diff(support) * above, 0] / mass
    return isotonic_regression(virtual, weights=mass).x


class _BidLevels:
    """One seat's bid levels, with their values and ironed virtual values. Level 0 never wins."""

    def __init__(self, seat: Seat, setting: Setting) -> None:
        quantiles = np.arange(_QUANTILES)[:, None] / _QUANTILES
        if (count := seat.prior.uniform_count) != 1:
            quantiles = spread_uniforms(stream(0, "myerson"), _QUANTILES, count)
        prior = seat.prior.finite or FinitePrior(seat.prior.sample(quantiles))
        everything = np.ones((1, setting.valuation.items))
        types = ExactTypes(seat.archetypes, prior.support)
        values = setting.valuation.cross_values(types, everything)[:, 0]
        virtual = ironed_virtual_values(values, prior.probabilities)
        self.bids = np.append(seat.accepted_reports.low, prior.support[:, 0])
        self.values = np.append(0.0, values)
        self.virtual = np.append(-np.inf, np.maximum.accumulate(virtual))

    def level(self, bids: Floats) -> Ints:
        """Return the highest level at or below each bid, with room for rounding."""
        return np.searchsorted(self.bids[1:], bids + 1e-9 * np.abs(bids), side="right")


class Myerson(Mechanism):
    """Sells all items as one lot. The winner pays the least value with which she would win."""

    is_anonymous = True

    def __init__(self, setting: Setting) -> None:
        levels = {seat: _BidLevels(seat, setting) for seat in set(setting.seats)}
        self.levels = [levels[seat] for seat in setting.seats]
        self.items = setting.valuation.items

    def distinct_bids(self, seat: int) -> Floats:
        return self.levels[seat].bids[:, None]

    def distinct_index(self, seat: int, bids: Floats) -> Ints:
        return self.levels[seat].level(bids[:, 0])

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        batch, bidders, _ = bids.shape
        # The seller is a last bidder, of virtual value 0, who loses ties.
        virtual = np.zeros((batch, bidders + 1))
        for seat, own in enumerate(self.levels):
            virtual[:, seat] = own.virtual[own.level(bids[:, seat, 0])]
        priority = np.column_stack([rng.random((batch, bidders)), np.full(batch, -1.0)])
        rival, winner = np.lexsort((priority, virtual))[:, -2:].T
        allocation = np.zeros((batch, bidders, self.items))
        payments = np.zeros((batch, bidders))
        for seat, own in enumerate(self.levels):
            won = np.flatnonzero(winner == seat)
            to_beat = virtual[won, rival[won]]
            threshold = np.where(
                priority[won, seat] > priority[won, rival[won]],
                np.searchsorted(own.virtual, to_beat, side="left"),
                np.searchsorted(own.virtual, to_beat, side="right"),
            )
            allocation[won, seat] = 1.0
            payments[won, seat] = own.values[threshold]
        return allocation, payments


class MyersonKeys(MechanismKeys):
    """Most revenue where k = 1, with ironing. A continuous prior is cut into 4,096 steps."""

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.require_one_parameter(setting)
        return Myerson(setting)
