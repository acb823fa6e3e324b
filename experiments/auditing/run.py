"""One audit, made ready to run at any budget."""

import copy
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rlamech.agents.arena import Learner
from rlamech.agents.learners import is_built_in
from rlamech.agents.learners.infer import InferRivals
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.needs import require
from rlamech.deviations.party import Threat
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import Plan, least_budget, plan_budget
from rlamech.experiments.auditing.equilibrium import Candidate, find_equilibrium, search_budget
from rlamech.experiments.auditing.identity import checked_identity, work_folder
from rlamech.experiments.auditing.job import job
from rlamech.experiments.auditing.pacing import OutOfTime, Pace, batch_within, seconds_per_auction
from rlamech.experiments.auditing.search.parties import default_learners
from rlamech.experiments.auditing.watched import RunStage
from rlamech.experiments.results.figures import Figures, as_data
from rlamech.experiments.results.result import AuditResult, stored_strategies
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Task
from rlamech.experiments.terminal import duration
from rlamech.io.records import are_storable, to_plain
from rlamech.mechanisms.custom_keys import CustomMechanismKeys
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays, seat_strategies

_LONG = 300.0  # seconds; a longer audit says so before it starts

logger = logging.getLogger("rlamech")


class Setup:
    """All that settles the numbers of an audit, but for its budget."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        threat: Threat,
        learners: Sequence[Learner],
        strategies: Plays,
        lies: Sequence[Strategy] = (),
    ) -> None:
        self.scenario, self.seed, self.threat, self._strategies = scenario, seed, threat, strategies
        self.assembly, self.lies = assemble(scenario), lies
        self.market = self.assembly.market_for(threat)
        self._found: Candidate | None = None
        self.plays = seat_strategies(self.market, strategies)
        defaults = default_learners(self.market, threat, self.plays)
        self._chosen, others = learners, [e for e in learners if not isinstance(e, InferRivals)]
        self.learners = others or defaults
        self.infers = len(others) < len(learners) if learners else None
        if self.infers:
            side = Side.of(self.market, threat.first_party, self.plays)
            require(side, "the learner infer", *InferRivals.needs)
        self._has_default_learners = list(map(type, self.learners)) == list(map(type, defaults))

    def plan(self, budget: int | None) -> Plan:
        plan = plan_budget(self.market, self.plays, budget, self.threat, self.infers)
        return replace(plan, may_borrow=self._has_default_learners)

    def updated(self, changes: dict[str, Any]) -> "Setup":
        scenario = self.scenario.updated(changes)
        return Setup(scenario, self.seed, self.threat, self._chosen, self._strategies, self.lies)

    def playing(self, found: Candidate) -> "Setup":
        setup = Setup(
            self.scenario, self.seed, self.threat, self._chosen, found.policies, self.lies
        )
        setup._found = found
        return setup

    def with_equilibrium(self, figures: Figures) -> Figures:
        """Add how the play was found. Only an audit like the search's own may overrule that."""
        if self._found is None:
            return figures
        is_alike = self.threat.is_plain and not self._chosen
        return replace(figures, equilibrium=self._found.judged(figures if is_alike else None))

    @property
    def has_built_in_learners(self) -> bool:
        return all(map(is_built_in, self.learners))


