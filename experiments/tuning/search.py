"""The search: survey many choices briefly, and look harder for lies in whichever leads."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict, replace
from statistics import median

from rlamech.core.errors import InputError
from rlamech.core.randomness import draw_seed, stream
from rlamech.experiments.auditing.budget import usual_budget
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.tuning.models import FOLDS
from rlamech.experiments.tuning.space import Space
from rlamech.experiments.tuning.tasks import (
    DeepTask,
    Gains,
    RehearsalTask,
    SurveyTask,
    pooled_regret,
)
from rlamech.experiments.tuning.trials import Limits, Pricing, Rules, Trial
from rlamech.scenario.description import assemble

# Auctions for each piece of work, as multiples of an audit's.
_PLAY, _QUICK, _DEEP = 0.02, 0.04, 1.0
EXPECTED_COST = 8
_LEAST_PLAY, _LEAST_COSTLY_PLAY = 6_000, 600
_DEEP_SEARCHES = 3  # at a time, at most
_REHEARSALS = 3
_LEAST_GAIN = 0.002  # of revenue, that each extra rule must add

Choice = tuple[Rules, Pricing]


class Search:
    def __init__(
        self,
        space: Space,
        limits: Limits,
        runner: ResumableRunner,
        seed: int,
        unit: int,
        budget: int | None,
    ) -> None:
        """`unit` is the auctions of one audit, and `budget` is what an audit is given."""
        self._space, self._limits, self._runner = space, limits, runner
        self._seed, self._unit, self._budget = seed, unit, budget
        self._trials: dict[Choice, Trial] = {}
        self._radii: dict[Rules, float] = {}  # for all rules that were surveyed
        self._deep: dict[Choice, list[Gains]] = {}
        self._shortfalls: dict[Hashable, list[float]] = {}  # deep regret over quick, by `_family`

    def run(self) -> list[Trial]:
        """Return every trial, best first. The first is within the limits only if it was audited."""
        limit = self._limits.ir_violation
        # An aim is the cushion's share of the price reduction, and the IR violations allowed.
        pure = [(0.0, limit), (1.0, limit)]
        no_discount = (0.0, 1.0)
        self._survey("Trying each model", self._space.starts(), [*pure, no_discount], strict=True)
        start = self._confirm_leader().rules

        axes = self._space.alternatives(start)
        self._survey("Trying other rules", [r for axis in axes for r in axis], pure)
        self._survey("Combining the best rules", self._combinations(start, axes), pure)
        leader = self._confirm_leader().rules

        other_limits = [(share, limit * step) for share in (0.0, 1.0) for step in (0.5, 2.0)]
        mixed = [(share, limit) for share in (0.5, 0.75, 0.9)]
        self._survey(
            "Trying other prices", [leader], [*mixed, *other_limits, no_discount], again=True
        )
        for _ in range(_REHEARSALS):
            best = self._confirm_leader()
            if best.search == "deep" and not best.excess(self._limits):
                self._rehearse(best)
        return sorted(self._trials.values(), key=self._final_sort_key)

    def _unit_for(self, rules: Rules) -> int:
        """Return the auctions of one audit. Those in rounds are slower, so they are fewer."""
        first = self._space.starts()[0]
        if rules.is_adaptive == first.is_adaptive:
            return self._unit
        own, other = (usual_budget(self._space.markets(each)[0]) for each in (rules, first))
        return min(self._unit * own // other, self._unit)

    def _sort_key(self, trial: Trial) -> tuple[float, float, int]:
        """Put the best first. Scale a quick search's regret up by what such searches missed."""
        shortfalls = self._shortfalls.get(_family(trial.rules), [1.0])
        factor = max(median(shortfalls), 1.0) if trial.search == "quick" else 1.0
        revenue = trial.pricing.revenue
        worth = revenue - _LEAST_GAIN * trial.rules.extras * abs(revenue)
        return trial.excess(self._limits, factor), -worth, trial.questions

    def _final_sort_key(self, trial: Trial) -> tuple[bool, bool, tuple[float, float, int]]:
        is_proven = trial.search == "audited" and not trial.excess(self._limits)
        return not is_proven, trial.search == "quick", self._sort_key(trial)

    def _combinations(self, start: Rules, axes: Sequence[Sequence[Rules]]) -> list[Rules]:
        """Combine the best value of every axis; and give the best mapping a radius."""
        ranked = [trial.rules for trial in sorted(self._trials.values(), key=self._sort_key)]
        combined, before = start, asdict(start)
        for axis in axes:
            best = next(rules for rules in ranked if rules == start or rules in axis)
            changes = {key: value for key, value in asdict(best).items() if value != before[key]}
            combined = replace(combined, **changes)
        if not combined.is_adaptive:
            combined = replace(combined, closing_rounds=None, choice_noise=None)
        mapped = [rules for rules in ranked if self._radii[rules]]
        return [combined, *(replace(rules, radius=self._radii[rules]) for rules in mapped[:1])]

    def _survey(
        self,
        stage: str,
        candidates: Iterable[Rules],
        aims: Sequence[tuple[float, float]],
        *,
        strict: bool = False,
        again: bool = False,
    ) -> None:
        """Rules that cannot be built, as with too few queries, are skipped unless `strict`."""
        # All rules meet the same bidders, so the slowest kind says how many.
        starts = self._space.starts()
        is_costly = any(self._space.markets(rules)[0].is_costly for rules in starts)
        least = _LEAST_COSTLY_PLAY if is_costly else _LEAST_PLAY
        play = max(int(_PLAY * min(map(self._unit_for, starts))), least)
        tasks: dict[Rules, SurveyTask] = {}
        for place, rules in enumerate(candidates):
            if rules in self._radii and not again:
                continue
            try:
                folds = self._space.markets(rules)
            except InputError:
                if strict:
                    raise
                continue
            sizes = play, int(_QUICK * self._unit_for(rules))
            tasks[rules] = SurveyTask(
                f"survey-{place}", folds, aims, *sizes, self._seed, self._limits.welfare
            )
        surveys = self._runner.run(stage, list(tasks.values()))
        for rules, task in tasks.items():
            self._radii[rules] = surveys[task.name].far
            questions = max(seat.most_questions for seat in task.folds[0].seats)
            for pricing, regret in surveys[task.name].pricings:
                trial = Trial(rules, self._space.rank(rules), questions, pricing, regret)
                self._trials.setdefault((rules, pricing), trial)

    def _confirm_leader(self) -> Trial:
        """Search deeply in the leader until it stays in the lead. Returns the best so searched."""
        for _ in range(_DEEP_SEARCHES):
            leader = min(self._trials.values(), key=self._sort_key)
            if leader.search != "quick":
                break
            self._deepen(leader)
        return min((self._trials[choice] for choice in self._deep), key=self._sort_key)

    def _deepen(self, trial: Trial) -> None:
        rules, pricing = choice = trial.rules, trial.pricing
        cost = int(_DEEP * self._unit_for(rules)) // FOLDS
        markets = [pricing.applied_to(market) for market in self._space.markets(rules)]
        tasks = [
            DeepTask(f"deep-{fold}", market, fold, cost, self._seed, self._space.may_recognise)
            for fold, market in enumerate(markets)
        ]
        gains = list(self._runner.run("Searching the leader for lies", tasks).values())
        self._deep[choice] = gains
        regret = pooled_regret(gains)
        self._trials[choice] = replace(trial, regret=regret, search="deep")
        if trial.regret.value > 0:
            shortfalls = self._shortfalls.setdefault(_family(rules), [])
            shortfalls.append(regret.bound / trial.regret.bound)

    def _rehearse(self, trial: Trial) -> None:
        """Add whatever a real audit of the first fold finds beyond the deep search of that fold."""
        choice = trial.rules, trial.pricing
        scenario = self._space.rehearsal(*choice, fold=0)
        assemble(scenario)  # here, since a worker may not have the scenario's files
        seed = draw_seed(stream(self._seed, "tuning rehearsal"))  # not the final audit's draws
        cost, is_known = self._unit_for(trial.rules), self._space.may_recognise
        task = RehearsalTask("rehearsal", scenario, self._budget, cost, seed, is_known)
        found = self._runner.run("Auditing the leader on validation users", [task])[task.name]
        missed = max(found - pooled_regret(self._deep[choice][:1]).value, 0.0)
        self._trials[choice] = replace(trial, regret=trial.regret.plus(missed), search="audited")


def _family(rules: Rules) -> Hashable:
    """A quick search misses about as much in all the rules of one family."""
    return rules.model, rules.is_adaptive, bool(rules.choice_noise)
