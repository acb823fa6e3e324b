"""The result of tuning: how the final audit bears on each limit, and the files that are written."""

import copy
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.experiments.auditing.budget import plan_budget
from rlamech.experiments.auditing.identity import versions
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.results.reporting.cells import write_csv
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.showing import Shown
from rlamech.experiments.tuning.frontier import frontier_chart, frontier_rows
from rlamech.experiments.tuning.summary import summarise
from rlamech.experiments.tuning.tasks import limited_regret
from rlamech.experiments.tuning.trials import Limits, Trial
from rlamech.io.model import Model
from rlamech.io.storage import require_writable
from rlamech.scenario.description import UNSAVABLE, Scenario, assemble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TUNE_FORMAT = 1
_NEAREST = 3
_NOTABLE_GAIN = 0.02  # of revenue, for which a choice outside the limits is shown


class TuneResult(Shown):
    """docs/reference/files.md describes every key of `to_dict()`."""

    def __init__(self, figures: dict[str, Any], scenario: Scenario | None) -> None:
        self._figures = figures
        self.scenario = scenario  # the winner; None if nothing meets the limits

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._figures)

    def summary(self) -> str:
        """Return the result in plain words, as the command line prints it."""
        return summarise(self._figures)

    def save(self, path: str | Path) -> None:
        """Write the winner, if there is one, and beside it the frontier's table and plot."""
        from rlamech.experiments.plotting import save_figure

        if self.scenario is not None:
            self.scenario.save(path)
        table, plot = frontier_paths(Path(path))
        write_csv(table, self._rows())
        save_figure(self._charts()["frontier"], plot)

    def _rows(self) -> list[dict[str, Any]]:
        return self._figures["trials"]

    def _charts(self) -> dict[str, "Figure"]:
        return {"frontier": frontier_chart(self._figures["trials"], self._figures["limits"])}


def frontier_paths(out: Path) -> tuple[Path, Path]:
    return out.with_suffix(".frontier.csv"), out.with_suffix(".frontier.png")


def require_savable(out: Path, scenario: Scenario, models: Sequence[str | Path | Model]) -> None:
    """Fail now, and not after the search."""
    files = models or [section.file for section in scenario._keys.model]
    if any(isinstance(file, Model) for file in files) or scenario._keys.has_objects:
        raise InputError(f"out: {UNSAVABLE}")
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"out: {out} must name a .toml file, for the tuned scenario")
    require_writable(out)


def describe_run(
    seed: int,
    limits: Limits,
    rivals: str | None,
    trials: Sequence[Trial],
    tuned: Scenario | None,
    audited: AuditResult | None,
    notes: Sequence[str],
) -> dict[str, Any]:
    """Return the result as plain data. `trials` run from best to worst."""
    rows = frontier_rows(trials, limits, has_winner=tuned is not None)
    figures: dict[str, Any] = {
        "format": TUNE_FORMAT,
        "seed": seed,
        "limits": asdict(limits),
        "rivals": rivals,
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
        figures["verdicts"] = verdicts(limits, audit, assemble(tuned).market, rivals)
    return figures


def verdicts(
    limits: Limits, audit: dict[str, Any], market: Market, rivals: str | None = None
) -> dict[str, str]:
    """Say of each limit "met" or "exceeded" where that is proved, or else "below" or "above".

    Limits are about new users, so a sample of held-out users proves only what their intervals do.
    """
    users, regret = audit["new_users"], limited_regret(audit, rivals == "recognised")
    rate = audit["ir"]["violation_rate"]
    if market.may_decline:
        violations = {"estimate": rate, "lower": rate, "upper": rate}
    elif users:
        violations = users["ir_violation_rate"]
    else:
        auctions = plan_budget(market, {}, audit["budget"]).play // 2
        violations = _simulated_rate(rate, auctions)
    if rate > 0 and not limits.ir_violation:  # one overcharged bidder is proof
        violations = {**violations, "lower": rate}
    found = {
        "queries": "met" if audit["queries"] <= limits.queries else "exceeded",
        "ir_violation": _verdict(violations, limits.ir_violation),
        "regret": _verdict(regret, limits.regret),
    }
    if limits.welfare:
        found["welfare"] = _floor_verdict(audit, limits.welfare)
    return found


def _floor_verdict(audit: dict[str, Any], floor: float) -> str:
    """Judge the share of welfare lost, so that the words mean the same as for other limits."""
    if (efficiency := (audit["new_users"] or audit)["efficiency"]) is None:
        return "above"
    ends = {"estimate": "estimate", "lower": "upper", "upper": "lower"}
    return _verdict({end: 1 - efficiency[other] for end, other in ends.items()}, 1 - floor)


def _simulated_rate(rate: float, auctions: int) -> dict[str, float]:
    """Return Chernoff's bounds on the mean of independent shares."""
    surprise = math.log(1 / RISK) / max(auctions, 1)
    reach = math.sqrt(2 * rate * surprise)
    return {"estimate": rate, "lower": rate - reach, "upper": rate + reach + 2 * surprise}


def _verdict(interval: dict[str, Any], limit: float) -> str:
    if interval["lower"] > limit:
        return "exceeded"
    if interval["upper"] is not None and interval["upper"] <= limit:
        return "met"
    return "below" if interval["estimate"] <= limit else "above"
