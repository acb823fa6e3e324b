"""Call a user's function so that whatever goes wrong in it ends in one clear error."""

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import Any, ClassVar

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError, RunError
from rlamech.io.usercode.deadlines import Overdue, deadline
from rlamech.io.usercode.function import UserFunction, where_raised

# While a market is assembled, work that calls a user's function is handed to this. A run on Ray
# sets it to a function that does the work in a worker, which that code is free to kill.
RUN_APART: ContextVar[Callable[[Callable[[], Any]], Any]] = ContextVar("run_apart", default=call)


class Hung(RunError):
    """A call passed its timeout."""


def shown(numbers: Floats) -> str:
    """Write an array in one line, for a message."""
    return np.array2string(numbers, threshold=60, precision=6, separator=", ").replace("\n", "")


def as_numbers(returned: Any) -> Floats:
    """A torch tensor may carry gradients, lie on a GPU, or have a type that NumPy lacks."""
    if all(hasattr(returned, method) for method in ("detach", "cpu", "double")):
        returned = returned.detach().cpu().double().numpy()
    return np.asarray(returned, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class GuardedFunction:
    code: UserFunction
    label: str  # as in "the mechanism f.py:auction"
    table: str = ""  # of the scenario, where its timeout is set
    timeout: float = 60.0
    key: str = "python"  # of that table, which names it

    is_expendable: ClassVar[bool] = False  # in a worker, which may be ended to stop a hung call

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        with self.blamed():
            return self.code(*arguments, **named)

    def run(self, work: Callable[[], Any]) -> Any:
        """Run other code of the same author, such as an object that the function has made."""
        with self.blamed():
            return self.code.run(work)

    @property
    def called(self) -> Any:
        """Return what a call runs: the function itself, or the method of a class or an object."""
        code = self.code.function
        method = getattr(code if isinstance(code, type) else type(code), "__call__", None)  # noqa: B004
        if isinstance(code, partial) or not inspect.isfunction(method):
            return code
        return partial(method, code)

    def named(self, argument: str) -> inspect.Parameter | None:
        try:
            return inspect.signature(self.called).parameters.get(argument)
        except (TypeError, ValueError):  # compiled functions may have no signature to read
            return None

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.label} raised {where_raised(error)}") from error

    @contextmanager
    def timed(self, batch: int) -> Iterator[Callable[[], None]]:
        """Allows the block `timeout` seconds, and yields a function that grants them anew."""
        try:
            with deadline(self.timeout, self.is_expendable) as restart:
                yield restart
        except Overdue:
            work = "one auction" if batch == 1 else f"a batch of {batch:,} auctions"
            raise Hung(
                f"{self.label} hung: {work} took more than "
                f"{self.timeout:g} s. If it is only slow, raise {self.table}.timeout."
            ) from None

    def require_arguments(
        self, *names: str, keywords: Sequence[str] = (), parameters: Collection[str] | None = None
    ) -> None:
        """Given `parameters`, which are further keywords, it may be a class that takes those."""
        code, place = self.code.function, f"{self.table}.{self.key}: " if self.table else ""
        is_class = parameters is not None and isinstance(code, type)
        if is_class and self.called is code:
            raise InputError(f"{place}{self.label} needs a method __call__({', '.join(names)})")
        positions = () if is_class else names
        if (parameters or is_class) and (fault := unbound(code, positions, parameters, is_class)):
            raise InputError(f"{self.table}.parameters do not suit {self.label}: {fault}")
        further = [*keywords, *(() if is_class else parameters or ())]
        if fault := unbound(self.called if is_class else code, names, further, True):
            count = ("one argument", "two arguments", "three arguments")[len(names) - 1]
            cause = f": {fault}" if parameters else ""
            raise InputError(f"{place}{self.label} must take {count}, ({', '.join(names)}){cause}")

    def as_array(
        self, returned: Any, what: str, axes: str, shape: tuple[int, ...], verb: str = "return"
    ) -> Floats:
        """Copy what the function returned, which must have `shape`. -1 stands for any length."""
        try:
            array = np.array(as_numbers(returned))
            is_numbers = returned is not None
        except (TypeError, ValueError, RuntimeError):
            is_numbers = False
        if not is_numbers:
            raise InputError(
                f"{self.label} must {verb} {what} as an array of numbers, but {verb}ed "
                f"{type(returned).__name__}"
            )
        pairs = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or not array.size or any(a not in (-1, b) for a, b in pairs):
            raise InputError(
                f"{self.label} {verb}ed {what} of shape {array.shape}; it must be {axes} = "
                + str(shape).replace("-1", axes[-2])
            )
        return array


def unbound(
    code: Any, names: Sequence[str], keywords: Collection[str] | None, is_whole: bool
) -> str | None:
    """Say why `code` cannot take these arguments; unless `is_whole`, among others."""
    try:
        signature = inspect.signature(code)
        bind = signature.bind if is_whole else signature.bind_partial
        bind(*names, **dict.fromkeys(keywords or ()))
    except TypeError as error:
        return str(error)
    except ValueError:
        pass  # compiled functions may have no signature to read
    return None
