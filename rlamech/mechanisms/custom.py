"""A user's own function as a mechanism, with every output checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NoReturn, Self

import numpy as np
from pydantic import Field, model_validator

from rlamech.core.arrays import SINGLE_ROUNDING, Bools, Floats
from rlamech.core.errors import InputError
from rlamech.core.mechanism import Mechanism, Outcome, Setting, joined_outcomes, separate_calls
from rlamech.core.valuation import TOLERANCE, Valuation
from rlamech.io.keys import Amount, Count, Flag, Function, Numbers, Timeout
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction, shown
from rlamech.mechanisms.keys import MechanismKeys

LEAST_BATCH = 16


@dataclass(frozen=True, eq=False)
class CustomMechanism(Mechanism):
    function: GuardedFunction
    valuation: Valuation
    supply: float
    is_anonymous: bool = False
    lipschitz: float | None = None
    is_monotone: bool = False
    counts_units: bool | None = None  # None until the user says
    payment_range: tuple[float, float] | None = None
    is_batched: bool = True  # or else its function runs one auction, and has no batch axis
    batch_size: int | None = None  # the most auctions that its function is given at once
    observer: Callable[[Floats, Floats], None] | None = None  # is shown all bids and payments
    best: GuardedFunction | None = None  # gives `most_welfare`

    is_black_box = True
    rounding = SINGLE_ROUNDING

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        return self.in_calls(bids, rng, None)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        outcomes: list[Outcome] = []
        step = min(size or len(bids), self.batch_size or len(bids), len(bids))
        with self.function.timed(step if self.is_batched else 1) as restart:
            for part, generator in separate_calls(bids, rng, size):
                pieces = (part[at : at + step] for at in range(0, len(part), step))
                for given in pieces if self.is_batched else part:
                    returned = self.function(given.copy(), generator)
                    outcomes.append(self._as_arrays(returned, given.shape[:-1]))
                    restart()
        allocation, payments = joined_outcomes(outcomes)
        if self.observer is not None:
            self.observer(bids, payments)
        self._check(bids, allocation, payments)
        return allocation, payments

    @property
    def states_most_welfare(self) -> bool:  # type: ignore[override]
        return self.best is not None

    def most_welfare(self, values: Floats) -> Floats | None:
        if self.best is None:
            return None
        with self.best.timed(len(values)):
            returned = self.best(values.copy())
        most = self.best.as_array(returned, "welfare", "(batch,)", (len(values),))
        if not np.isfinite(most).all():
            row = int(np.isfinite(most).argmin())
            raise InputError(
                f"{self.best.label} returned {most[row]} for the values {shown(values[row])}"
            )
        return most

    def _as_arrays(self, returned: Any, seats: tuple[int, ...]) -> Outcome:
        try:
            allocation, payments = (np.asarray(part, dtype=np.float64) for part in returned)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(
                f"{self.function.label} must return two arrays of numbers, (allocation, payments), "
                f"but returned {type(returned).__name__}"
            ) from None
        axes = "batch, bidders" if self.is_batched else "bidders"
        items, as_array = self.valuation.items, self.function.as_array
        if (allocation.shape, payments.shape) == (seats, (*seats, items)):
            raise InputError(
                f"{self.function.label} returned (payments, allocation). Swap the two."
            )
        allocation = as_array(allocation, "an allocation", f"({axes}, items)", (*seats, items))
        payments = as_array(payments, "payments", f"({axes})", seats)
        return (allocation, payments) if self.is_batched else (allocation[None], payments[None])

    def _check(self, bids: Floats, allocation: Floats, payments: Floats) -> None:
        def refuse(fault: str, found: Bools, advice: str = "") -> NoReturn:
            auction = int(np.argwhere(found)[0, 0])
            parts = (shown(part[auction]) for part in (bids, allocation, payments))
            details = "bids {}, allocation {}, payments {}".format(*parts)
            where = f" in auction {auction} of its batch" * self.is_batched
            raise InputError(f"{self.function.label} {fault}{where}: {details}{advice}")

        given = np.einsum("bnm->bm", allocation)
        if not np.isfinite(payments).all():
            refuse("returned a payment that is not finite", ~np.isfinite(payments))
        if not np.isfinite(given).all():
            refuse("returned an allocation that is not finite", ~np.isfinite(given))
        if math.isfinite(self.supply) and allocation.min() < -TOLERANCE:
            refuse("returned a negative allocation", allocation < -TOLERANCE)
        if given.max() > (most := self.supply * (1 + TOLERANCE)):
            advice = f". The key supply, now {self.supply:g}, says how much there is of each item."
            refuse("over-allocated an item", given > most, advice)
        if self.supply > 1 and not self.valuation.counts_copies:
            is_outside = np.abs(allocation - 0.5) > 0.5 + TOLERANCE
            if is_outside.any():
                refuse("gave a bidder an amount that this valuation has no value for", is_outside)
        if self.payment_range is not None:
            low, high = self.payment_range
            slack = self.rounding * max(abs(low), abs(high))
            if payments.min() < low - slack or payments.max() > high + slack:
                fault = f"left the range that mechanism.payments declares, {low:g} to {high:g},"
                refuse(fault, (payments < low - slack) | (payments > high + slack))
        unsettled = self.valuation.unsettled(allocation)
        if unsettled.any():
            refuse("returned fractions where this valuation needs one draw", unsettled)


class CustomMechanismKeys(MechanismKeys):
    python: Function
    symmetric: Flag = False
    lipschitz: Amount | None = None
    monotone: Flag = False
    counts_units: Flag | None = None
    payments: Numbers = None
    most_welfare: Function = None
    probe_beyond: Flag = True
    timeout: Timeout = 60.0
    batched: Flag = True
    batch_size: Annotated[Count, Field(ge=LEAST_BATCH)] | None = None

    takes_supply: ClassVar = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        ends = self.payments
        if ends is not None and (np.shape(ends) != (2,) or ends[0] > ends[1]):
            raise ValueError(f"payments must be [lowest, highest], not {ends}")
        return self

    @property
    def batch_limit(self) -> int | None:
        return self.batch_size

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        function = sources.guarded(self.python, "mechanism", "mechanism", self.timeout)
        function.require_arguments("bids", "rng")
        best = None
        if self.most_welfare is not None:
            best = sources.guarded(
                self.most_welfare, "mechanism", "function", self.timeout, "most_welfare"
            )
            best.require_arguments("values")
        return CustomMechanism(
            function,
            setting.valuation,
            setting.supply,
            is_anonymous=self.symmetric,
            lipschitz=self.lipschitz,
            is_monotone=self.monotone,
            counts_units=self.counts_units,
            payment_range=self.payments and (self.payments[0], self.payments[1]),
            is_batched=self.batched,
            batch_size=self.batch_size,
            best=best,
        )
