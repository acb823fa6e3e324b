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
    place: int, settings: Mapping[str, Any], seed: int, outcome: Outcome
) -> dict[str, Any]:
    """Return a cell's row. Its folder is named for its contents, so no table can confuse two."""
    figures, name, error = None, None, None
    if isinstance(outcome, Failure):
        error = outcome.message
    else:
        figures = parse(Figures, json.loads(outcome.figures))
        name = f"{place:04}-{hashlib.sha256(outcome.figures.encode()).hexdigest()[:8]}"
    return {
        **settings,
        "seed": seed,
        "status": "failed" if figures is None else "done",
        **{column: _look_up(figures, dotted) for column, dotted in _COLUMNS.items()},
        "doubt": figures and ("; ".join(figures.doubts) or None),
        "cell": name,
        "error": error,
    }


def row_interval(row: Mapping[str, Any], name: str) -> Interval:
    """Return the quantity `name` of a row. One that has no bounds is a single point."""
    return Interval(row[name], row.get(f"{name}_lower", row[name]), row.get(f"{name}_upper"))


def save_sweep(out: Path, table: dict[str, Any], outcomes: Sequence[Outcome]) -> None:
    """Write new results, then the tables that name them, and only then remove old results."""
    rows = table["cells"]
    for row, outcome in zip(rows, outcomes, strict=True):
        if not isinstance(outcome, Failure):
            write_json(out / "cells" / row["cell"] / "result.json", json.loads(outcome.figures))
    write_csv(out / "sweep.csv", [{**row, "format": SWEEP_FORMAT} for row in rows])
    write_json(out / "sweep.json", table)
    current = {row["cell"] for row in rows}
    for folder in list(out.glob("cells/*/")):
        if _CELL_FOLDER.fullmatch(folder.name) and folder.name not in current:
            for name in ("result.json", "report.html"):
                (folder / name).unlink(missing_ok=True)
            with suppress(OSError):  # the user has put files of her own there
                folder.rmdir()


def _look_up(figures: Any, dotted: str) -> Any:
    for key in dotted.split("."):
        figures = None if figures is None else getattr(figures, key)
    return figures
