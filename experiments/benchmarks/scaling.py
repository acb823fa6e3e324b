"""How cost grows with workers, auctions, bidders and the size of a type."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Outcome
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.audit import measure
from rlamech.experiments.auditing.run import AuditRun, Setup
from rlamech.experiments.benchmarks.timing import command_cost, fastest, playing
from rlamech.experiments.running.pickled import Packer
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement, Simulation, Task
from rlamech.experiments.terminal import no_progress
from rlamech.scenario.description import Scenario, as_market, load_scenario

_PLACEMENTS = (["--local"], ["--workers", "1"], ["--workers", "2"])


def workers() -> dict[str, Any]:
    """Time whole audits in process, on one Ray worker and on two, start-up included.

    The jobs differ in how much is computed for each number that passes between seller and bidders:
    most with ℓ1 recovery, and least in a plain auction.
    """
    demo = load_scenario("demo")
    recovery = demo.updated({"items": 100, "protocol": {"norm": 1, "queries": 60}})
    return {
        "start_up": _placed_three_ways(demo, 1_000),
        "l1": _placed_three_ways(recovery, 4_500_000),
        "demo": _placed_three_ways(demo, 8_000_000),
        "first_price": _placed_three_ways(load_scenario("first_price"), 2_500_000_000),
        "short_demo": _placed_three_ways(demo, 3_000_000),
    }


def _placed_three_ways(scenario: Scenario, budget: int) -> dict[str, Any]:
    """Two rounds, the second in reverse, so that a machine's drift falls on all alike."""
    with TemporaryDirectory() as folder:
        scenario.save(Path(folder) / "job.toml")
        job = ["audit", Path(folder) / "job.toml", "--budget"]
        command_cost([*job, 50_000, "--workers", 1])  # so that every kernel is compiled
        order = [*_PLACEMENTS, *reversed(_PLACEMENTS)]
        spent = [command_cost([*job, budget, *place])[0] for place in order]
    times = np.array([spent[:3], spent[:2:-1]])
    local, one, two = times.mean(axis=0).tolist()
    return {
        "seconds": [local, one, two],
        "one_worker_over_local": one / local,
        "two_workers_speed_up": one / two,
        "seconds_by_round": times.tolist(),
    }


@dataclass(frozen=True, eq=False)
class _Timed:
    task: Task
    name: str
    cost: float

    def run(self, simulation: Simulation) -> tuple[Any, float]:
        start = time.perf_counter()
        return self.task.run(simulation), time.perf_counter() - start


class _Metered(ResumableRunner):
    """For each task, it notes the bytes each way, and the seconds of its worker."""

    rows: list[tuple[int, int, float]]
    driver_seconds: float

    def run(self, stage: str, tasks: Sequence[Task], on_lost: Any = None) -> dict[str, Any]:
        start = time.process_time()
        timed = super().run(stage, [_Timed(task, task.name, task.cost) for task in tasks])
        self.driver_seconds += time.process_time() - start
        for task, (result, taken) in zip(tasks, timed.values(), strict=True):
            self.rows.append((len(Packer().pack(task).code), len(pickle.dumps(result)), taken))
        return {name: result for name, (result, _) in timed.items()}


def dispatch() -> dict[str, Any]:
    """Measure what each task costs the driver, and so how many workers it can keep busy."""
    figures = {}
    for name, budget in (("first_price", 500_000_000), ("demo", 2_000_000)):
        with (
            TemporaryDirectory() as out,
            _Metered(None, Placement(2), None, no_progress, 1) as runner,
        ):
            run = AuditRun(runner, Setup(load_scenario(name), 0, Threat(), [], None), measure)
            for auctions in (20_000, budget):  # the first starts Ray, and is not counted
                runner.rows, runner.driver_seconds = [], 0.0
                runner.folder = Path(out, str(auctions))
                run.at(auctions)
        sent, returned, taken = np.mean(runner.rows, axis=0).tolist()
        driver = runner.driver_seconds / len(runner.rows)
        figures[name] = {
            "tasks": len(runner.rows),
            "bytes_sent": sent,
            "bytes_returned": returned,
            "driver_ms": 1e3 * driver,
            "worker_ms": 1e3 * taken,
            "workers_fed": taken / driver,
        }
    return figures


def auctions() -> dict[str, Any]:
    """Measure the time and peak memory of an audit, at a budget and at ten times that."""
    small, large = (
        command_cost(["audit", "first_price", "--local", "--budget", budget])
        for budget in (50_000_000, 500_000_000)
    )
    return {
        "seconds": [small[0], large[0]],
        "megabytes": [small[1], large[1]],
        "time_ratio": large[0] / small[0],
        "memory_ratio": large[1] / small[1],
    }


def bidders() -> dict[str, Any]:
    """Time one auction with 10, 100 and 1,000 bidders."""
    figures = {}
    queried = load_scenario("demo").updated({"items": 20, "protocol": {"queries": 12}})
    for name, scenario, work in (
        ("first_price", load_scenario("first_price"), 20_000_000),
        ("full_pipeline", queried, 1_000_000),
    ):
        counts = (10, 100, 1_000)
        markets = [as_market(scenario.updated({"bidders": count})) for count in counts]
        times = fastest(*(playing(market, work // market.bidders) for market in markets), repeats=3)
        each = [1e6 * time / (work // count) for time, count in zip(times, counts, strict=True)]
        figures[name] = {"microseconds": each, "ratios": [b / a for a, b in pairwise(each)]}
    return figures


class _Recorded(Mechanism):
    """Returns the outcome of its first batch of each size, at no cost."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism
        self.outcomes: dict[int, Outcome] = {}

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        if len(bids) not in self.outcomes:
            self.outcomes[len(bids)] = self.mechanism(bids, rng)
        return self.outcomes[len(bids)]


def bundles() -> dict[str, Any]:
    """Time an auction at d = 2^20 and at 2^10, less the base mechanism; and a whole audit."""
    count = 100_000
    markets = [as_market(load_scenario("bundles").updated({"items": items})) for items in (10, 20)]
    small, large = fastest(
        *(playing(replace(m, mechanism=_Recorded(m.mechanism)), count) for m in markets)
    )
    audit_seconds, megabytes = command_cost(["audit", "bundles", "--local"])
    return {
        "microseconds": [1e6 * small / count, 1e6 * large / count],
        "ratio": large / small,
        "audit_seconds": audit_seconds,
        "audit_megabytes": megabytes,
    }
