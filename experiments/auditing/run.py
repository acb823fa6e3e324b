"""One audit, made ready to run at any budget."""

import copy
import logging
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rlamech.agents.arena import Learner
from rlamech.agents.learners import is_built_in
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.budget import Plan, least_budget, plan_budget
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.pacing import OutOfTime, Pace, TimingTask, batch_within
from rlamech.experiments.auditing.search.parties import default_learners
from rlamech.experiments.auditing.stages import measure
from rlamech.experiments.results.result import RESULT_FORMAT, AuditResult, stored_strategies
from rlamech.experiments.running.identity import (
    ConductTask,
    scenario_identity,
    versions,
    work_folder,
)
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Task
from rlamech.experiments.terminal import duration
from rlamech.io.records import are_storable
from rlamech.mechanisms.custom import CustomMechanismKeys
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays, seat_strategies

_LONG = 300.0  # seconds; a longer audit says so before it starts

logger = logging.getLogger("rlamech")


class AuditRun:
    def __init__(
        self,
        runner: ResumableRunner,
        scenario: Scenario,
        seed: int,
        threat: Threat,
        learners: Sequence[Learner],
        strategies: Plays,
    ) -> None:
        self.runner, self.seed, self.threat, self._given_plays = runner, seed, threat, strategies
        self._load(scenario)
        defaults = default_learners(self.market, threat)
        self.learners = learners or defaults
        self._has_default_learners = list(map(type, self.learners)) == list(map(type, defaults))

    def plan(self, budget: int | None) -> Plan:
        plan = plan_budget(self.market, self.plays, budget, self.threat)
        return replace(plan, may_borrow=self._has_default_learners)

    def verdicts(
        self, budget: int | None, deadline: float | None, out: Path | None
    ) -> Iterator[AuditResult]:
        """At growing budgets. The last is the one that was asked for."""
        total, least = self.plan(budget).total, least_budget(self.market, self.plays)
        mechanism_seconds = self._time_mechanism(total)
        pace = Pace.expected(self.market, mechanism_seconds, self._workers)
        if deadline is not None:
            yield from self._until(deadline, pace, budget, least)
            return
        total = self.plan(budget).total  # smaller batches make the checks cheaper
        if mechanism_seconds * total > _LONG * self._workers:
            logger.warning(
                f"Your mechanism takes {duration(mechanism_seconds)} an auction, so this audit "
                f"would take about {duration(mechanism_seconds * total)} on one core. Set a limit "
                "with --time, or press Ctrl-C for a verdict from what is done."
            )
        # Whether shorter audits run depends on the clock, so they must leave no trace in a learner.
        budgets = pace.up_to(total, least) if self._has_built_in_learners else [total]
        identity = out and self._identity(total)
        self.runner.total_cost = sum(budgets)
        for each in budgets:
            if out is not None and identity:
                self.runner.folder = work_folder(out, identity | {"budget": each})
            yield self.at(each, is_trial=each < total)

    def _until(
        self, deadline: float, pace: Pace, most: int | None, least: int
    ) -> Iterator[AuditResult]:
        """Nothing is kept to resume from, since the clock would choose other budgets."""
        start, progress, done_with = time.monotonic(), self.runner.progress, 0

        def by_the_clock(stage: str, done: float) -> None:
            now = time.monotonic()
            if done_with and now > deadline:
                raise OutOfTime
            progress(stage, min((now - start) / max(deadline - start, 1e-9), 1.0))

        self.runner.progress = by_the_clock
        while budget := pace.after(done_with, deadline - time.monotonic(), most, least):
            begun = time.monotonic()
            try:
                result = self.at(budget, learners=copy.deepcopy(self.learners))
            except OutOfTime:
                return
            yield result
            done_with, pace = (
                budget,
                Pace((time.monotonic() - begun) / result.to_dict()["auctions"]),
            )

    def at(
        self, budget: int, is_trial: bool = False, learners: Sequence[Learner] = ()
    ) -> AuditResult:
        def run_stage(stage: str, tasks: Sequence[Task]) -> dict[str, Any]:
            return self.runner.run("A short audit first" if is_trial else stage, tasks)

        assembly, plan, plays = self.assembly, self.plan(budget), self.plays
        how_made = {
            "format": RESULT_FORMAT,
            "seed": self.seed,
            "budget": plan.total,
            "confidence": 1 - RISK,
            "scenario": self.scenario.to_dict(),
            "scenario_folder": str(self.scenario.folder) if assembly.sources.digests else None,
            "files": assembly.sources.digests,
            "strategies": stored_strategies(plays),
            "versions": dict(versions()),
        }
        figures = measure(
            assembly,
            self.market,
            self.threat,
            self.seed,
            plan,
            learners or self.learners,
            plays,
            run_stage,
        )
        return AuditResult(how_made | figures)

    def _load(self, scenario: Scenario) -> None:
        self.scenario, self.assembly = scenario, assemble(scenario)
        self.market = self.assembly.market_for(self.threat)
        self.plays = seat_strategies(self.market, self._given_plays)
        self.runner.load(self.market)

    def _time_mechanism(self, budget: int) -> float:
        """Seconds for one auction of a user's mechanism. If it is slow, batches are cut to suit."""
        keys = self.assembly.keys.mechanism
        if not isinstance(keys, CustomMechanismKeys):
            return 0.0
        task = TimingTask(budget // 200, self.plays)
        (seconds,) = self.runner.run("Timing the mechanism", [task]).values()
        is_too_slow = seconds * self.market.batch_size > keys.timeout / 2
        if is_too_slow and keys.batched and keys.batch_size is None:
            size = batch_within(keys.timeout, seconds)
            logger.info(
                f"A usual batch would take {duration(seconds * self.market.batch_size)}, so this "
                f"run sets mechanism.batch_size = {size}. Set that yourself to repeat it exactly."
            )
            self._load(self.scenario.updated({"mechanism.batch_size": size}))
        return seconds

    @property
    def _workers(self) -> int:
        """How many can be counted on."""
        placement = self.runner.placement
        workers = placement.workers or 1
        return workers if placement.address else min(workers, os.cpu_count() or 1)

    @property
    def _has_built_in_learners(self) -> bool:
        return all(map(is_built_in, self.learners))

    def _identity(self, budget: int) -> dict[str, Any] | None:
        """None if the run has anything that may have changed unseen, such as a user's object."""
        is_in_file = not self.assembly.keys.has_function_objects
        if not (self._has_built_in_learners and is_in_file and are_storable(self.plays.values())):
            return None
        (conduct,) = self.runner.run("Looking for finished work", [ConductTask(budget)]).values()
        if (scenario := scenario_identity(self.scenario, self.assembly, conduct)) is None:
            return None
        return {
            "scenario": scenario,
            "run": [
                self.seed,
                [each.name for each in self.learners],
                stored_strategies(self.plays),
            ],
            "threat": asdict(self.threat),
        }
