"""The steps that find one party's best lies, and judge them on fresh draws."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from rlamech.agents.arena import Learner
from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies.fixed import Imitate
from rlamech.core.arrays import Floats
from rlamech.core.randomness import Key
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.budget import Plan, SeatBudget
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings, LieTask, gain_of, total
from rlamech.experiments.auditing.judging.statistics import RISK, Interval
from rlamech.experiments.running.work import Rounds, Task

EXAMPLE_RISK = RISK / 10  # set aside for the everyday lies that a result shows


@dataclass(frozen=True, eq=False)
class Candidate:
    party: Party
    group: Sequence[int]  # the bidders whom it stands for


class Examples(Protocol):
    """Further lies to show, for the worst party alone."""

    @property
    def auctions(self) -> int: ...

    def tasks(self) -> Sequence[Task]: ...

    def witnesses(self, results: dict[str, Any]) -> list[dict[str, Any]]: ...

    def curve(self, results: dict[str, Any]) -> list[dict[str, float]]: ...


class PartySearch(ABC):
    """Each step takes the results so far, and returns the tasks that they make possible."""

    learner: str | None  # who found the lie behind the mean
    selection_gain: float  # what that gained while it was chosen
    worst: Any  # the case behind the max, with its `gain`, `auctions` and `deviation(party)`
    _mean_tasks: Sequence[Task]

    def __init__(
        self,
        inference: Inference,
        key: Key,
        candidate: Candidate,
        budget: SeatBudget,
        learners: Sequence[Learner],
        strategies: Strategies,
    ) -> None:
        self.inference, self.key, self.party = inference, key, candidate.party
        self.group, self.seat = candidate.group, candidate.party.behind[0]
        self.budget, self.learners, self.strategies = budget, learners, strategies
        # One mean and one max are judged for each party, once each: the risk is split among them.
        self.risk = (RISK - EXAMPLE_RISK) * budget.weight / 2

    @abstractmethod
    def search_rounds(self, results: dict[str, Any]) -> Rounds:
        """When they are over, `selection_gain` is set."""

    @abstractmethod
    def worst_case_rounds(self, results: dict[str, Any]) -> Rounds:
        """When they are over, `worst` is set."""

    def borrowing_tasks(self) -> Sequence[Task]:
        """Those that try the lie of the worst case on all types."""
        return []

    @abstractmethod
    def mean_judging_tasks(self, results: dict[str, Any]) -> Sequence[Task]: ...

    @abstractmethod
    def best_lies(self) -> list[Strategy]:
        """For her own seat, to test declarations on."""

    @abstractmethod
    def worst_witness(self) -> dict[str, Any]: ...

    @abstractmethod
    def examples(self, plan: Plan) -> Examples: ...

    @abstractmethod
    def learner_rows(self) -> list[dict[str, Any]]:
        """For a result. Their `auctions` add up to all that the search for the mean has used."""

    def max_judging_tasks(self, results: dict[str, Any], inference: Inference) -> Sequence[Task]:
        """`inference` now knows the tails of payments."""
        self.inference, self.mean_findings = inference, total(results, self._mean_tasks)
        self.mean = inference.regret(self.mean_findings, self.risk)
        budget = self.budget.judge_max * (self.worst.gain > 0)
        self._max_tasks = self.lie_tasks("max", budget, self.worst.deviation(self.party))
        return self._max_tasks

    def compute_bounds(self, results: dict[str, Any], inference: Inference) -> None:
        """`inference` now knows all that the checks have found."""
        self.inference, self.max_findings = inference, total(results, self._max_tasks)
        self.mean = inference.regret(self.mean_findings, self.risk)
        self.worst_gain = self.inference.regret(self.max_findings, self.risk)
        # Some type gains at least the mean.
        lower = max(self.worst_gain.lower, self.mean.lower)
        is_short = self.mean.lower > 0 and self.worst_gain.estimate < self.mean.estimate
        self.max = Interval((self.mean if is_short else self.worst_gain).estimate, lower, None)
        self.auctions = sum(row["auctions"] for row in self.learner_rows()) + self.worst.auctions
        self.auctions += self.mean_findings.auctions + self.max_findings.auctions

    def raise_max_to(self, gain: Interval) -> None:
        """An everyday lie may be proved to gain more than the one that the search thought worst."""
        estimate = gain.estimate if gain.lower > self.max.estimate else self.max.estimate
        self.max = Interval(estimate, max(self.max.lower, gain.lower), None)

    def losers(self, findings: Findings) -> list[dict[str, Any]] | None:
        """The members of a ring who plainly lose by the lie that was judged."""
        if len(self.party.members) == 1:
            return None
        tallies = {member: findings.tallies[gain_of(member)] for member in self.party.members}
        return [
            {"bidder": member, "gain": tally.mean}
            for member, tally in tallies.items()
            if tally.mean < -4 * tally.standard_error - self.inference.rounding
        ]

    def own_part(self, report: Floats) -> Strategy:
        """Of a report that lists the party's seats side by side."""
        return Imitate(report[: len(report) // self.party.size])

    def key_for(self, purpose: str) -> Key:
        return (*self.key, purpose, self.party.label)

    def worst_case_keys(self) -> list[Key]:
        """One for each of the searches for the worst case that run side by side."""
        key, count = self.key_for("worst"), round(self.budget.pieces)
        return [key] if count == 1 else [(*key, part) for part in range(count)]

    @staticmethod
    def best_of(cases: Sequence[Any]) -> Any:
        """The case that gained most, charged with the auctions of them all."""
        best = max(cases, key=lambda case: case.gain)
        return replace(best, auctions=sum(case.auctions for case in cases))

    def lie_tasks(self, purpose: str, budget: int, deviation: Deviation) -> list[LieTask]:
        return self.inference.lie_tasks(self.key_for(purpose), budget, self.strategies, deviation)
