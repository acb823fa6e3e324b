"""The table of a sweep, and its folder."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rlamech.experiments.results.figures import Figures, Interval, parse
from rlamech.experiments.results.reporting.cells import write_csv
from rlamech.experiments.results.summary import played_revenue
from rlamech.experiments.simulating.result import SimulationResult
from rlamech.experiments.sweeping.cell import Failure, Outcome
from rlamech.io.storage import write_json

SWEEP_FORMAT = 1
_CELL_FOLDER = re.compile(r"\d{4}-[0-9a-f]{8}")
_INTERVALS = {
    "mean_regret": "regret.mean",
    "max_regret": "regret.max",
    "revenue": "revenue",
    "welfare": "welfare",
    "full_information_revenue": "full_information_revenue",
}
_SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper"}
# Each measured column, and where a result holds it.
_COLUMNS = {
    "found": "regret.found",
    **{
        name + suffix: f"{place}.{end}"
        for name, place in _INTERVALS.items()
        for end, suffix in _SUFFIXES.items()
    },
    "ir_violation_rate": "ir.violation_rate",
    "ir_worst": "ir.worst",
    "queries": "queries",
    "auctions": "auctions",
    **{f"theory_{name}": f"theory.{name}" for name in ("eta", "mu", "vacuous", "constants_used")},
    **{f"efficiency{suffix}": f"efficiency.{end}" for end, suffix in _SUFFIXES.items()},
    "deficit_rate": "budget_balance.deficit_rate",
    **{name: f"regret.{name}" for name in ("notion", "coalition", "identities")},
}


def cell_row(
    place: int,
    settings: Mapping[str, Any],
    seed: int,
    outcome: Outcome,
    is_simulated: bool,
    is_played: bool,
) -> dict[str, Any]:
    """Return a cell's row. Its folder is named for its contents, so no table can confuse two."""
    data, name, error = None, None, None
    if isinstance(outcome, Failure):
        error = outcome.message
    else:
        data = json.loads(outcome.figures)
        name = f"{place:04}-{hashlib.sha256(outcome.figures.encode()).hexdigest()[:8]}"
    return {
        **settings,
        "seed": seed,
        "status": "failed" if data is None else "done",
        **(_of_simulation(data) if is_simulated else _of_audit(data, is_played)),
        "cell": name,
        "error": error,
    }


def _of_audit(data: dict[str, Any] | None, is_played: bool) -> dict[str, Any]:
    figures = None if data is None else parse(Figures, data)
    row = {column: _look_up(figures, dotted) for column, dotted in _COLUMNS.items()}
    if is_played:
        revenue = figures and played_revenue(figures)
        for end, suffix in _SUFFIXES.items():
            row[f"strategic_revenue{suffix}"] = _look_up(revenue, end)
        for name in ("welfare", "efficiency"):
            row[f"strategic_{name}"] = _look_up(figures, f"strategic_play.{name}.estimate")
        row["equilibrium"] = _look_up(figures, "equilibrium.status")
    row["warnings"] = figures and (" ".join(figures.warnings) or None)
    return row | {"doubt": figures and ("; ".join(figures.doubts) or None)}


def _of_simulation(data: dict[str, Any] | None) -> dict[str, Any]:
    """Regret is that of the audited run in which it is highest."""
    audits = data["audits"] if data else []
    worst: dict[str, Any] = max(audits, key=lambda row: row["mean_regret"]["estimate"], default={})
    figures = {name: worst.get(name) for name in ("mean_regret", "max_regret")}
    for name in ("revenue", "welfare", "efficiency"):
        figures[name] = data and data["learned"][name]
        figures[f"truthful_{name}"] = data and data["truthful"][name]
    row = {
        name + suffix: figure and figure[end]
        for name, figure in figures.items()
        for end, suffix in _SUFFIXES.items()
    }
    return row | {"play": worst.get("status"), "is_drifting": data and data["is_drifting"]}


def row_interval(row: Mapping[str, Any], name: str) -> Interval:
    """Return the quantity `name` of a row. One that has no bounds is a single point."""
    lower = row.get(f"{name}_lower")
    return Interval(row[name], row[name] if lower is None else lower, row.get(f"{name}_upper"))


def save_sweep(out: Path, table: dict[str, Any], outcomes: Sequence[Outcome]) -> None:
    """Write new results, then the tables that name them, and only then remove old results."""
    rows = table["cells"]
    for row, outcome in zip(rows, outcomes, strict=True):
        if isinstance(outcome, Failure):
            continue
        folder, data = out / "cells" / row["cell"], json.loads(outcome.figures)
        if table.get("simulated"):
            SimulationResult(data, {}, {}).save(folder)
        else:
            write_json(folder / "result.json", data)
    write_csv(out / "sweep.csv", [{**row, "format": SWEEP_FORMAT} for row in rows])
    write_json(out / "sweep.json", table)
    current = {row["cell"] for row in rows}
    for folder in list(out.glob("cells/*/")):
        if _CELL_FOLDER.fullmatch(folder.name) and folder.name not in current:
            for name in ("result.json", "report.html", "simulation.json", "curves.csv"):
                (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # the user has put files of her own there
                folder.rmdir()


def _look_up(figures: Any, dotted: str) -> Any:
    for key in dotted.split("."):
        figures = None if figures is None else getattr(figures, key)
    return figures
