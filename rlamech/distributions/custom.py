"""A user's own function as a joint draw of all bidders' types, with every output checked.

Before an audit it is surveyed: for the range of its numbers, and for the two things that every
measurement rests on. Each bidder runs the function herself, so it must give the same draws from
the same generator. And the auctions of one call must be independent.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.core.randomness import stream
from rlamech.distributions.keys import PriorKeys
from rlamech.io.keys import Function, Timeout
from rlamech.io.sources import Sources
from rlamech.io.usercode.calling import RUN_APART, GuardedFunction, shown

_SURVEY_CALLS = 64
_SURVEY_DRAWS, _SURVEY_CELLS = 2**17, 2**23
_TESTED_COLUMNS = 64
_RISK_OF_REFUSAL = 1e-9


@dataclass(frozen=True, eq=False)
class CustomDraw(JointDistribution):
    function: GuardedFunction
    bidders: int
    has_signals: bool = False
    rank: int = -1  # any, until it has been surveyed
    surveyed: Floats | None = None  # some of the draws
    surveyed_draws: int | None = None
    extremes: Box | None = None  # (bidders, numbers) each
    context: JointDistribution | None = None

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.sample_given(rng, self._contexts(rng, count))

    def sample_given(self, rng: np.random.Generator, contexts: Floats) -> Floats:
        parts = self.parts(rng, contexts)
        if len(parts) != 1 + self.has_signals:
            raise InputError(
                f"{self.function.label} returns types in one call, and a pair in another"
            )
        return np.dstack(parts)

    def ranges(self, seat: int) -> Box:
        assert self.extremes is not None
        return Box(self.extremes.low[seat], self.extremes.high[seat])

    def examples(self, count: int) -> Floats:
        assert self.surveyed is not None
        return self.surveyed[:count]

    def _contexts(self, rng: np.random.Generator, count: int) -> Floats:
        return self.context.sample(rng, count)[:, 0] if self.context else np.empty((count, 0))

    def parts(self, rng: np.random.Generator, contexts: Floats) -> list[Floats]:
        count, given = len(contexts), {"context": contexts.copy()} if self.context else {}
        with self.function.timed(count):
            returned = self.function(rng, count, **given)
        named = {"types": returned}
        has_two_parts = isinstance(returned, tuple | list) and len(returned) == 2
        if has_two_parts and (isinstance(returned, tuple) or np.ndim(returned[0]) == 3):
            named = {"signals": returned[0], "values": returned[1]}
        parts, rank = [], self.rank
        for what, part in named.items():
            shape = (count, self.bidders, rank)
            parts.append(self.function.as_array(part, what, "(count, bidders, k)", shape))
            rank = parts[0].shape[2]
            if not (is_fine := np.abs(parts[-1]) < 1e100).all():
                row = int(np.argwhere(~is_fine)[0, 0])
                raise InputError(
                    f"{self.function.label} returned {what} that are not finite in auction {row} "
                    f"of its batch: {shown(parts[-1][row])}"
                )
        return parts

    def after_survey(self) -> dict[str, Any]:
        """Call the function many times, test its draws, and return the fields that they settle."""
        first = self.parts(stream(0, "survey"), self._contexts(stream(0, "contexts"), 3))
        draw = replace(self, has_signals=len(first) == 2, rank=first[0].shape[2])
        width = self.bidders * draw.rank * len(first)
        size = max(min(_SURVEY_DRAWS, _SURVEY_CELLS // width) // _SURVEY_CALLS, 4)
        calls = np.array(
            [draw.sample(stream(0, "survey", call), size) for call in range(_SURVEY_CALLS)]
        )
        if not np.array_equal(calls[0], draw.sample(stream(0, "survey", 0), size)):
            raise InputError(
                f"{self.function.label} gives other draws when it is called again with the same "
                "generator. Take every random number from rng; for scipy.stats, pass "
                "random_state=rng."
            )
        self._require_independent_rows(calls)
        draws = calls.reshape(-1, *calls.shape[2:])
        return {
            "has_signals": draw.has_signals,
            "rank": draw.rank,
            "surveyed": draws[: max(len(draws) // 8, 64)].copy(),
            "surveyed_draws": len(draws),
            "extremes": _rounded_outwards(draws),
        }

    def _require_independent_rows(self, calls: Floats) -> None:
        """Test by an analysis of variance. `calls` is (calls, count, bidders, numbers)."""
        columns = calls.reshape(*calls.shape[:2], -1)
        columns = columns[..., :: -(-columns.shape[2] // _TESTED_COLUMNS)]
        # Halves have no long tail, whatever the numbers have. One that is rarely taken is left out.
        middle = np.median(columns, axis=(0, 1))
        halves = np.dstack([columns > middle, columns < middle])
        halves = halves[..., halves.mean(axis=(0, 1)) > 0.1]
        share = halves.mean(axis=(0, 1))
        for axis, fault in (
            (1, "lets one random number serve a whole call. Draw `count` of each"),
            (0, "puts the auctions of a call in order. Sort along the last axis, not the first"),
        ):
            gaps = halves.mean(axis=axis) - share
            spread = (gaps**2).sum(axis=0) * halves.shape[axis] / (share * (1 - share))
            if (spread > chdtri(len(gaps), _RISK_OF_REFUSAL)).any():
                raise InputError(
                    f"{self.function.label} {fault}: auctions must be independent of each other."
                )


def _rounded_outwards(draws: Floats) -> Box:
    """Return the range, to two digits of its width. An end drawn more than once is a true end."""
    low, high = draws.min(axis=0), draws.max(axis=0)
    step = 10.0 ** (np.floor(np.log10(Box(low, high).scale)) - 1)
    ends = (
        np.where((draws == end).sum(axis=0) > 1, end, _tidy(outwards(end / step) * step))
        for end, outwards in ((low, np.floor), (high, np.ceil))
    )
    return Box(*ends)


def _tidy(numbers: Floats) -> Floats:
    """Drop the last digits, in which 3 * 0.1 differs from 0.3."""
    return np.char.mod("%.14g", numbers).astype(np.float64) + 0.0


class CustomDrawKeys(PriorKeys):
    """Your own joint draw. It takes no `[types]`."""

    #: `draw(rng, count)`, which returns types or `(signals, values)`, as (count, bidders, k).
    python: Function
    timeout: Timeout = 60.0  #: Seconds for one call.

    def build(self, bidders: int, rank: int | None, sources: Sources) -> JointDistribution:
        function = sources.guarded(self.python, "prior", "draw", self.timeout)
        context = sources.context_for(function)
        function.require_arguments("rng", "count", keywords=["context"] if context else [])
        draw = CustomDraw(function, bidders, context=context)
        return replace(draw, **RUN_APART.get()(draw.after_survey))
