"""A user's own function as a mechanism, with every output checked."""

import faulthandler
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import call
from typing import Any, NoReturn

import numpy as np

from rlamech.arrays import Bools, Floats
from rlamech.errors import InputError, RunError
from rlamech.mechanisms.base import Mechanism, Outcome
from rlamech.usercode.function import UserFunction, where_raised
from rlamech.valuations import TOLERANCE, Valuation

AuctionFunction = Callable[[Floats, np.random.Generator], Any]

# While a market is assembled, work that calls a user's mechanism is handed to this. A run on Ray
# sets it to a function that does the work in a worker, which the mechanism is free to kill.
RUN_APART: ContextVar[Callable[[Callable[[], Any]], Any]] = ContextVar("run_apart", default=call)


class _Overdue(BaseException):
    """Not an Exception, so that the user's own `except Exception` cannot swallow it."""


class CustomMechanism(Mechanism):
    is_expendable = False  # set in a worker, whose process may be ended to stop a hung call

    def __init__(
        self, function: UserFunction, name: str, valuation: Valuation, timeout: float
    ) -> None:
        self.function, self.name, self.valuation, self.timeout = function, name, valuation, timeout

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        try:
            with _deadline(self.timeout, self.is_expendable):
                returned = self.function(bids.copy(), rng)
        except _Overdue:
            raise RunError(
                f"the mechanism {self.name} hung: a batch of {len(bids):,} auctions took more than "
                f"{self.timeout:g} s. If it is only slow, raise mechanism.timeout."
            ) from None
        except (Exception, SystemExit) as error:
            raise RunError(f"the mechanism {self.name} raised {where_raised(error)}") from error
        allocation, payments = self._as_arrays(returned, *bids.shape[:2])
        self._check(bids, allocation, payments)
        return allocation, payments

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
            shown = (
                np.array2string(part[auction], threshold=40, precision=6, separator=", ")
                for part in (bids, allocation, payments)
            )
            details = "bids {}, allocation {}, payments {}".format(*shown).replace("\n", "")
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
        unsettled = self.valuation.unsettled(allocation)
        if unsettled.any():
            refuse("returned fractions where this valuation needs one draw", unsettled)


@contextmanager
def _deadline(seconds: float, may_exit: bool) -> Iterator[None]:
    """Interrupt the block after `seconds`, where the alarm signal is free for that.

    Compiled code may never look at signals. With `may_exit`, the process ends at twice the time.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(signal, "setitimer")) or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return

    def interrupt(*_: object) -> NoReturn:
        raise _Overdue

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    sink = os.open(os.devnull, os.O_WRONLY) if may_exit else None
    try:
        if sink is not None:
            faulthandler.dump_traceback_later(2 * seconds, file=sink, exit=True)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        if sink is not None:
            faulthandler.cancel_dump_traceback_later()
            os.close(sink)
