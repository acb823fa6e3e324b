"""Clocks and meters for the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import psutil

from rlamech.core.errors import RunError
from rlamech.core.market import Market
from rlamech.experiments.auditing.judging.play import PlayTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.running.work import Simulation


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fastest(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return the least time of each. They take turns, so that a busy spell falls on all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def playing(market: Market, auctions: int) -> Callable[[], object]:
    """Return a function that runs truthful auctions, from drawing types to settling."""
    batches = Batches((0, "benchmark"), auctions, market.batch_size)
    task = PlayTask(batches, {}, False, market.largest_value)
    simulation = Simulation.in_process(market)
    return lambda: task.run(simulation)


def command_cost(arguments: Sequence[object]) -> tuple[float, float]:
    """Run one `rlamech` command. Return its seconds, and the peak megabytes of its processes."""
    command = [sys.executable, "-m", "rlamech.experiments.cli", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.05 if "--local" in arguments else 1.0):
                raise RunError(f"the benchmark's command failed: {' '.join(command[3:])}")
            return time.perf_counter() - start, peak / 1e6
