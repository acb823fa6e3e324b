"""How the lies that were found and the upper bounds combine, in each seat and over all."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rlamech.core.market import Market
from rlamech.experiments.auditing.seat_bound import SeatBound
from rlamech.experiments.auditing.seat_search import SeatSearch
from rlamech.experiments.auditing.statistics import Interval
from rlamech.experiments.auditing.upper import UpperBound

_STATISTICS = ("mean", "max")


def worst_seat(seats: Sequence[SeatSearch], statistic: str) -> SeatSearch:
    """The seat that looked worst while searching, unless another has been proved worse.

    To pick by the fresh scores would bias the estimate upward.
    """
    gaining = [seat for seat in seats if getattr(seat, statistic).lower > 0] or seats
    expected = max(gaining, key=lambda s: s.selection_gain if statistic == "mean" else s.worst.gain)
    proved = max(seats, key=lambda seat: getattr(seat, statistic).lower)
    is_worse = getattr(proved, statistic).lower > getattr(expected, statistic).estimate
    return proved if is_worse else expected


class Regret:
    """A proved lie always stands. If it contradicts an upper bound, then something that the
    bounds rest on is false, so all of them are void."""

    def __init__(
        self,
        market: Market,
        searches: Sequence[SeatSearch],
        bounds: Sequence[SeatBound],
        witnesses: Sequence[dict[str, Any]],
    ) -> None:
        self.market, self.searches = market, searches
        self._search_of = {seat: search for search in searches for seat in search.group}
        self._bound_of = {seat: bound for bound in bounds for seat in bound.group}
        conflicts = [*self._passed_bounds(), *self._passed_slopes(witnesses)]
        self.warnings = [
            f"Warning: {conflict} The lie stands, and every upper bound is void. A declaration "
            "may be false, or the mechanism may have randomness or memory that was not seen."
            for conflict in conflicts[:1]
        ]
        self.uppers = [] if conflicts else [bound.upper for bound in bounds if bound.upper]

    def of_seat(self, seat: int, statistic: str) -> Interval:
        search, bound = self._search_of[seat], self._bound_of[seat]
        found, upper = getattr(search, statistic), self._upper(bound.upper, statistic)
        # A lie that was judged in another seat proves nothing here, if their likeness is a guess.
        lower = found.lower if search.seat in bound.group else 0.0
        return Interval(
            found.estimate if upper is None else min(found.estimate, upper), lower, upper
        )

    def overall(self, statistic: str) -> Interval:
        intervals = [self.of_seat(seat, statistic) for seat in range(self.market.bidders)]
        uppers = [interval.upper for interval in intervals if interval.upper is not None]
        return Interval(
            intervals[worst_seat(self.searches, statistic).seat].estimate,
            max(interval.lower for interval in intervals),
            max(uppers) if len(uppers) == len(intervals) else None,
        )

    @property
    def methods(self) -> list[str]:
        """Of the upper bound on the worst seat."""
        is_bounded = self.overall("mean").upper is not None
        return sorted({upper.method for upper in self.uppers if is_bounded})

    def figures(self, curve: list[dict[str, float]]) -> dict[str, Any]:
        is_found = self.overall("max").lower > 0
        return {
            **{statistic: asdict(self.overall(statistic)) for statistic in _STATISTICS},
            "found": is_found,
            "suspected": not is_found and any(map(_has_plain_gain, self.searches)),
            "curve": curve,
            "by_bidder": [
                {
                    "bidder": seat,
                    **{name: asdict(self.of_seat(seat, name)) for name in _STATISTICS},
                    "learner": search.learner,
                    "measured_in_seat": search.seat,
                }
                for seat, search in sorted(self._search_of.items())
            ],
            "upper_method": " and ".join(self.methods) or None,
        }

    def _upper(self, bound: UpperBound | None, statistic: str) -> float | None:
        upper = getattr(bound, statistic) if bound and self.uppers else None
        most = self.market.utility_span(self.market.largest_value)
        return None if upper is None or upper >= most else upper  # vacuous

    def _passed_bounds(self) -> list[str]:
        return [
            f"a lie is proved to gain at least {lower:.4g} in seat {search.seat}, but {statistic} "
            f"regret was bounded by {upper:.4g}, through {bound.method}."
            for search in self.searches
            if (bound := self._bound_of[search.seat].upper)
            for statistic in _STATISTICS
            if (upper := getattr(bound, statistic)) is not None
            and (lower := getattr(search, statistic).lower) > upper
        ]

    def _passed_slopes(self, witnesses: Sequence[dict[str, Any]]) -> list[str]:
        """A lie may be steeper than was declared, and yet gain less than the bound allows."""
        slope, conflicts = self.market.mechanism.lipschitz, []
        for lie in witnesses if self.market.robustifier is None else ():
            distance = np.abs(np.subtract(lie["report"], lie["truthful_report"])).sum()
            is_bounded = self._bound_of[lie["bidder"]].upper is not None
            is_direct = self.market.seats[lie["bidder"]].is_direct
            if (
                slope is not None
                and is_bounded
                and is_direct
                and lie["gain_lower"] > slope * distance
            ):
                conflicts.append(
                    f"bidder {lie['bidder']} gains more from a change of {distance:.3g} in her bid "
                    f"than mechanism.lipschitz = {slope:g} allows. {lie['text']}"
                )
        return conflicts


def _has_plain_gain(search: SeatSearch) -> bool:
    return any(map(search.inference.is_plain_gain, (search.mean_findings, search.max_findings)))
