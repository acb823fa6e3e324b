"""A user's own function or class as a mechanism, with every output checked.

A row of bids that reaches it ends with the auction's context, if its code names that. The checks
may also give it the bids of many rounds side by side. It then plays those in turn.
"""

import inspect
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Bools, Floats
from rlamech.core.errors import InputError, RunError
from rlamech.core.mechanism import (
    Mechanism,
    Outcome,
    Profile,
    ValueRule,
    joined_outcomes,
    separate_calls,
)
from rlamech.core.valuation import TOLERANCE, Valuation
from rlamech.io.usercode.calling import GuardedFunction, as_numbers, shown

_FIRST_WAIT, _LONGEST_WAIT = 0.05, 10.0  # seconds before a call is tried again; it doubles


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
    largest_loss: float | None = None
    retries: int = 0  # of a call that raises an error
    is_batched: bool = True  # or else its function runs one auction, and has no batch axis
    batch_limit: int | None = None
    observer: Callable[[Floats, Floats], None] | None = None  # is shown all bids and payments
    best: GuardedFunction | None = None  # gives `most_welfare`
    takes_values: bool = False  # or else latent types, where there are archetypes
    archetypes: Sequence[Floats] = ()  # of each seat, or one for all; none if bids are values
    parameters: Mapping[str, Any] = field(default_factory=dict)
    bid_size: int = 1
    context_size: int = 0
    objects: dict[int, Any] | None = None  # of its class, in episodes under way: one for each call

    is_black_box = True
    rounding = SINGLE_ROUNDING

    @property
    def keeps_state(self) -> bool:  # type: ignore[override]
        return isinstance(self.function.code.function, type)

    @property
    def width(self) -> int:
        return self.bid_size + self.context_size

    def anew(self) -> Mechanism:
        return replace(self, objects={}) if self.keeps_state else self

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        return self.in_calls(bids, rng, None)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        if self.keeps_state and self.objects is None:
            own, rounds = self.anew(), np.split(bids, bids.shape[2] // self.width, axis=2)
            allocations, payments = zip(*(own.in_calls(b, rng, size) for b in rounds), strict=True)
            return sum(allocations), sum(payments)  # type: ignore[return-value]
        outcomes, objects = [], {} if self.objects is None else self.objects
        step = min(size or len(bids), self.batch_limit or len(bids), len(bids))
        with self.function.timed(step if self.is_batched else 1) as restart:
            for index, (rows, generator) in enumerate(self.calls(len(bids), rng, size)):
                if index not in objects:
                    objects[index] = self.made()
                returned = self._call_patiently(objects[index], bids[rows], generator, restart)
                outcomes.append(self.as_outcome(returned, bids[rows].shape[:-1]))
                restart()
        return self.checked(bids, joined_outcomes(outcomes), bids)

    def calls(
        self, count: int, rng: np.random.Generator, size: int | None
    ) -> Iterator[tuple[slice | int, np.random.Generator]]:
        """Yield the auctions of each call to its code, and the generator for them."""
        step = (self.batch_limit or count) if self.is_batched else 1
        for rows, generator in separate_calls(range(count), rng, size):
            for at in rows[::step]:
                yield (slice(at, min(at + step, rows.stop)) if self.is_batched else at), generator

    def made(self) -> Callable[..., Any]:
        """Return its function, or a new object of its class."""
        code = partial(self.function.code.function, **self.parameters)
        return self.function.run(code) if self.keeps_state else code

    def call(self, code: Callable[..., Any], bids: Floats, rng: np.random.Generator) -> Any:
        named = {"context": bids[..., 0, self.bid_size :].copy()} if self.context_size else {}
        try:
            return self.function.run(partial(code, self.given(bids), rng, **named))
        except RunError as error:
            is_object = self.function.called is not self.function.code.function
            if not is_object or self.keeps_state or "broadcast" not in str(error):
                raise
            raise RunError(f"{error}. If it keeps state, give its class, and [repeat].") from error

    def _call_patiently(
        self,
        code: Callable[..., Any],
        bids: Floats,
        rng: np.random.Generator,
        restart: Callable[[], None],
    ) -> Any:
        """Each try gets the same bids and draws, so that a failure changes no result."""
        if not self.retries:
            return self.call(code, bids, rng)
        state, wait = rng.bit_generator.state, _FIRST_WAIT
        for _ in range(self.retries):
            with suppress(RunError):
                return self.call(code, bids, rng)
            restart()
            time.sleep(min(wait, self.function.timeout / 2))
            rng.bit_generator.state, wait = state, min(2 * wait, _LONGEST_WAIT)
            restart()
        try:
            return self.call(code, bids, rng)
        except RunError as error:
            raise RunError(f"{error}. That call was tried {self.retries + 1} times.") from error

    def checked(self, bids: Floats, outcome: Outcome, last_bids: Floats) -> Outcome:
        if self.observer is not None:
            self.observer(bids, outcome[1])
        self._check(last_bids, *outcome)
        return outcome

    @property
    def by_values(self) -> ValueRule | None:
        return self._run_on_values if self.takes_values else None

    def _run_on_values(
        self, profile: Profile, rng: np.random.Generator, size: int | None
    ) -> Outcome:
        """True values may lie beyond any bid, where declarations need not hold."""
        values = profile.each(lambda types: types.dense)
        plain = replace(self, archetypes=(), payment_range=None, observer=None)
        return replace(plain, bid_size=values.shape[2]).in_calls(values, rng, size)

    def given(self, bids: Floats) -> Floats:
        """Return what its function is given for these bids: a copy, or the values they claim."""
        bids = bids[..., : self.bid_size]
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

    def as_outcome(self, returned: Any, seats: tuple[int, ...]) -> Outcome:
        if inspect.isgenerator(returned):
            raise InputError(
                f"{self.function.label} returned a generator. To be a game in rounds it must be "
                "one itself: write `return (yield from game(...))`."
            )
        try:
            allocation, payments = map(as_numbers, returned)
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
            parts = map(shown, (self.given(bids[auction]), allocation[auction], payments[auction]))
            details = "bids {}, allocation {}, payments {}".format(*parts)
            if self.context_size:
                details += f", context {shown(bids[auction, 0, self.bid_size :])}"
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
