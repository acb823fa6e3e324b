"""`sweep`: audit or simulate every combination of some settings, with several seeds."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rlamech.core.errors import InputError, suggest
from rlamech.deviations.party import Notion, Threat
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget
from rlamech.experiments.auditing.equilibrium import asks_for_equilibrium
from rlamech.experiments.auditing.identity import work_folder
from rlamech.experiments.results.summary import counted
from rlamech.experiments.running.resuming import WORK_FORMAT, ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.sweeping.cell import CellTask, Finished, cell_name, lost
from rlamech.experiments.sweeping.grid import Point, checked_seeds, grid_points
from rlamech.experiments.sweeping.output import SWEEP_FORMAT, cell_row, save_sweep
from rlamech.experiments.sweeping.result import SweepResult
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.io.records import read_record
from rlamech.io.storage import require_writable
from rlamech.scenario.description import Scenario, as_scenario
from rlamech.scenario.strategies import as_strategy


def sweep(
    scenario: Scenario | str | Path,
    grid: Mapping[str, Iterable[Any]],
    seeds: Iterable[int] = (0,),
    budget: int | None = None,
    *,
    notion: Notion = "interim",
    coalition: int = 1,
    identities: int = 1,
    strategies: str | Sequence[str] = (),
    simulate: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> SweepResult:
    """Audit each cell of a grid, and return what `rlamech sweep --json` prints.

    A cell that fails raises nothing: its row has the message, and `failed` counts it.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        grid: the values for each dotted key, as in {"protocol.queries": [10, 20]}.
        seeds: each combination is audited once for each.
        budget: the most auctions for one cell. The default is that of `audit`, cell by cell.
        notion: as for `audit`.
        coalition: as for `audit`.
        identities: as for `audit`.
        strategies: what `--play` takes, such as "equilibrium".
        simulate: run a simulation in each cell, with these keywords of `simulate`. The grid may
            then have "learner", a key of it such as "learner.rate", "rounds", "runs" and "shows".
        out: a folder for the table, the plots, each cell's result and the work to resume from.
        workers: run this many cells at once on Ray. By default, run in this process.
        ray_address: join this cluster, in place of starting a private one.
        patience: seconds to wait for the cluster to find room.
        progress: True prints each stage. A function is called with the stage and the share done.

    Returns:
        A dict, which also has `summary`, `to_frame` and `plot`.

    Examples:
        >>> table = sweep("first_price", {"bidders": [2, 4]}, budget=50_000)
        >>> [round(cell["revenue"], 1) for cell in table["cells"]]  # 2/3 and 4/5
        [0.7, 0.8]
    """
    progress = as_progress(progress)
    base, seeds = as_scenario(scenario), checked_seeds(seeds)
    budget = None if budget is None else require_budget(budget, LEAST_PER_SEAT)
    placement = Placement(workers, ray_address, patience).suiting(base)
    points = grid_points(base, grid, len(seeds))
    threat = Threat(notion, coalition, identities)
    plays = [strategies] if isinstance(strategies, str) else list(strategies)
    if not all(isinstance(play, str) for play in plays):
        raise InputError("a sweep takes strategies only as text, as --play does")
    cells = _cells(points, seeds, budget, threat, simulate, plays)
    if is_simulated := cells[0][1].simulation is not None:
        _require_simulation(simulate or {}, threat, plays)
    elif not asks_for_equilibrium(plays):
        for play in plays:  # a bad one is refused before any work
            as_strategy(re.sub(r"^\d+=", "", play))
    tasks, folder = [task for _, task in cells], None
    if out is not None:
        require_writable(Path(out) / "sweep.json")
        folder = work_folder(Path(out), {"sweep": SWEEP_FORMAT})
        _forget_changed(folder, tasks, progress)
    with ResumableRunner(None, placement, folder, progress, len(tasks)) as runner:
        verb = "Simulating" if is_simulated else "Auditing"
        outcomes = runner.run(f"{verb} {counted(len(tasks), 'cell')}", tasks, lost)
    rows = [
        cell_row(place, point.settings, task.seed, outcomes[task.name], is_simulated, bool(plays))
        for place, (point, task) in enumerate(cells)
    ]
    table = {
        "format": SWEEP_FORMAT,
        "scenario": base.to_dict(),
        "keys": list(grid),
        "seeds": seeds,
        "budget": budget,
        **asdict(threat),
        **({"simulated": True} if is_simulated else {}),
        **({"strategies": plays} if plays else {}),
        "failed": sum(row["status"] == "failed" for row in rows),
        "cells": rows,
    }
    if out is not None:
        from rlamech.experiments.sweeping.plots import save_plots

        progress("Writing the table and the plots", 1.0)
        save_sweep(Path(out), table, list(outcomes.values()))
        save_plots(Path(out) / "plots", table)
    return SweepResult(table)


def _cells(
    points: Sequence[Point],
    seeds: Sequence[int],
    budget: int | None,
    threat: Threat,
    simulate: Mapping[str, Any] | None,
    plays: Sequence[str],
) -> list[tuple[Point, CellTask]]:
    """A cell is named by what it is, not by its place, so a grid can grow and keep its results."""
    latest = lru_cache(maxsize=1)(Point.scenario)  # a point's seeds share one market
    seen: Counter[str] = Counter()
    cells = []
    for point in points:
        try:
            keys = point.scenario().to_dict()
        except InputError:
            keys = point.settings
        simulation = point.simulation(simulate)
        for seed in seeds:
            name = cell_name(
                point.base, keys, seed, budget, asdict(threat), repr(simulation), *plays
            )
            seen[name] += 1  # objects that differ, such as two lambdas, may be described alike
            task = CellTask(
                f"{name}-{seen[name]}",
                partial(latest, point),
                seed,
                budget,
                threat,
                simulation,
                plays,
            )
            cells.append((point, task))
    return cells


def _require_simulation(keywords: Mapping[str, Any], threat: Threat, plays: Sequence[str]) -> None:
    if plays or not threat.is_plain:
        raise InputError("a sweep of simulations takes no notion, coalition, identities or play")
    known = ("learner", "rounds", "runs", "parameters", "shows", "strategies", "audits")
    if unknown := [key for key in keywords if key not in known]:
        raise InputError(f"simulate: unknown key {unknown[0]!r}. {suggest(unknown[0], known)}")


def _forget_changed(folder: Path, tasks: Sequence[CellTask], progress: Progress) -> None:
    """Drop each kept result whose files, or whose mechanism's conduct, are no longer the same."""
    for task in tasks:
        file = folder / f"{task.name}.npz"
        with suppress(InputError), threadpool_limits(1):  # missing or damaged, so it is run anyway
            stored = read_record(file, "task", WORK_FORMAT)
            progress("Checking the finished cells", 0.0)
            if not (isinstance(stored, Finished) and task.is_answered_by(stored)):
                file.unlink()
