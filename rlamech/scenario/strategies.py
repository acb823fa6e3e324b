"""How bidders play in place of the truth, as a user gives it: objects, functions or files."""

import inspect
import logging
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats, any_in_row
from rlamech.core.errors import InputError, suggest
from rlamech.core.market import Market
from rlamech.core.seat import Situation, Strategy, turns_so_far
from rlamech.deviations import fixed
from rlamech.io.keys import function_name
from rlamech.io.records import are_storable
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import GuardedFunction, shown
from rlamech.io.usercode.generators import own_generators, seeded_from
from rlamech.scenario.policies import load_policy

AS_STRATEGY = "A policy from observations to actions needs env.unwrapped.as_strategy(policy)."
_FOR_SEAT = re.compile(r"(\d+)=(.*)")
_FIXED: dict[str, Callable[..., Strategy]] = {
    "truthful": fixed.Truthful,
    "shade": fixed.Shade,
    "inflate": fixed.Inflate,
    "influential": fixed.InfluentialLie,
    "imitate": lambda *latent: fixed.Imitate(list(latent)),
}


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
        first, named = arguments_of(getattr(code.function, "answers", code.function))
        if not hasattr(code.function, "answers"):
            if first in ("obs", "observation", "observations"):
                logging.getLogger("rlamech").warning(
                    f"Warning: {function.label} is given truthful reports, and must return bids. "
                    f"Its argument is named {first!r}. {AS_STRATEGY}"
                )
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
                return self._answers_at_once(situation)
            parts = (situation.part(slice(at, at + size)) for at in range(0, count, size))
            return np.vstack([self._answers_at_once(part) for part in parts])

    def _answers_at_once(self, situation: Situation) -> Floats:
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


Play = Strategy | Callable[..., Floats] | str | Path
Plays = Play | Mapping[int, Play] | Sequence[str] | None  # for all, by seat, or as --play lists


def seat_strategies(market: Market, given: Plays) -> dict[int, Strategy]:
    """A checked mapping. Seats that were given one object, or one function of a file, share one."""
    plays = by_seat(market, given)
    strategies: dict[object, Strategy] = {}
    for seat, play in plays.items():
        key = play if isinstance(play, str) and names_function(play) else id(play)
        if key not in strategies:
            strategies[key] = as_strategy(play)
        plays[seat] = strategies[key]
    return plays


def by_seat(market: Market, given: Any) -> dict[int, Any]:
    """`given` is one thing for all seats, a mapping, or a list of "[SEAT=]NAME"."""
    if isinstance(given, Mapping):
        return {market.require_seat(seat): each for seat, each in given.items()}
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    named = [(isinstance(each, str) and _FOR_SEAT.match(each), each) for each in listed]
    general = [each for seat, each in named if not seat]
    if len(general) > 1:
        raise InputError("for seats that differ, give a mapping, as in {0: one, 1: another}")
    own = {market.require_seat(int(seat[1])): seat[2] for seat, _ in named if seat}
    return dict.fromkeys(range(market.bidders), general[0]) | own if general else own


def named_seats(given: Any) -> set[int]:
    """Return those that it names one by one, if it is as for `by_seat`."""
    if isinstance(given, Mapping):
        return set(given)
    listed = given if isinstance(given, list | tuple) else [given]
    matches = (_FOR_SEAT.match(each) for each in listed if isinstance(each, str))
    return {int(match[1]) for match in matches if match}


def as_strategy(play: Any) -> Strategy:
    if isinstance(play, str | Path):
        return _parse(str(play))
    if callable(getattr(play, "answers", None)) and not isinstance(play, type):
        return UserStrategy.of(play) if arguments_of(play.answers)[1] else play
    if is_model(play):
        raise InputError(f"a {type(play).__name__} model is no strategy yet. {AS_STRATEGY}")
    if callable(play):
        return UserStrategy.of(play)
    raise InputError(
        f"{play!r} is no strategy: it is no function, and has no method answers(situation)"
    )


def is_model(given: Any) -> bool:
    """Whether it is a model or a policy of Stable-Baselines3, or of a library like it."""
    return hasattr(given, "predict") and hasattr(given, "action_space")


def is_pure(strategy: Strategy) -> bool:
    """Whether it is known to give the same answers each time that it is asked the same."""
    return are_storable([strategy]) and not getattr(strategy, "is_mixed", False)


def names_function(text: str) -> bool:
    return text.rpartition(":")[0].endswith(".py")


def arguments_of(
    function: Callable[..., Any], offered: Sequence[str] = ("rng", "shown", "context")
) -> tuple[str, tuple[str, ...]]:
    """Return the name of its first argument, and those of the rest that are `offered`."""
    try:
        first, *further = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled functions may have no signature to read
        return "", ()
    return first, tuple(name for name in further if name in offered)


def _parse(text: str) -> Strategy:
    """A policy file, "file.py:name", or a fixed strategy such as "shade:0.5"."""
    if names_function(text):
        return UserStrategy.of(text)
    if text.endswith(".py"):
        raise InputError(f"name the function too, as in {text}:bid")
    if _FOR_SEAT.match(text) and not Path(text).is_file():
        raise InputError(f"{text!r} names a seat, but only a strategy is wanted here")
    if text.endswith(".npz") or Path(text).is_file():
        return load_policy(text)
    name, _, listed = text.partition(":")
    if text == "equilibrium":
        raise InputError(
            "only an audit searches for an equilibrium. Here, play the policies that "
            "`rlamech train --self-play` saves."
        )
    if name not in _FIXED:
        raise InputError(
            f"{text!r} is neither a policy file nor a strategy. {suggest(name, _FIXED)}"
        )
    try:
        numbers = [float(number) for number in listed.split(",") if listed]
        if all(map(math.isfinite, numbers)) and (numbers or name == "truthful"):
            return _FIXED[name](*numbers)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{listed!r} are not the numbers that {name} takes, as in shade:0.5")
