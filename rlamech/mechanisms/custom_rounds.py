"""A user's own generator as a game in rounds, with all that it yields checked."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.mechanism import Outcome, Run, joined_outcomes, resumed
from rlamech.io.usercode.calling import shown
from rlamech.mechanisms.custom import CustomMechanism


@dataclass(frozen=True, eq=False)
class CustomRounds(CustomMechanism):
    max_rounds: int = 1

    has_rounds = True

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        """Play bids that are all given ahead, for the checks. The last are repeated, if need be.

        Each seat's allocation is followed by the sum of all that she was shown.
        """
        first, *later = plan = np.split(bids, bids.shape[2] // self.width, axis=2)
        run, told = self.rounds(first, rng, size), np.zeros(bids.shape[:2])
        step, sent = resumed(run, None), chain(later, repeat(plan[-1]))
        while not isinstance(step, tuple):
            told, step = told + step.sum(axis=2), resumed(run, next(sent))
        return np.dstack([step[0], told]), step[1]

    def rounds(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Run:
        """Each call has a generator of its own, and some may end before others."""
        calls, history = list(self.calls(len(bids), rng, size)), [bids]
        runs = [self.call(self.made(), bids[rows], own) for rows, own in calls]
        outcomes: dict[int, Outcome] = {}
        for number in range(1, self.max_rounds + 1):
            told: dict[int, Floats] = {}
            with self.function.timed(len(bids) if self.is_batched else 1) as restart:
                for index, (rows, _) in enumerate(calls):
                    if index not in outcomes:
                        own = bids[rows]
                        sent = self.given(own) if number > 1 else None
                        has_ended, result = self.function.run(partial(_step, runs[index], sent))
                        if has_ended:
                            outcomes[index] = self.as_outcome(result, own.shape[:-1])
                        else:
                            told[index] = self._as_shown(result, own, number)
                        restart()
            if not told:
                outcome = joined_outcomes([outcomes[index] for index in range(len(calls))])
                return self.checked(np.dstack(history), outcome, bids)
            table = np.zeros((*bids.shape[:2], max(part.shape[-1] for part in told.values())))
            for index, part in told.items():
                table[calls[index][0], :, : part.shape[-1]] = part
            history.append(bids := (yield table))
        raise InputError(
            f"{self.function.label} has not ended after {self.max_rounds:,} rounds. It must end "
            "whatever is bid. If it only needs longer, raise mechanism.max_rounds."
        )

    def _as_shown(self, yielded: Any, bids: Floats, number: int) -> Floats:
        seats, function = bids.shape[:-1], self.function
        if yielded is None or getattr(yielded, "shape", ()) == (*seats, 0):
            return np.empty((*seats, 0))
        axes = "(batch, bidders, m)" if self.is_batched else "(bidders, m)"
        what = f"what is shown after round {number}"
        told = function.as_array(yielded, what, axes, (*seats, -1), "yield")
        if not np.isfinite(told).all():
            row = np.argwhere(~np.isfinite(told))[0, 0] if self.is_batched else slice(None)
            raise InputError(
                f"{function.label} yielded a number that is not finite after round {number}: "
                f"{shown(told[row])}, for the bids {shown(self.given(bids[row]))}. To tell a "
                "bidder nothing, show her a constant."
            )
        return told


def _step(run: Generator[Any, Any, Any], sent: Floats | None) -> tuple[bool, Any]:
    try:
        return False, run.send(sent)
    except StopIteration as end:
        return True, end.value
