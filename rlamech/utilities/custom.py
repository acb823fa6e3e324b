"""A user's own function as a utility, with every output checked.

What it gives for getting nothing is taken off, so that a negative utility is a loss. It is also
tried on a few outcomes beforehand, to learn whether it takes a lottery at its mean. That gives a
first guess at its units too, but those outcomes may never occur, so an audit measures them again.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Floats, any_in_row
from rlamech.core.errors import InputError, RunError
from rlamech.core.randomness import stream
from rlamech.core.true_types import Types
from rlamech.core.utility import UNBEARABLE, Settlement, Utility
from rlamech.core.valuation import Valuation
from rlamech.io.keys import Flag, Function, Timeout
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import RUN_APART, GuardedFunction, shown
from rlamech.utilities.nonlinear import NonlinearKeys, require_whole

_CROSS_CELLS = 2**17  # numbers in one call, where every bidder meets every outcome
_ORDINARY = 0.9  # a quantile
_STEPS = (-1.0, -0.1, 0.1)  # by which a payment is changed, as shares of it


@dataclass(frozen=True, eq=False)
class CustomUtility(Utility):
    function: GuardedFunction
    is_seller: bool
    takes_fractions: bool = True
    units: float = 1.0  # of utility, for one of value
    context_size: int = 0  # if its function names the context, a row of values ends with that

    is_black_box = True
    rounding = SINGLE_ROUNDING
    cross_cost = 16

    def span(self, money: float) -> float:
        return self.units * money

    def rows(self, values: Types) -> Floats:
        if not self.context_size:
            return values.dense
        assert values.context is not None
        return np.hstack([values.dense, values.context])

    def origin(self, values: Types) -> Floats:
        return self._outside(self.rows(values))

    def units_in(self, values: Floats, allocation: Floats, payments: Floats) -> float:
        """Measure how far utility moves for one unit of value, in outcomes that have occurred.

        In each, that is her surplus over the least outcome, or the weight of her payment if that is
        more. A penalty may lie on either side of her price, so the weight is the least of several
        estimates. A quantile leaves out a rare penalty. It is 1 if these outcomes show nothing.
        """
        least = np.full(len(values), np.abs(allocation).sum(axis=1).argmin())
        try:
            own = self._raw(values, allocation, payments)
            other = self._raw(values, allocation[least], payments[least])
            repriced = [self._raw(values, allocation, (1 + step) * payments) for step in _STEPS]
        except RunError:  # it may refuse other prices
            return self.units
        with np.errstate(invalid="ignore"):
            weights = np.fmin.reduce(np.abs((repriced - own) / np.array(_STEPS)[:, None]))
            moves = np.fmax(np.abs(own - other), weights)
        moves = moves[np.isfinite(moves) & (moves > 0)]
        stake = np.quantile(self._stakes(values), _ORDINARY)
        return float(np.quantile(moves, _ORDINARY) / stake) if len(moves) and stake else 1.0

    def settle(self, values: Types, allocation: Floats, payments: Floats) -> Settlement:
        """Count her utility plus her payment as welfare, since only the function knows values."""
        if not self.takes_fractions:
            require_whole(allocation, payments)
        outside = self._outside(self.rows(values))
        utilities = self._checked(self.rows(values), allocation, payments) - outside
        # A steep function magnifies the rounding of a price. A loss that comes of that is none.
        rows = np.flatnonzero((utilities < 0) & (utilities > -0.01 * self.units * np.abs(payments)))
        if len(rows):
            lower = payments[rows] - SINGLE_ROUNDING * np.abs(payments[rows])
            own = self.rows(values)[rows]
            is_rounding = self._raw(own, allocation[rows], lower) >= outside[rows]
            utilities[rows[is_rounding]] = 0
        return Settlement(utilities + payments, payments, utilities)

    def cross(self, values: Types, allocations: Floats, payments: Floats) -> Floats:
        if not self.takes_fractions:
            require_whole(allocations, payments)
        utilities = np.zeros((len(values), len(payments)))
        active = np.flatnonzero(any_in_row(allocations) | (payments != 0))
        outside = self._outside(self.rows(values))
        if not len(active):
            return utilities
        won, paid = allocations[active], payments[active]
        step = max(_CROSS_CELLS // max(won.size, 1), 1)
        for start in range(0, len(values), step):
            part = slice(start, start + step)
            own = self.rows(values)[part]
            outcomes = np.tile(won, (len(own), 1)), np.tile(paid, len(own))
            found = self._checked(np.repeat(own, len(paid), axis=0), *outcomes)
            utilities[part, active] = found.reshape(len(own), -1) - outside[part, None]
        return utilities

    def _outside(self, values: Floats) -> Floats:
        count = len(values)
        outside = self._checked(values, np.zeros((count, self.valuation.items)), np.zeros(count))
        if outside.min() <= UNBEARABLE:
            raise InputError(
                f"{self.function.label} is not finite for a bidder with values "
                f"{shown(values[outside.argmin()])} who gets nothing and pays nothing"
            )
        return outside

    def _stakes(self, values: Floats) -> Floats:
        return self.valuation.largest_value(np.abs(values[:, : -self.context_size or None]))

    def _raw(self, values: Floats, allocation: Floats, payments: Floats) -> Floats:
        own, context = np.split(values, [values.shape[1] - self.context_size], axis=1)
        named = {"context": context.copy()} if self.context_size else {}
        with self.function.timed(len(values)), np.errstate(all="ignore"):
            returned = self.function(own.copy(), allocation.copy(), payments.copy(), **named)
        return self.function.as_array(returned, "utilities", "(batch,)", (len(values),))

    def _checked(self, values: Floats, allocation: Floats, payments: Floats) -> Floats:
        utilities = self._raw(values, allocation, payments)
        np.maximum(utilities, UNBEARABLE, out=utilities)  # a search may well go so far
        if not (is_fine := utilities < -UNBEARABLE).all():
            row = int(is_fine.argmin())
            raise InputError(
                f"{self.function.label} returned {utilities[row]}, which is not finite or is too "
                f"large, for values {shown(values[row])}, allocation {shown(allocation[row])} and "
                f"payment {payments[row]:.6g}. It must rank every outcome that a lie can bring, "
                "losses too."
            )
        return utilities

    def probe(self, values: Floats) -> tuple[bool, float]:
        """Return whether half an outcome is worth half as much, and a first guess at `units`."""
        rng = stream(0, "utility")
        outside = self._outside(values)
        stake = self._stakes(values).max()
        everything = np.ones((len(values), self.valuation.items))
        some = np.where(rng.random((len(values), 1)) < 0.5, 1.0, rng.random(everything.shape) < 0.5)
        prices = stake * rng.uniform(-1, 1, len(values))
        try:
            free, whole, half = (
                self._raw(values, won, paid) - outside
                for won, paid in ((everything, 0 * prices), (some, prices), (some / 2, prices / 2))
            )
        except RunError:  # it may refuse outcomes that its mechanism never brings
            return False, 1.0
        largest = np.abs(free[np.isfinite(free)]).max(initial=0.0)
        self._require_separate_rows(values, some, prices, 1e-4 * largest)
        units = float(largest / stake) if largest and stake else 1.0
        return np.allclose(2 * half, whole, rtol=1e-5, atol=1e-5 * largest), units

    def _require_separate_rows(
        self, values: Floats, allocation: Floats, payments: Floats, tolerance: float
    ) -> None:
        rows = slice(len(values) // 2)
        among_all = self._raw(values, allocation, payments)[rows]
        alone = self._raw(values[rows], allocation[rows], payments[rows])
        if not np.allclose(alone, among_all, rtol=1e-4, atol=tolerance, equal_nan=True):
            raise InputError(
                f"{self.function.label} gives one outcome different utilities in different "
                "batches. Each row must depend on that row alone, and on nothing random: is a sum "
                "or a maximum missing axis=1?"
            )


class CustomUtilityKeys(NonlinearKeys):
    """Your own function."""

    python: Function  #: `utility(values, allocation, payments)`.
    seller: Flag = False  #: Tells `procurement` and `double_auction` that she sells.
    timeout: Timeout = 60.0  #: Seconds for one call.

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        function = sources.guarded(self.python, "utility", "utility", self.timeout)
        context = sources.context_for(function)
        named = ["context"] if context else []
        function.require_arguments("values", "allocation", "payments", keywords=named)
        contexts = context.examples(64)[:, 0] if context else np.empty((1, 0))
        size = contexts.shape[1]
        rows = np.hstack([examples.dense, np.resize(contexts, (len(examples), size))])
        utility = CustomUtility(valuation, function, self.seller, context_size=size)
        is_linear, units = RUN_APART.get()(partial(utility.probe, rows))
        return replace(utility, takes_fractions=is_linear or self.divisible, units=units)
