"""The result of tuning, and its files."""

import copy
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rlamech.core.errors import InputError
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.running.identity import versions
from rlamech.experiments.showing import Shown
from rlamech.experiments.tuning.frontier import frontier_chart, frontier_rows, save_frontier
from rlamech.experiments.tuning.summary import summarise
from rlamech.experiments.tuning.trials import Limits, Trial
from rlamech.experiments.tuning.verdicts import verdicts
from rlamech.io.model import Model
from rlamech.io.storage import require_writable
from rlamech.scenario.description import UNSAVABLE, Scenario, assemble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TUNE_FORMAT = 1
_NEAREST = 3
_NOTABLE_GAIN = 0.02  # of revenue, for which a choice outside the limits is shown


class TuneResult(Shown):
    """docs/tuning.md describes every key of `to_dict()`."""

    def __init__(self, figures: dict[str, Any], scenario: Scenario | None) -> None:
        self._figures = figures
        self.scenario = scenario  # the winner; None if nothing meets the limits

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._figures)

    def summary(self) -> str:
        """The result in plain words, as the command line prints it."""
        return summarise(self._figures)

    def save(self, path: str | Path) -> None:
        """Write the winner, if there is one, and beside it the frontier's table and plot."""
        if self.scenario is not None:
            self.scenario.save(path)
        save_frontier(self._figures, *frontier_paths(Path(path)))

    def _rows(self) -> list[dict[str, Any]]:
        return self._figures["trials"]

    def _charts(self) -> dict[str, "Figure"]:
        return {"frontier": frontier_chart(self._figures["trials"], self._figures["limits"])}


def frontier_paths(out: Path) -> tuple[Path, Path]:
    return out.with_suffix(".frontier.csv"), out.with_suffix(".frontier.png")


def require_savable(out: Path, scenario: Scenario, models: Sequence[str | Path | Model]) -> None:
    """Fail now, and not after the search."""
    files = models or [section.file for section in scenario._keys.model]
    if any(isinstance(file, Model) for file in files) or scenario._keys.has_function_objects:
        raise InputError(f"out: {UNSAVABLE}")
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"out: {out} must name a .toml file, for the tuned scenario")
    require_writable(out)


def describe_run(
    seed: int,
    limits: Limits,
    trials: Sequence[Trial],
    tuned: Scenario | None,
    audited: AuditResult | None,
    notes: Sequence[str],
) -> dict[str, Any]:
    """`trials` run from best to worst."""
    rows = frontier_rows(trials, limits, has_winner=tuned is not None)
    figures: dict[str, Any] = {
        "format": TUNE_FORMAT,
        "seed": seed,
        "limits": asdict(limits),
        "versions": versions(),
        "choice": None,
        "nearest": rows[:_NEAREST],
        "scenario": None,
        "audit": None,
        "verdicts": None,
        "trials": sorted(rows, key=lambda row: -row["revenue"]),
        "notes": list(notes),
    }
    if tuned is not None and audited is not None:
        audit = audited.to_dict()
        notable = rows[0]["revenue"] + _NOTABLE_GAIN * abs(rows[0]["revenue"])
        richer = [row for row in rows if row["search"] != "quick" and row["revenue"] > notable]
        figures |= {"choice": rows[0], "nearest": richer[:1], "scenario": tuned.to_dict()}
        figures["audit"] = audit
        figures["verdicts"] = verdicts(limits, audit, assemble(tuned).market)
    return figures
