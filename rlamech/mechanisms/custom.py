"""A user's own function as a mechanism, with every output checked."""

import faulthandler
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from operator import call
from typing import Any, ClassVar, NoReturn

import numpy as np

from rlamech.core.arrays import SINGLE_ROUNDING, Bools, Floats
from rlamech.core.errors import InputError, RunError
from rlamech.core.mechanism import Mechanism, Outcome
from rlamech.core.randomness import draw_seed
from rlamech.core.valuation import TOLERANCE, Valuation
from rlamech.io.usercode.function import UserFunction, where_raised

AuctionFunction = Callable[[Floats, np.random.Generator], Any]

# While a market is assembled, work that calls a user's mechanism is handed to this. A run on Ray
# sets it to a function that does the work in a worker, which the mechanism is free to kill.
RUN_APART: ContextVar[Callable[[Callable[[], Any]], Any]] = ContextVar("run_apart", default=call)


class _Overdue(BaseException):
    """Not an Exception, so that the user's own `except Exception` cannot swallow it."""


def shown(numbers: Floats) -> str:
    """An array in one line, for a message."""
    return np.array2string(numbers, threshold=60, precision=6, separator=", ").replace("\n", "")


@dataclass(frozen=True, eq=False)
class CustomMechanism(Mechanism):
    function: UserFunction
    name: str
    valuation: Valuation
    timeout: float
    is_anonymous: bool = False
    lipschitz: float | None = None
    payment_range: tuple[float, float] | None = None
    observer: Callable[[Floats, Floats], None] | None = None  # is shown all bids and payments

    is_black_box = True
    rounding = SINGLE_ROUNDING
    is_expendable: ClassVar[bool] = False  # in a worker, which may be ended to stop a hung call

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        return self.in_calls(bids, rng, None)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        """Each call has a generator of its own, whatever the calls before it have drawn."""
        calls: Iterable[tuple[Floats, np.random.Generator]] = [(bids, rng)]
        if size is not None:
            seed, starts = draw_seed(rng), range(0, len(bids), size)
            calls = ((bids[at : at + size], np.random.default_rng([seed, at])) for at in starts)
        try:
            with _deadline(self.timeout, self.is_expendable) as restart:
                outcomes = []
                for part, generator in calls:
                    outcomes.append(self._as_arrays(self._call(part, generator), *part.shape[:2]))
                    restart()
        except _Overdue:
            raise RunError(
                f"the mechanism {self.name} hung: a batch of {min(size or len(bids), len(bids)):,} "
                f"auctions took more than {self.timeout:g} s. If it is only slow, raise "
                "mechanism.timeout."
            ) from None
        allocation, payments = (
            outcomes[0] if len(outcomes) == 1 else map(np.concatenate, zip(*outcomes, strict=True))
        )
        if self.observer is not None:
            self.observer(bids, payments)
        self._check(bids, allocation, payments)
        return allocation, payments

    def _call(self, bids: Floats, rng: np.random.Generator) -> Any:
        try:
            return self.function(bids.copy(), rng)
        except (Exception, SystemExit) as error:
            raise RunError(f"the mechanism {self.name} raised {where_raised(error)}") from error

    def _as_arrays(self, returned: Any, batch: int, bidders: int) -> Outcome:
        try:
            allocation, payments = (np.array(part, dtype=np.float64) for part in returned)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(
                f"the mechanism {self.name} must return two arrays of numbers, "
                f"(allocation, payments), but returned {type(returned).__name__}"
            ) from None
        for what, array, axes, shape in (
            ("an allocation", allocation, ", items", (batch, bidders, self.valuation.items)),
            ("payments", payments, "", (batch, bidders)),
        ):
            if array.shape != shape:
                raise InputError(
                    f"the mechanism {self.name} returned {what} of shape {array.shape}; "
                    f"it must be (batch, bidders{axes}) = {shape}"
                )
        return allocation, payments

    def _check(self, bids: Floats, allocation: Floats, payments: Floats) -> None:
        def refuse(fault: str, found: Bools) -> NoReturn:
            auction = int(np.argwhere(found)[0, 0])
            parts = (shown(part[auction]) for part in (bids, allocation, payments))
            details = "bids {}, allocation {}, payments {}".format(*parts)
            raise InputError(
                f"the mechanism {self.name} {fault} in auction {auction} of its batch: {details}"
            )

        given = np.einsum("bnm->bm", allocation)
        if not np.isfinite(payments).all():
            refuse("returned a payment that is not finite", ~np.isfinite(payments))
        if not np.isfinite(given).all():
            refuse("returned an allocation that is not finite", ~np.isfinite(given))
        if allocation.min() < -TOLERANCE:
            refuse("returned a negative allocation", allocation < -TOLERANCE)
        if given.max() > 1 + TOLERANCE:
            refuse("over-allocated an item", given > 1 + TOLERANCE)
        if self.payment_range is not None:
            low, high = self.payment_range
            slack = self.rounding * max(abs(low), abs(high))
            if payments.min() < low - slack or payments.max() > high + slack:
                fault = f"left the range that mechanism.payments declares, {low:g} to {high:g},"
                refuse(fault, (payments < low - slack) | (payments > high + slack))
        unsettled = self.valuation.unsettled(allocation)
        if unsettled.any():
            refuse("returned fractions where this valuation needs one draw", unsettled)


@contextmanager
def _deadline(seconds: float, may_exit: bool) -> Iterator[Callable[[], None]]:
    """Interrupt the block after `seconds`, where the alarm signal is free for that.

    It yields a function that grants the time anew. Compiled code may never look at signals. With
    `may_exit`, the process ends at twice the time.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(signal, "setitimer")) or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield lambda: None
        return

    def interrupt(*_: object) -> NoReturn:
        raise _Overdue

    def start() -> None:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        if sink is not None:
            faulthandler.dump_traceback_later(2 * seconds, file=sink, exit=True)

    def restart() -> None:
        if signal.getitimer(signal.ITIMER_REAL)[0] < 0.99 * seconds:  # starting is not free
            start()

    previous = signal.signal(signal.SIGALRM, interrupt)
    sink = os.open(os.devnull, os.O_WRONLY) if may_exit else None
    try:
        start()
        yield restart
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        if sink is not None:
            faulthandler.cancel_dump_traceback_later()
            os.close(sink)
