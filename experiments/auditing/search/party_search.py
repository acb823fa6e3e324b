"""The steps that find one party's best lies, and judge them on fresh draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rlamech.agents.arena import Learner
from rlamech.agents.bidder import Case, Deviation
from rlamech.agents.learners.infer import InferRivals
from rlamech.agents.search.borrowing import borrowed_lie
from rlamech.agents.worst_case import can_go_on, find_worst_again, find_worst_case
from rlamech.core.randomness import Key
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Imitate
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.budget import SeatBudget
from rlamech.experiments.auditing.job import Job, job
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings, LieTask, gain_of
from rlamech.experiments.auditing.judging.statistics import PLAIN_ERRORS, RISK, Tally
from rlamech.experiments.auditing.search.ex_post import ProfileSearch
from rlamech.experiments.auditing.search.portfolio import Portfolio
from rlamech.experiments.auditing.search.witnesses import witness_of
from rlamech.experiments.auditing.watched import WatchedRun
from rlamech.experiments.results.figures import Interval, LearnerRow, Loser, Measured, Witness
from rlamech.experiments.results.summary import BORROWED
from rlamech.experiments.running.work import Rounds, Task

EXAMPLE_RISK = RISK / 10  # set aside for the everyday lies that a result shows
_BORROWING, _LEAST_BORROWING = 50_000, 200  # auctions: for each coordinate of a report; in all


@dataclass(frozen=True, eq=False)
class Candidate:
    party: Party
    group: Sequence[int]  # the bidders whom it stands for


class PartySearch:
    """Each step returns the tasks that the results so far make possible."""

    def __init__(
        self,
        run: WatchedRun,
        key: Key,
        candidate: Candidate,
        budget: SeatBudget,
        learners: Sequence[Learner],
    ) -> None:
        self.run, self.key, self.party, self.budget = run, key, candidate.party, budget
        self.group, self.seat = candidate.group, candidate.party.behind[0]
        # One mean and one max are judged for each party, once each: the risk is split among them.
        self.risks = dict.fromkeys(("mean", "max"), (RISK - EXAMPLE_RISK) * budget.weight / 2)
        self.call_size: int | None = None  # for judging the worst case, if not the usual one
        self.has_examples = True  # unless their draws have gone to judging the worst case
        self.side = run.side(self.party)
        self._for_mean: ProfileSearch | Portfolio = (
            ProfileSearch(run.inference, key, self.side, budget)
            if run.inference.threat.is_ex_post
            else Portfolio(self.side, key, learners, budget, lies=run.lies)
        )
        self._borrowing: list[Job] = []
        self._inferring: list[LearnerRow] = []
        self.inferred_gain = 0.0  # in all, if it is plainly more than `lie` gains

    @property
    def inference(self) -> Inference:
        return self.run.inference

    def search_rounds(self) -> Rounds:
        """Find the `lie` behind the mean, its `learner`, and what it gained while it was chosen."""
        yield from self._for_mean.rounds(self.run.results)
        self.learner, self.lie, self.selection_gain = self._for_mean.choice()
        if isinstance(self._for_mean, Portfolio):
            saved, old = self._for_mean.saved // 4, self.budget
            mean, most = old.judge_mean + 3 * saved, old.judge_max + saved
            self.budget = replace(old, judge_mean=mean, judge_max=most)

    def worst_case_rounds(self) -> Rounds:
        """Find the `worst` case. Several searches may be followed by one that goes on from all."""
        key, count = self.key_for("worst"), round(self.budget.pieces)
        effort = self._for_mean.effort if isinstance(self._for_mean, ProfileSearch) else None
        has_final = count > 1 and can_go_on(self.side, effort)
        budget = self.budget.worst_type // (count + has_final)
        task = job(self.side, key, budget, find_worst_case, self._for_mean.lies(), effort, ())
        tasks = [task] if count == 1 else [replace(task, key=(*key, i)) for i in range(count)]
        yield tasks
        found = [self.run.result(each) for each in tasks]
        best = max(found, key=lambda case: case.gain)
        if has_final:
            yield [job(self.side, key, budget, find_worst_case, (), effort, tuple(found))]
            found.append(best := self.run.result(task))
        self.worst: Case = replace(best, auctions=sum(case.auctions for case in found))

    def second_worst_case_rounds(self) -> Rounds:
        """Search again, with half the draws that would judge the mean."""
        key, budget, first = self.key_for("again"), self.budget.judge_mean // 2, self.worst
        yield [task := job(self.side, key, budget, find_worst_again, self._for_mean.lies(), first)]
        if (second := self.run.result(task)).gain > self.inference.rounding:
            self.worst = replace(second, auctions=first.auctions)
        self.spend(second.auctions)

    def spend(self, auctions: int) -> None:
        """Move so many auctions from judging the mean to the search for the worst case."""
        self.budget = replace(self.budget, judge_mean=self.budget.judge_mean - auctions)
        self.worst = replace(self.worst, auctions=self.worst.auctions + auctions)

    def borrowing_tasks(self) -> Sequence[Task]:
        """Try the lie of the worst case on all types. Ex post, each profile will try it anyway."""
        rank, budget = self.side.seat.rank, self.budget.borrowing
        if self.learner:  # its lie needs those draws, and with few coordinates is seldom beaten
            budget = min(budget * rank // (rank + 8), _BORROWING * (rank + 3))
            budget = budget if budget >= _LEAST_BORROWING and self.worst.is_new else 0
        if (
            budget
            and self.worst.gain > self.inference.rounding
            and not self.worst.deviation.profiles
        ):
            key = self.key_for("borrow")
            self._borrowing = [job(self.side, key, budget, borrowed_lie, self.worst, self.lie)]
        return self._borrowing

    def mean_judging_tasks(self) -> Sequence[Task]:
        for task in self._borrowing:
            lie, gain, auctions = self.run.result(task)
            self.spend(auctions)
            if gain > 0:
                self.learner, self.lie, self.selection_gain = BORROWED, lie, gain
        budget = self.budget.judge_mean if self.learner else 0
        self._mean_tasks: Sequence[Task] = (
            self._for_mean.judging_tasks(self.key_for("mean"), self.worst)
            if isinstance(self._for_mean, ProfileSearch)
            else self.lie_tasks("mean", budget, Deviation(self.party, self.lie))
        )
        return self._mean_tasks

    def best_lies(self) -> list[Strategy]:
        """Return lies for her own seat, to test declarations on."""
        if self.inference.threat.is_plain:
            return [self.worst.deviation.strategy, self.lie]
        report = self.worst.report
        return [] if report is None else [Imitate(self.side.split(report[None])[0][0])]

    def max_judging_tasks(self) -> Sequence[Task]:
        self.mean_findings = self.run.findings(self._mean_tasks)
        self.mean = self.inference.regret(self.mean_findings, self.risks["mean"])
        budget = self.budget.judge_max * (self.worst.gain > 0)
        tasks = self.lie_tasks("max", budget, self.worst.deviation)
        self._max_tasks = [replace(task, call_size=self.call_size) for task in tasks]
        return self._max_tasks

    @property
    def judged_gain(self) -> float:
        """Of `lie`, on fresh draws; 0 if it loses."""
        return max(self.mean_findings.tallies.get("gain", Tally()).mean, 0.0)

    def best_built_in(self) -> Learner | None:
        return self._for_mean.best_built_in() if isinstance(self._for_mean, Portfolio) else None

    def add_inferred(self, more: Measured, auctions: int) -> None:
        """Allow for a bidder who tells `lie`, and gains `more` by inferring her rivals."""
        is_plain = more.estimate > PLAIN_ERRORS * more.standard_error + self.inference.rounding
        gain = max(self.judged_gain + more.estimate, 0.0)
        row = self._for_mean.summary()[0]
        row = replace(row, name=InferRivals.name, auctions=auctions, gain=gain, curve=[])
        self._inferring, self.inferred_gain = [replace(row, chosen=is_plain)], gain * is_plain

    @property
    def winner(self) -> str | None:
        """The learner behind the estimate of the mean."""
        return InferRivals.name if self.inferred_gain else self.learner

    def compute_bounds(self) -> None:
        """The mean is bounded again, since the run now knows all that the checks have found."""
        self.max_findings = self.run.findings(self._max_tasks)
        self.mean = self.inference.regret(self.mean_findings, self.risks["mean"])
        self.mean = replace(self.mean, estimate=max(self.mean.estimate, self.inferred_gain))
        self.worst_gain = self.inference.regret(self.max_findings, self.risks["max"])
        # Some type gains at least the mean.
        lower = max(self.worst_gain.lower, self.mean.lower)
        is_found = self.mean.lower > 0 or self.inferred_gain > 0
        is_short = is_found and self.worst_gain.estimate < self.mean.estimate
        self.max = Interval((self.mean if is_short else self.worst_gain).estimate, lower, None)
        self.auctions = sum(row.auctions for row in self.learner_rows()) + self.worst.auctions
        self.auctions += self.mean_findings.auctions + self.max_findings.auctions

    def raise_max_to(self, gain: Interval) -> None:
        """An everyday lie may be proved to gain more than the one that the search thought worst."""
        estimate = gain.estimate if gain.lower > self.max.estimate else self.max.estimate
        self.max = Interval(estimate, max(self.max.lower, gain.lower), None)

    def learner_rows(self) -> list[LearnerRow]:
        """Their `auctions` add up to all that the search for the mean has used."""
        rows = self._for_mean.summary()
        if self.learner == BORROWED:
            gain = self.selection_gain
            rows.append(replace(rows[0], name=BORROWED, auctions=0, gain=gain, curve=[]))
        if self.winner in (BORROWED, InferRivals.name):
            rows = [replace(row, chosen=row.name == self.winner) for row in rows]
        return rows + self._inferring

    def worst_witness(self) -> Witness:
        return self.witness(self.worst, "worst", self.worst_gain, self.max_findings)

    def witness(self, case: Case, kind: str, gain: Interval, findings: Findings) -> Witness:
        """It names the members of a ring who plainly lose by the lie."""
        losers = None
        if len(members := self.party.members) > 1:
            tallies = {member: findings.tallies[gain_of(member)] for member in members}
            losers = [
                Loser(member, tally.mean)
                for member, tally in tallies.items()
                if tally.mean < -4 * tally.standard_error - self.inference.rounding
            ]
        return replace(witness_of(self.side, case, kind, gain), losers=losers)

    def key_for(self, purpose: str) -> Key:
        return (*self.key, purpose, self.party.label)

    def lie_tasks(self, purpose: str, budget: int, deviation: Deviation) -> list[LieTask]:
        return self.inference.lie_tasks(
            self.key_for(purpose), budget, self.run.strategies, deviation
        )
