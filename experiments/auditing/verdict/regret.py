"""How the lies that were found and the upper bounds combine, in each seat and over all."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from rlamech.experiments.auditing.bounds.seat_bound import SeatBound
from rlamech.experiments.auditing.checks.value_range import (
    is_surveyed,
    outlier_cause,
    outlier_warning,
)
from rlamech.experiments.auditing.judging.contexts import gains_by_context
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.search.party_search import PartySearch
from rlamech.experiments.results.figures import (
    Interval,
    RegretFigures,
    RegretPoint,
    RingRegret,
    SeatRegret,
    Witness,
)

_STATISTICS = ("mean", "max")


def worst_search(searches: Sequence[PartySearch], statistic: str) -> PartySearch:
    """Return the party that looked worst while searching, unless another has been proved worse.

    To pick by the fresh scores would bias the estimate upward.
    """
    gaining = [each for each in searches if getattr(each, statistic).lower > 0] or searches
    expected = max(gaining, key=lambda s: s.selection_gain if statistic == "mean" else s.worst.gain)
    if statistic == "mean" and (inferring := [each for each in searches if each.inferred_gain]):
        return inferring[0]  # only the worst was tried so
    proved = max(searches, key=lambda each: getattr(each, statistic).lower)
    is_worse = getattr(proved, statistic).lower > getattr(expected, statistic).estimate
    return proved if is_worse else expected


class Regret:
    """A proved lie always stands. If it contradicts an upper bound, then something that the
    bounds rest on is false, so all of them are void."""

    def __init__(
        self,
        inference: Inference,
        alike: Sequence[Sequence[int]],
        searches: Sequence[PartySearch],
        bounds: Sequence[SeatBound],
        witnesses: Sequence[Witness],
        outlier: float,
    ) -> None:
        """`alike` are the groups of seats that are known to be so. `outlier` is the highest value
        that was drawn beyond the assumed range, or 0."""
        self.market, self.threat, self.searches = inference.market, inference.threat, searches
        self._first_alike = {seat: group[0] for group in alike for seat in group}
        self._upper_of = {seat: bound.upper for bound in bounds for seat in bound.group}
        self._searches_of: dict[int, list[PartySearch]] = {}
        for search in searches:
            for seat in search.group:
                self._searches_of.setdefault(seat, []).append(search)
        self.doubts = inference.soundness.doubts  # why the verdict is not sound
        self.warnings: list[str] = []
        if outlier:
            self.warnings.append(outlier_warning(self.market, outlier))
            if is_surveyed(self.market):
                self.doubts.append(outlier_cause(outlier))
        conflicts = [] if self.doubts else [*self._passed_bounds(), *self._passed_slopes(witnesses)]
        if conflicts:
            self.doubts.append("a proved lie contradicts an upper bound")
            self.warnings.append(
                f"Warning: {conflicts[0]} The lie stands, and every upper bound is void. A "
                "declaration may be false, or the mechanism may have randomness or memory that "
                "was not seen."
            )
        uppers = [bound.upper for bound in bounds if bound.upper]
        self.uppers = [] if self.doubts else uppers
        self.is_void = bool(self.doubts and uppers)

    def of_search(self, search: PartySearch, statistic: str, seat: int | None = None) -> Interval:
        """Return a search's regret in one of the seats that it stands for; by default its own."""
        seat = search.seat if seat is None else seat
        found, upper = getattr(search, statistic), self._upper(seat, statistic)
        # A lie that was judged in another seat proves nothing here, if their likeness is a guess.
        is_alike = self._first_alike[seat] in map(self._first_alike.get, search.party.members)
        estimate = found.estimate if upper is None else min(found.estimate, upper)
        return Interval(estimate, found.lower if is_alike else 0.0, upper)

    def overall(self, statistic: str) -> Interval:
        uppers = [self._upper(seat, statistic) for seat in range(self.market.bidders)]
        return Interval(
            self.of_search(worst_search(self.searches, statistic), statistic).estimate,
            max(getattr(search, statistic).lower for search in self.searches),
            None if None in uppers else max(uppers),  # type: ignore[type-var]
        )

    @property
    def methods(self) -> list[str]:
        """The methods behind the upper bound on the worst seat."""
        is_bounded = self.overall("mean").upper is not None
        return sorted({upper.method for upper in self.uppers if is_bounded})

    def figures(self, curve: list[RegretPoint], assumptions: list[str]) -> RegretFigures:
        is_found, worst = self.overall("max").lower > 0, worst_search(self.searches, "mean")
        tallies = worst.mean_findings.tallies
        return RegretFigures(
            **asdict(self.threat),
            mean=self.overall("mean"),
            max=self.overall("max"),
            found=is_found,
            suspected=not is_found and any(map(_has_plain_gain, self.searches)),
            usual_utility=tallies["usual utility"].mean if is_found and tallies else None,
            curve=curve,
            by_bidder=[self._of_bidder(seat) for seat in sorted(self._searches_of)],
            by_ring=list(map(self._of_ring, self.searches)) if self.threat.coalition > 1 else [],
            by_context=gains_by_context(self.market, tallies) if worst.mean.lower else [],
            upper_method=" and ".join(self.methods) or None,
            assumptions=assumptions,
        )

    def _of_ring(self, search: PartySearch) -> RingRegret:
        mean, worst = self.of_search(search, "mean"), self.of_search(search, "max")
        return RingRegret(list(search.party.behind), mean, worst, search.winner)

    def _of_bidder(self, seat: int) -> SeatRegret:
        """Return a seat's figures. In a ring they are those of the worst that she could join."""
        by_mean, by_max = (worst_search(self._searches_of[seat], name) for name in _STATISTICS)
        mean, worst = self.of_search(by_mean, "mean", seat), self.of_search(by_max, "max", seat)
        measured_in = seat if seat in by_mean.party.members else by_mean.party.members[0]
        return SeatRegret(seat, mean, worst, by_mean.winner, measured_in)

    def _upper(self, seat: int, statistic: str) -> float | None:
        bound = self._upper_of.get(seat)
        upper = getattr(bound, statistic) if bound and self.uppers else None
        most = self.market.utility_span(self.market.largest_value)
        return None if upper is None or upper >= most else upper  # vacuous

    def _passed_bounds(self) -> list[str]:
        return [
            f"a lie is proved to gain at least {lower:.4g} in seat {search.seat}, but {statistic} "
            f"regret was bounded by {upper:.4g}, through {bound.method}."
            for search in self.searches
            if (bound := self._upper_of.get(search.seat))
            for statistic in _STATISTICS
            if (upper := getattr(bound, statistic)) is not None
            and (lower := getattr(search, statistic).lower) > upper
        ]

    def _passed_slopes(self, witnesses: Sequence[Witness]) -> list[str]:
        """Describe each lie that is steeper than was declared, even if it is within the bound."""
        slope, conflicts = self.market.mechanism.lipschitz, []
        if slope is None or self.market.robustifier is not None:
            return []
        for lie in witnesses:
            distance = np.abs(np.subtract(lie.report, lie.truthful_report)).sum()
            is_bounded = self._upper_of.get(lie.bidder) is not None
            is_direct = self.market.seats[lie.bidder].is_direct
            if is_bounded and is_direct and lie.gain_lower > slope * distance:
                conflicts.append(
                    f"bidder {lie.bidder} gains more from a change of {distance:.3g} in her bid "
                    f"than mechanism.lipschitz = {slope:g} allows. {lie.text}"
                )
        return conflicts


def _has_plain_gain(search: PartySearch) -> bool:
    findings = search.mean_findings, search.max_findings
    return search.inferred_gain > 0 or any(map(search.inference.is_plain_gain, findings))
