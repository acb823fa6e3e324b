"""How bidders play in place of the truth, as a user gives it: objects, functions or files."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats, any_in_row
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategy, turns_so_far
from rlamech.io.keys import function_name
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction, shown
from rlamech.io.usercode.generators import own_generators, seeded_from


@dataclass(frozen=True, eq=False)
class UserStrategy:
    """A function from truthful reports to bids; or a `Strategy`, or its class.

    An audit sets the last two fields, if its checks find that her draws call for them.
    """

    function: GuardedFunction
    reference: str | None = None  # "file.py:name", by which it can be loaded again
    named: tuple[str, ...] = ()  # which of rng, shown and context it takes
    is_reseeded: bool = False  # whether its own generators are seeded from `rng` for each batch
    call_size: int | None = None  # the most auctions in one call

    @classmethod
    def of(
        cls, given: Any, sources: Sources | None = None, key: str = "the strategy"
    ) -> "UserStrategy":
        """`given` is a function, an object, or "file.py:name". This runs the file."""
        code = (sources or Sources(Path.cwd())).function(given, key, method="answers")
        function = GuardedFunction(code, f"the strategy {function_name(given)}")
        named = _named(getattr(code.function, "answers", code.function))
        if not hasattr(code.function, "answers"):
            try:
                function.require_arguments("reports", keywords=named)
            except InputError as error:
                raise InputError(f"{error}, and may name shown, context and rng") from None
        return cls(function, os.path.abspath(given) if isinstance(given, str) else None, named)

    def answers(self, situation: Situation) -> Floats:
        count, size = len(situation.answers), self.call_size
        with ExitStack() as stack:
            if self.is_reseeded and situation.rng is not None:
                generators = own_generators(self.function.code)
                stack.enter_context(seeded_from(situation.rng, generators))
            if size is None or count <= size:
                return self._answers(situation)
            parts = (situation.part(slice(at, at + size)) for at in range(0, count, size))
            return np.vstack([self._answers(part) for part in parts])

    def _answers(self, situation: Situation) -> Floats:
        code, seat = self.function.code, situation.seat
        named = {name: self._argument(name, situation) for name in self.named}
        if hasattr(code.function, "answers"):
            with self.function.blamed(), code.active():
                strategy = code.function() if isinstance(code.function, type) else code.function
                return strategy.answers(situation, **named)  # type: ignore[attr-defined]
        are_bids = seat.protocol.answers_are_bids
        usual = situation.answers if are_bids else situation.report
        truths = usual if seat.places[0].protocol.bids_are_types else situation.types.dense
        with np.errstate(all="ignore"):
            returned = self.function(truths.copy(), **named)
        bids = self.function.as_array(returned, "bids", "(batch, k)", usual.shape)
        if not np.isfinite(bids).all():
            row = int(np.argwhere(~np.isfinite(bids))[0, 0])
            raise InputError(
                f"{self.function.label} returned the bid {shown(bids[row])}, which is not finite, "
                f"for the truthful report {shown(truths[row])}"
            )
        return bids if are_bids else situation.imitate(bids, any_in_row(bids != truths))

    def _argument(self, name: str, situation: Situation) -> Any:
        if name == "rng":
            return situation.rng
        if name == "shown":
            if situation.shown is not None:  # so that no turn has to copy them all
                situation.shown.flags.writeable = False
            return [turn.shown for turn in turns_so_far(situation) if turn.shown is not None]
        if (context := situation.types.context) is not None:
            return context.copy()
        if (parameter := self.function.named(name)) and parameter.default is not parameter.empty:
            return parameter.default
        raise InputError(
            f"{self.function.label} takes a context, but bidders see none. That needs a [context] "
            "table with public = true."
        )


Play = Strategy | Callable[..., Floats] | str
Plays = Play | Mapping[int, Play] | None  # for all seats, or by seat


def seat_strategies(market: Market, given: Plays) -> dict[int, Strategy]:
    """A checked mapping. Seats that were given one object still share one."""
    if given is None:
        return {}
    by_seat = given if isinstance(given, Mapping) else dict.fromkeys(range(market.bidders), given)
    distinct = {id(play): play for play in by_seat.values()}
    strategies = {key: _as_strategy(play) for key, play in distinct.items()}
    return {market.require_seat(seat): strategies[id(play)] for seat, play in by_seat.items()}


def names_function(text: str) -> bool:
    return text.rpartition(":")[0].endswith(".py")


def _named(function: Callable[..., Any]) -> tuple[str, ...]:
    """Return what it takes beside its first argument, which may have any name."""
    try:
        further = list(inspect.signature(function).parameters)[1:]
    except (TypeError, ValueError):  # compiled functions may have no signature to read
        return ()
    return tuple(name for name in further if name in ("rng", "shown", "context"))


def _as_strategy(play: Any) -> Strategy:
    if callable(getattr(play, "answers", None)) and not isinstance(play, type):
        return UserStrategy.of(play) if _named(play.answers) else play
    if callable(play) or (isinstance(play, str) and names_function(play)):
        return UserStrategy.of(play)
    raise InputError(
        f"{play!r} is no strategy: it is no function, and has no method answers(situation)"
    )
