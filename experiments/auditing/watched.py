"""Run an audit's tasks on a user's code as the checks have found necessary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rlamech.agents.bidder import Deviation
from rlamech.core.market import Market
from rlamech.core.randomness import Key
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.party import Party, Threat
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.checks.memory import (
    CONFIRMATIONS,
    RUNS,
    first_memory,
    has_changed,
)
from rlamech.experiments.auditing.checks.mixing import (
    lie_randomness,
    made_independent,
    own_strategies,
    strategy_randomness,
)
from rlamech.experiments.auditing.checks.randomness import mechanism_randomness
from rlamech.experiments.auditing.checks.tails import PaymentWatch, find_tails
from rlamech.experiments.auditing.checks.value_range import utility_units
from rlamech.experiments.auditing.job import job
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings
from rlamech.experiments.auditing.judging.soundness import Memory, Randomness, Soundness, Tail
from rlamech.experiments.running.work import Simulation, Task, WrappingTask

RunStage = Callable[[str, Sequence[Task]], dict[str, Any]]  # results by the name of each task


@dataclass(frozen=True)
class CheckBudget:
    """Auctions for each check. Most are of a user's mechanism alone."""

    randomness: int = 0
    memory: int = 0
    utility_units: int = 0
    symmetry: int = 0
    symmetry_on_lies: int = 0
    seating: int = 0
    smoothness: int = 0
    tails: int = 0
    beyond: int = 0
    idle_seat: int = 0


def most_trials(market: Market) -> int:
    """All that a test of how a user's code uses chance can spend."""
    return 2_048 + 4 * market.batch_size


