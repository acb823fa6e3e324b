"""Run an audit's tasks on a user's mechanism as the checks have found necessary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rlamech.agents.bidder import Deviation
from rlamech.core.market import Market
from rlamech.core.randomness import Key
from rlamech.core.seat import Strategies
from rlamech.deviations.threat import Threat
from rlamech.experiments.auditing.budget import check_budget
from rlamech.experiments.auditing.checks.randomness import Randomness, RandomnessTask
from rlamech.experiments.auditing.checks.tails import PaymentWatch, Tail, TailTask
from rlamech.experiments.auditing.inference import Inference
from rlamech.experiments.auditing.judge import Findings, total
from rlamech.experiments.running.work import Simulation, Task

RunStage = Callable[[str, Sequence[Task]], dict[str, Any]]  # results by the name of each task


@dataclass(frozen=True, eq=False)
class _WatchedTask:
    """A task's result, and the largest payments that were made in it."""

    task: Task
    call_size: int | None
    caps: Sequence[float]

    @property
    def name(self) -> str:
        return self.task.name

    @property
    def cost(self) -> float:
        return self.task.cost

    def run(self, simulation: Simulation) -> tuple[Any, list[Tail]]:
        watch = PaymentWatch(replace(simulation.market, call_size=self.call_size), self.caps)
        return self.task.run(replace(simulation, market=watch.watching())), watch.tails


class WatchedRun:
    """It first tests how the mechanism uses chance. Later tasks then call it in pieces of the
    right size, and their payments are watched. A built-in mechanism needs neither."""

    def __init__(
        self,
        run_stage: RunStage,
        market: Market,
        strategies: Strategies,
        budget: int,
        seat_budget: int,
        threat: Threat,
    ) -> None:
        """`budget` is for this test, and `seat_budget` is what one seat's tasks will take."""
        self._run_stage, self._strategies = run_stage, strategies
        self._is_watched = market.mechanism.is_black_box
        self.results: dict[str, Any] = {}
        self._tails: dict[str, list[Tail]] = {}
        randomness = Randomness()
        if self._is_watched:
            task = RandomnessTask(budget, strategies, threat.probed_names)
            randomness = run_stage("Testing the mechanism", [task])[task.name]
        self.inference, self.auctions = (
            Inference.of(market, randomness, strategies, seat_budget, threat),
            randomness.auctions,
        )

    def run(self, stage: str, tasks: Sequence[Task]) -> None:
        if not self._is_watched:
            self.results |= self._run_stage(stage, tasks)
            return
        call_size, caps = self.inference.market.call_size, self.inference.caps
        watched = [_WatchedTask(task, call_size, caps) for task in tasks]
        for name, (result, tails) in self._run_stage(stage, watched).items():
            self.results[name], self._tails[name] = result, tails

    def look_for_tails(self, key: Key, budget: int, measurements: Sequence[Task]) -> None:
        """Let `inference` allow for the rare payments of `measurements`, and of all other tasks."""
        if not self._is_watched:
            return
        inference = self.inference
        measured = [tail for task in measurements for tail in self._tails.pop(task.name)]
        suspects = [tail for tails in self._tails.values() for tail in tails]
        is_random = inference.randomness.is_random
        task = TailTask(
            key,
            measured,
            suspects,
            is_random,
            inference.caps,
            budget,
            self._strategies,
            inference.threat.probed_names,
        )
        found, auctions = self._run_stage("Looking for rare payments", [task])[task.name]
        self.auctions += auctions
        if any(tail.is_luck for tail in found):
            inference = replace(inference, randomness=replace(inference.randomness, is_random=True))
        is_declared = inference.market.mechanism.payment_range is not None  # and so allowed for
        self.inference = replace(inference, tails=[] if is_declared else found)


class SingleJudge:
    """For one lie that is judged outside an audit: by `run_stage`, or else in this process."""

    def __init__(
        self,
        market: Market,
        key: Key,
        budget: int,
        strategies: Strategies,
        threat: Threat | None = None,
        run_stage: RunStage | None = None,
    ) -> None:
        simulation, threat = Simulation.in_process(market), threat or Threat()
        self._checks = check_budget(market, budget, threat)
        self._key, self._strategies = key, strategies
        self.budget = budget - self._checks.randomness - self._checks.tails  # that is left

        def run_here(stage: str, tasks: Sequence[Task]) -> dict[str, Any]:
            return {task.name: task.run(simulation) for task in tasks}

        self.watched = WatchedRun(
            run_stage or run_here, market, strategies, self._checks.randomness, budget, threat
        )

    def judge(self, deviation: Deviation, budget: int) -> tuple[Findings, Inference]:
        tasks = self.watched.inference.lie_tasks(self._key, budget, self._strategies, deviation)
        self.watched.run("Judging", tasks)
        self.watched.look_for_tails((*self._key, "tails"), self._checks.tails, tasks)
        return total(self.watched.results, tasks), self.watched.inference
