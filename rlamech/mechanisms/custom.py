"""A user's own function as a mechanism, with every output checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, NoReturn, Self, cast

import numpy as np
from pydantic import Field, model_validator

from rlamech.core.arrays import SINGLE_ROUNDING, Bools, Floats
from rlamech.core.errors import InputError
from rlamech.core.mechanism import (
    Mechanism,
    Outcome,
    Profile,
    Setting,
    ValueRule,
    joined_outcomes,
    separate_calls,
)
from rlamech.core.valuation import TOLERANCE, Valuation
from rlamech.io.keys import Amount, Count, Flag, Function, Numbers, Timeout
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction, shown
from rlamech.mechanisms.keys import MechanismKeys

LEAST_BATCH = 16
_MOST_VALUES = 2**24  # in one call, where latent bids are turned into values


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
    batch_limit: int | None = None
    observer: Callable[[Floats, Floats], None] | None = None  # is shown all bids and payments
    best: GuardedFunction | None = None  # gives `most_welfare`
    takes_values: bool = False  # or else latent types, where there are archetypes
    archetypes: Sequence[Floats] = ()  # of each seat, or one for all; none if bids are values

    is_black_box = True
    rounding = SINGLE_ROUNDING

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        return self.in_calls(bids, rng, None)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        outcomes: list[Outcome] = []
        step = min(size or len(bids), self.batch_limit or len(bids), len(bids))
        with self.function.timed(step if self.is_batched else 1) as restart:
            for part, generator in separate_calls(bids, rng, size):
                pieces = (part[at : at + step] for at in range(0, len(part), step))
                for given in pieces if self.is_batched else part:
                    returned = self.function(self._given(given), generator)
                    outcomes.append(self._as_arrays(returned, given.shape[:-1]))
                    restart()
        allocation, payments = joined_outcomes(outcomes)
        if self.observer is not None:
            self.observer(bids, payments)
        self._check(bids, allocation, payments)
        return allocation, payments

    @property
    def by_values(self) -> ValueRule | None:
        return self._run_on_values if self.takes_values else None

    def _run_on_values(
        self, profile: Profile, rng: np.random.Generator, size: int | None
    ) -> Outcome:
        """True values may lie beyond any bid, where declarations need not hold."""
        plain = replace(self, archetypes=(), payment_range=None, observer=None)
        return plain.in_calls(profile.each(lambda types: types.dense), rng, size)

    def _given(self, bids: Floats) -> Floats:
        """Return what its function is given for these bids: a copy, or the values they claim."""
        if not (self.takes_values and self.archetypes):
            return bids.copy()
        if len(self.archetypes) == 1:
            return bids @ self.archetypes[0].T
        return np.stack([bids[..., i, :] @ own.T for i, own in enumerate(self.archetypes)], axis=-2)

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
        rank = self.archetypes[0].shape[1] if self.archetypes and not self.takes_values else items
        if rank != items and allocation.shape == (*seats, rank):
            raise InputError(
                f"{self.function.label} returned an allocation of shape {allocation.shape}, but "
                f"there are {items} items. Behind a [model] a bid is a latent type of {rank} "
                'numbers. If your function takes item values, set mechanism.takes = "values".'
            )
        allocation = as_array(allocation, "an allocation", f"({axes}, items)", (*seats, items))
        payments = as_array(payments, "payments", f"({axes})", seats)
        return (allocation, payments) if self.is_batched else (allocation[None], payments[None])

    def _check(self, bids: Floats, allocation: Floats, payments: Floats) -> None:
        def refuse(fault: str, found: Bools, advice: str = "") -> NoReturn:
            auction = int(np.argwhere(found)[0, 0])
            parts = map(shown, (self._given(bids[auction]), allocation[auction], payments[auction]))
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
    takes: Literal["latent", "values"] = "latent"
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

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        function = sources.guarded(self.python, "mechanism", "mechanism", self.timeout)
        function.require_arguments("bids", "rng")
        best, archetypes = None, [seat.archetypes for seat in setting.seats]
        if archetypes[0] is None or setting.has_common_archetypes:
            archetypes = [own for own in archetypes[:1] if own is not None]
        limit = self.batch_size
        if self.takes == "values" and archetypes:
            if self.lipschitz is not None:
                raise InputError(
                    "mechanism.lipschitz is for a change of the latent type, and so does not go "
                    'with takes = "values"'
                )
            fitting = max(_MOST_VALUES // (len(setting.seats) * setting.seats[0].entries), 1)
            limit = min(limit or fitting, fitting)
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
            batch_limit=limit,
            best=best,
            takes_values=self.takes == "values",
            archetypes=cast(list[Floats], archetypes),
        )