class AuditRun:
    """Calls `measure` at each of the budgets that the clock suggests."""

    def __init__(
        self,
        runner: ResumableRunner,
        setup: Setup,
        measure: Callable[[Setup, Plan, RunStage], Figures],
    ) -> None:
        self.runner, self.setup, self._measure = runner, setup, measure
        runner.load(setup.market)

    def verdicts(
        self, budget: int | None, deadline: float | None, out: Path | None
    ) -> Iterator[AuditResult]:
        """Yield results at growing budgets. The last is the one that was asked for."""
        least = least_budget(self.setup.market, self.setup.plays)
        mechanism_seconds = self._time_mechanism(self.setup.plan(budget).total)
        pace = Pace.expected(self.setup.market, mechanism_seconds, self._workers)
        if deadline is not None:
            pace.require_time(deadline - time.monotonic(), least, self.setup.market.bidders)
            yield from self._until(deadline, pace, budget, least)
            return
        total = self.setup.plan(budget).total  # smaller batches make the checks cheaper
        advice = "Set a limit with --time, or press Ctrl-C for a verdict from what is done."
        self._warn_if_long(mechanism_seconds, total, "this audit", advice)
        # Whether shorter audits run depends on the clock, so they must leave no trace in a learner.
        budgets = pace.up_to(total, least) if self.setup.has_built_in_learners else [total]
        identity = out and self._identity(total)
        self.runner.total_cost = sum(budgets)
        for each in budgets:
            if out is not None and identity:
                self.runner.folder = work_folder(out, identity | {"budget": each})
            yield self.at(each, is_trial=each < total)

    def find_equilibrium(self, budget: int | None) -> Candidate:
        total = search_budget(self.setup.market, budget)
        self._warn_if_long(self._time_mechanism(total), total, "the search for an equilibrium")
        setup, runner = self.setup, self.runner

        def audit(plays: Strategies, auctions: int) -> Figures:
            check = Setup(setup.scenario, setup.seed + 1, Threat(), [], plays)
            plan = check.plan(max(auctions, least_budget(check.market, check.plays)))
            return self._measure(check, plan, lambda _, tasks: runner.run("Checking a play", tasks))

        runner.begin(total)
        found = find_equilibrium(setup.market, setup.seed, total, runner.run, audit)
        runner.begin(1)
        return found

    def _warn_if_long(
        self, mechanism_seconds: float, auctions: int, work: str, advice: str = ""
    ) -> None:
        if mechanism_seconds * auctions > _LONG * self._workers:
            logger.warning(
                f"Your mechanism takes {duration(mechanism_seconds)} an auction, so {work} "
                f"would take about {duration(mechanism_seconds * auctions)} on one core. "
                + (advice or "Give a smaller --budget.")
            )

    def _until(
        self, deadline: float, pace: Pace, most: int | None, least: int
    ) -> Iterator[AuditResult]:
        """Yield results until the deadline. No work is kept: a rerun would choose other budgets."""
        start, progress, done_with = time.monotonic(), self.runner.progress, 0

        def by_the_clock(stage: str, done: float) -> None:
            now = time.monotonic()
            if done_with and now > deadline:
                raise OutOfTime
            # A first audit is finished however late it is, so then its own share is what counts.
            progress(stage, (now - start) / (deadline - start) if now < deadline else done)

        self.runner.progress = by_the_clock
        while budget := pace.after(done_with, deadline - time.monotonic(), most, least):
            begun, fresh = time.monotonic(), copy.copy(self.setup)
            fresh.learners = copy.deepcopy(fresh.learners)
            self.runner.begin(budget)
            try:
                result = self.at(budget, setup=fresh)
            except OutOfTime:
                return
            yield result
            done_with, pace = budget, Pace((time.monotonic() - begun) / result.figures.auctions)

    def at(self, budget: int, is_trial: bool = False, setup: Setup | None = None) -> AuditResult:
        def run_stage(stage: str, tasks: Sequence[Task]) -> dict[str, Any]:
            return self.runner.run("A short audit first" if is_trial else stage, tasks)

        figures = self._measure(setup or self.setup, self.setup.plan(budget), run_stage)
        return AuditResult(self.setup.with_equilibrium(figures))

    def _time_mechanism(self, budget: int) -> float:
        """Return the seconds of one auction of a user's mechanism, and cut batches to suit."""
        keys, usual_batch = self.setup.assembly.keys.mechanism, self.setup.market.batch_size
        if not isinstance(keys, CustomMechanismKeys):
            return 0.0
        side = Side.of(self.setup.market, 0, self.setup.plays)
        task = job(side, (0, "timing"), 0, seconds_per_auction, budget // 200)
        (seconds,) = self.runner.run("Timing the mechanism", [task]).values()
        is_too_slow = seconds * usual_batch > keys.timeout / 2
        if is_too_slow and keys.batched and keys.batch_size is None:
            size = batch_within(keys.timeout, seconds)
            logger.info(
                f"A usual batch would take {duration(seconds * usual_batch)}, so this "
                f"run sets mechanism.batch_size = {size}. Set that yourself to repeat it exactly."
            )
            self.setup = self.setup.updated({"mechanism.batch_size": size})
            self.runner.load(self.setup.market)
        return seconds

    @property
    def _workers(self) -> int:
        """The number of workers that can be counted on."""
        placement = self.runner.placement
        workers = placement.workers or 1
        return workers if placement.address else min(workers, os.cpu_count() or 1)

    def _identity(self, budget: int) -> dict[str, Any] | None:
        """Describe the run, or return None if it may change unseen, as a user's object may."""
        setup = self.setup
        if not (setup.has_built_in_learners and are_storable([*setup.plays.values(), *setup.lies])):
            return None
        if (scenario := checked_identity(self.runner.run, setup.scenario, budget)) is None:
            return None
        names, plays = [each.name for each in setup.learners], stored_strategies(setup.plays)
        run = [setup.seed, names, setup.infers, plays and as_data(plays), to_plain(setup.lies)]
        return {"scenario": scenario, "run": run, "threat": asdict(setup.threat)}
