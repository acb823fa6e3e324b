"""Audits against the clock.

Every number of an audit is settled by its seed and its budget, so time only chooses the budget. A
long audit is preceded by whole audits at smaller budgets, each a sixteenth of the next. They show
how fast it runs, and the last one to finish stands as the verdict if the run is stopped.
"""

import math
import time
from dataclasses import dataclass
from numbers import Real

from rlamech.agents.arena import Arena
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, usual_budget
from rlamech.experiments.auditing.checks.trial_bids import trial_bids
from rlamech.experiments.terminal import duration
from rlamech.mechanisms.custom_keys import LEAST_BATCH

_STEP = 16  # from one budget to the next
_USUAL_SECONDS = 10.0  # roughly, of the usual budget with a built-in mechanism
_SHORTEST = 1.5  # seconds; a shorter audit is not worth running ahead of another
_AIM = 0.85  # of the time that is left
_SERIAL_SHARE = 0.3  # of a small audit, which further workers do not speed up
_LONG_CALL = 0.05  # seconds
_PAIR_SECONDS = 5e-5  # roughly what each rival adds to the tasks of one seat, however small
_GRACE = 10.0  # seconds, by which the smallest audit may be expected to pass a limit
_MOST_AUCTIONS = 10**12


class OutOfTime(Exception):
    """The limit has passed, and a smaller audit has a verdict."""


def require_seconds(seconds: float) -> float:
    is_number = isinstance(seconds, Real) and not isinstance(seconds, bool)
    if not (is_number and 0 < seconds < math.inf):
        raise InputError(f"time must be a finite number of seconds above 0, not {seconds!r}")
    return seconds


def seconds_per_auction(arena: Arena, most: int) -> float:
    """Time a user's mechanism, on batches of up to `most` auctions.

    Batches grow until their time grows with them, since a call may have a cost of its own. If it
    never does, auctions count as free.
    """
    market, rng = arena.market, arena.rng

    def seconds(count: int, tries: int = 2) -> float:
        """Time one call. A long one is tried again, since it may have compiled something."""
        bids, start = trial_bids(arena.side, count, rng), time.perf_counter()
        market.mechanism(bids, rng)
        taken = time.perf_counter() - start
        return min(taken, seconds(count, 1)) if tries > 1 and taken > _LONG_CALL else taken

    count, before, taken = 8, seconds(2), seconds(8)
    most = min(max(most, 32), market.batch_size)
    while 4 * count <= most and taken < max(2.5 * before, _LONG_CALL):
        count, before, taken = 4 * count, taken, seconds(4 * count)
    return (taken - before) / (0.75 * count) if taken >= 2.5 * before else 0.0


def batch_within(timeout: float, seconds_each: float) -> int:
    """Return a batch size that leaves ample time: a power of 4, which noise seldom changes."""
    most = max(timeout / 4 / max(seconds_each, 1e-12), LEAST_BATCH)
    return int(4 ** math.floor(math.log(most, 4) + 1e-9))


@dataclass(frozen=True)
class Pace:
    """What an audit is expected to take."""

    seconds_each: float  # for each auction

    @classmethod
    def expected(cls, market: Market, mechanism_seconds: float, workers: int) -> "Pace":
        own = market.mechanism.auction_seconds or _USUAL_SECONDS / usual_budget(market)
        alone = own + mechanism_seconds
        return cls(alone * (_SERIAL_SHARE + (1 - _SERIAL_SHARE) / workers))

    def require_time(self, seconds: float, least: int, bidders: int) -> None:
        """Refuse a limit that even an audit of `least` auctions would pass by far."""
        needed = least * (self.seconds_each + bidders * _PAIR_SECONDS / LEAST_PER_SEAT)
        if needed > 1.2 * seconds + _GRACE:
            raise InputError(
                f"time: the smallest audit of this scenario has {least:,} auctions, and would take "
                f"about {duration(needed)}. Allow that long, or give a budget in place of a time."
            )

    def up_to(self, budget: int, least: int) -> list[int]:
        """Return the budgets to run in turn, ending with `budget`. The first is soon over."""
        least = max(least, math.ceil(_SHORTEST / self.seconds_each))
        ladder = _ladder(budget, least)
        return [least, *ladder] if len(ladder) > 1 and ladder[0] >= 2.5 * least else ladder

    def after(self, last: int, seconds_left: float, budget: int | None, least: int) -> int | None:
        """Return the next budget, if a larger one is worth it. `last` is 0 before the first."""
        affordable = int(_AIM * seconds_left / self.seconds_each)
        goal = max(min(affordable, budget or _MOST_AUCTIONS), least)
        if not last:  # much is unknown until one has run, so start small if that costs little
            return least if goal >= 10 * least else goal
        is_worth_it = goal >= 1.5 * last or last < goal == budget
        return _ladder(goal, 2 * last)[0] if is_worth_it else None


def _ladder(budget: int, least: int) -> list[int]:
    return [*_ladder(budget // _STEP, least), budget] if budget >= _STEP * least else [budget]