def check_budget(
    market: Market, budget: int, threat: Threat, has_crowd: bool = False
) -> CheckBudget:
    mechanism, probes = market.mechanism, len(threat.probed_names)
    may_bound = threat.is_plain and market.game.has_reports
    claims_shape = mechanism.lipschitz is not None or mechanism.is_monotone
    is_declared = mechanism.is_black_box and mechanism.is_anonymous
    has_own_utility = any(utility.is_black_box for utility in market.utilities)
    compares_seats = has_crowd or is_declared
    for_any = CheckBudget(
        utility_units=min(budget // 50, 512, market.batch_size) if has_own_utility else 0,
        symmetry=budget // 32 if compares_seats else 0,
        symmetry_on_lies=budget // 128 if is_declared else 0,
        seating=min(budget // 50, 16_384) if compares_seats and threat.seats > 1 else 0,
    )
    if not mechanism.is_black_box:
        return for_any
    chance = min(max(budget // 50, 48), most_trials(market))
    remembering = max(chance // 4, RUNS)
    return replace(
        for_any,
        randomness=probes * chance - remembering,
        memory=remembering,
        smoothness=budget // 50 if may_bound and claims_shape else 0,
        tails=probes * min(budget // 50, 8_192),
        beyond=budget // 50 if may_bound and market.mapping == "none" else 0,
        idle_seat=2 * min(budget // 100, market.batch_size, 1_024) if threat.identities > 1 else 0,
    )


@dataclass(frozen=True, eq=False)
class _WatchedTask(WrappingTask):
    """A task's result, and the largest payments that a user's mechanism made in it."""

    call_size: int | None
    utility_units: float
    caps: Sequence[float]

    def run(self, simulation: Simulation) -> tuple[Any, list[Tail]]:
        market = replace(
            simulation.market, call_size=self.call_size, utility_units=self.utility_units
        )
        if not market.mechanism.is_black_box:
            return self.task.run(replace(simulation, market=market)), []
        watch = PaymentWatch(market, self.caps)
        return self.task.run(replace(simulation, market=watch.watching())), watch.tails


class WatchedRun:
    """It first tests how a user's code uses chance. Later tasks then call it in pieces of the
    right size, and her mechanism is watched for large payments and for memory.

    Tasks must be given its `strategies` and `lies`, which are called as those tests require.
    """

    def __init__(
        self,
        run_stage: RunStage,
        market: Market,
        strategies: Strategies,
        checks: CheckBudget,
        seat_budget: int,
        threat: Threat,
        lies: Sequence[Strategy] = (),
        party: Party | None = None,
    ) -> None:
        """`seat_budget` is what one seat's tasks will take. `lies` are tested for `party`."""
        self._run_stage, self._is_black_box = run_stage, market.mechanism.is_black_box
        self.results: dict[str, Any] = {}
        self._tails: dict[str, list[Tail]] = {}
        mechanism, memory, mixing, lying = Randomness(), Memory(), [], []
        side, stage = Side.of(market, 0, strategies), "Testing the mechanism"
        if self._is_black_box:
            test = job(
                side,
                (0, "randomness"),
                checks.randomness,
                mechanism_randomness,
                threat.probed_names,
            )
            mechanism = self._run_one(stage, test)
            can_repeat = not mechanism.has_own_source
            test = job(side, (0, "memory"), checks.memory, first_memory, can_repeat)
            memory = self._run_one(stage, test)
        if own_strategies(strategies):
            trials = min(seat_budget // 50, most_trials(market))
            test = job(side, (0, "mixing"), 0, strategy_randomness, trials)
            mixing = self._run_one("Testing the strategies", test)
        if own_strategies(told := dict(enumerate(lies))):
            liars = Side.of(market, party or threat.first_party, strategies)
            lying = self._run_one(
                "Testing the lies", job(liars, (0, "lies"), 0, lie_randomness, told)
            )
        if checks.utility_units:
            test = job(side, (0, "utility units"), checks.utility_units, utility_units)
            market = replace(market, utility_units=self._run_one("Testing the utility", test))
        soundness = Soundness(mechanism, sum(mixing + lying, Randomness()), memory)
        plays = [*strategies.values(), *lies]
        self.inference = Inference.of(market, soundness, plays, seat_budget, threat)
        # Ex post, no draw may serve two profiles.
        call_size = 1 if threat.is_ex_post else self.inference.market.call_size or 1
        self.strategies = made_independent(strategies, mixing, call_size)
        self.lies = list(made_independent(told, lying, call_size).values())
        self.auctions = mechanism.auctions + memory.auctions + checks.utility_units
        self._left_for_memory = checks.memory - memory.auctions

    def side(self, party: Party | int = 0) -> Side:
        return Side.of(self.inference.market, party, self.strategies)

    def result(self, task: Task) -> Any:
        return self.results[task.name]

    def findings(self, tasks: Sequence[Any]) -> Findings:
        """Add them up in the order of the tasks, whichever finished first."""
        total, market = sum(map(self.result, tasks), Findings.none()), self.inference.market
        return (
            total.resting_on(market.in_draws(tasks[0].logged_auctions(market))) if tasks else total
        )

    def run(self, stage: str, tasks: Sequence[Task], is_last: bool = False) -> None:
        market, caps = self.inference.market, self.inference.caps
        watched = [
            _WatchedTask(task, market.call_size, market.utility_units, caps) for task in tasks
        ]
        for name, (result, tails) in self._run_stage(stage, watched).items():
            self.results[name], self._tails[name] = result, tails
        if tasks or is_last:
            self._recheck_memory(stage, is_last)

    def _run_one(self, stage: str, task: Task) -> Any:
        return self._run_stage(stage, [task])[task.name]

    def _recheck_memory(self, stage: str, is_last: bool) -> None:
        soundness, left = self.inference.soundness, self._left_for_memory
        if soundness.memory.is_shown or (outcomes := soundness.memory.outcomes) is None:
            return
        if not is_last and left < 2 * CONFIRMATIONS * len(outcomes):
            return  # what is left is kept for the last stage
        test = job(self.side(), (0, "memory", left), len(outcomes), has_changed, outcomes)
        is_changed, auctions = self._run_one(stage, test)
        self.auctions, self._left_for_memory = self.auctions + auctions, left - auctions
        if is_changed:
            soundness = replace(soundness, memory=replace(soundness.memory, is_shown=True))
            self.inference = replace(self.inference, soundness=soundness)

    def suspected_tails(self) -> list[Tail]:
        """Return the large payments seen so far, if chance may have made them. None is tested."""
        is_random = self.inference.soundness.mechanism.is_random
        return [tail for tails in self._tails.values() for tail in tails] if is_random else []

    def look_for_tails(self, key: Key, budget: int, measurements: Sequence[Task]) -> None:
        """Let `inference` allow for the rare payments of `measurements`, and of all other tasks."""
        if not self._is_black_box:
            return
        inference = self.inference
        measured = [tail for task in measurements for tail in self._tails.pop(task.name)]
        suspects = [tail for tails in self._tails.values() for tail in tails]
        names = inference.threat.probed_names if inference.soundness.mechanism.is_random else []
        task = job(self.side(), key, budget, find_tails, measured, suspects, inference.caps, names)
        found, auctions = self._run_one("Looking for rare payments", task)
        self.auctions += auctions
        found = [replace(t, chance=t.chance * len(inference.market.game.weights)) for t in found]
        if any(tail.is_luck for tail in found):
            lucky = replace(inference.soundness.mechanism, is_random=True)
            inference = replace(inference, soundness=replace(inference.soundness, mechanism=lucky))
        if any(abs(tail.size) > (inference.declared_loss or 0.0) for tail in found):
            inference = replace(inference, declared_loss=None)  # a lie may bring that payment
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
        given: Deviation | None = None,
    ) -> None:
        """A deviation that is `given` may be a user's code, and so is tested first."""
        self._key, threat = key, threat or Threat()
        self._checks = checks = check_budget(market, budget, threat)
        checking = checks.randomness + checks.memory + checks.utility_units + checks.tails
        self.budget = budget - checking  # that is left
        run_stage = run_stage or Simulation.in_process(market).run
        lying = ([given.strategy], given.party) if given else ((), None)
        self.watched = WatchedRun(run_stage, market, strategies, checks, budget, threat, *lying)

    def judge(self, deviation: Deviation, budget: int) -> tuple[Findings, Inference]:
        tasks = self.watched.inference.lie_tasks(
            self._key, budget, self.watched.strategies, deviation
        )
        self.watched.run("Judging", tasks, is_last=True)
        self.watched.look_for_tails((*self._key, "tails"), self._checks.tails, tasks)
        return self.watched.findings(tasks), self.watched.inference
