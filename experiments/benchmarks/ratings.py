"""How the time and memory of reading and fitting grow with the number of ratings."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from rlamech.experiments.data import fit

_ITEMS, _RATINGS_EACH, _RANK = 1_000, 100, 4
_USERS = 2_500  # in the smaller file


def ratings_scaling() -> dict[str, float]:
    """Fit 250,000 ratings and ten times as many, each in a fresh process on one thread.

    Memory is the peak resident size above that of the idle process, so neither ratio is
    flattered by the cost of starting Python.
    """
    with tempfile.TemporaryDirectory() as folder:
        warm_up, small, large = (
            _write_ratings(Path(folder, f"{users}.csv"), users)
            for users in (100, _USERS, 10 * _USERS)
        )
        small_seconds, small_bytes = _measure(small, warm_up)
        large_seconds, large_bytes = _measure(large, warm_up)
    return {
        "small_ratings": _USERS * _RATINGS_EACH,
        "small_seconds": small_seconds,
        "large_seconds": large_seconds,
        "time_ratio": large_seconds / small_seconds,
        "small_megabytes": small_bytes / 1e6,
        "large_megabytes": large_bytes / 1e6,
        "memory_ratio": large_bytes / small_bytes,
    }


def _write_ratings(path: Path, users: int) -> Path:
    """Write half-star ratings of low rank plus noise, one a row."""
    rng = np.random.default_rng(0)
    archetypes = rng.dirichlet(np.ones(_RANK), _ITEMS)
    with path.open("w") as file:
        file.write("user,item,rating\n")
        for user in range(users):
            items = rng.choice(_ITEMS, _RATINGS_EACH, replace=False)
            values = archetypes[items] @ rng.random(_RANK) + rng.normal(0, 0.1, len(items))
            stars = np.round(1 + 9 * values.clip(0, 1)) / 2
            pairs = zip(items.tolist(), stars.tolist(), strict=True)
            file.writelines(f"{user},{item},{star}\n" for item, star in pairs)
    return path


def _measure(path: Path, warm_up: Path) -> tuple[float, int]:
    """Return the seconds and peak bytes of a fit, which runs in another process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = psutil.Process(pool.submit(_timed_fit, warm_up).result()[1])
        idle = peak = worker.memory_info().rss
        job = pool.submit(_timed_fit, path)
        while not job.done():
            peak = max(peak, worker.memory_info().rss)
            time.sleep(0.002)
        return job.result()[0], peak - idle


def _timed_fit(path: Path) -> tuple[float, int]:
    """Return the processor's seconds, which other programs disturb little, and the process id."""
    with threadpool_limits(1):
        start = time.process_time()
        fit(path, _RANK)
        return time.process_time() - start, psutil.Process().pid
