"""What a sweep returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rlamech.experiments.results.summary import (
    number,
    paragraph,
    range_phrase,
    rate_phrase,
    regret_phrase,
)
from rlamech.experiments.showing import Shown
from rlamech.experiments.sweeping.grid import value_phrase
from rlamech.experiments.sweeping.output import row_interval
from rlamech.experiments.terminal import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PRINTED_CELLS = 60
_AUDITED = ("mean regret", "revenue if truthful", "efficiency", "overcharged")
_PLAYED = ("revenue in that play", "if truthful", "efficiency", "mean regret")
_SIMULATED = ("learned revenue", "if truthful", "efficiency", "final play, at its worst")


class SweepResult(Shown, dict[str, Any]):
    """The content of sweep.json."""

    def summary(self) -> str:
        keys, rows = [*self["keys"], "seed"], self["cells"]
        headings, cells = (
            (_SIMULATED, _simulated) if self.get("simulated") else (_AUDITED, _audited)
        )
        if self.get("strategies"):
            headings, cells = _PLAYED, _played
        lines = [[*keys, *headings]]
        for row in rows[:MAX_PRINTED_CELLS]:
            found = cells(row) if row["status"] == "done" else ["failed", "", "", ""]
            lines.append([*(printable(value_phrase(row[key])) for key in keys), *found])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        more = len(rows) - MAX_PRINTED_CELLS
        if more > 0:
            text.append(f"... and {more:,} more cells")
        for doubt in list(dict.fromkeys(filter(None, (row.get("doubt") for row in rows))))[:3]:
            text.append(paragraph(f"Warning: some verdicts are not sound, since {doubt}."))
        warnings = dict.fromkeys(row.get("warnings") for row in rows if not row.get("doubt"))
        text += map(paragraph, list(filter(None, warnings))[:3])
        if cells is _audited and any(row["found"] for row in rows):
            text.append(
                paragraph(
                    "Revenue and efficiency assume the truth, and so are no forecast where lying "
                    "pays. --play equilibrium estimates them once bidders adapt."
                )
            )
        return "\n".join(text)

    def _rows(self) -> list[dict[str, Any]]:
        return self["cells"]

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.sweeping.plots import sweep_charts

        return sweep_charts(self)


def _audited(row: Mapping[str, Any]) -> list[str]:
    has_verdict = row["found"] or not row.get("doubt")
    regret = regret_phrase(row_interval(row, "mean_regret")) if has_verdict else "no verdict"
    return [regret, number(row["revenue"]), _efficiency(row), rate_phrase(row["ir_violation_rate"])]


def _played(row: Mapping[str, Any]) -> list[str]:
    regret = _audited(row)[0]
    if row["equilibrium"]:
        regret = f"{'not settled' if row['equilibrium'] == 'unsettled' else 'settled'}: {regret}"
    revenue = range_phrase(row_interval(row, "strategic_revenue"))
    return [revenue, number(row["revenue"]), _efficiency(row, "strategic_efficiency"), regret]


def _simulated(row: Mapping[str, Any]) -> list[str]:
    interval = row_interval(row, "revenue")
    revenue = number(interval.estimate) if interval.upper is None else range_phrase(interval)
    play = f"{row['play']}, regret {number(row['mean_regret'])}" if row["play"] else "not audited"
    play += "; not settled" * row["is_drifting"]
    return [revenue, number(row["truthful_revenue"]), _efficiency(row), play]


def _efficiency(row: Mapping[str, Any], column: str = "efficiency") -> str:
    return "" if row[column] is None else f"{row[column]:.1%}"
