"""What a sweep returns."""

from typing import TYPE_CHECKING, Any

from rlamech.experiments.results.summary import number, paragraph, rate_phrase, regret_phrase
from rlamech.experiments.showing import Shown
from rlamech.experiments.sweeping.grid import value_phrase
from rlamech.experiments.sweeping.output import row_interval
from rlamech.experiments.terminal import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PRINTED_CELLS = 60


class SweepResult(Shown, dict[str, Any]):
    """The content of sweep.json."""

    def summary(self) -> str:
        keys, rows = [*self["keys"], "seed"], self["cells"]
        lines = [[*keys, "mean regret", "revenue", "efficiency", "overcharged"]]
        for row in rows[:MAX_PRINTED_CELLS]:
            found = ["failed", "", "", ""]
            if row["status"] == "done":
                found = [
                    "no verdict"
                    if row.get("doubt") and not row["found"]
                    else regret_phrase(row_interval(row, "mean_regret")),
                    number(row["revenue"]),
                    "" if row["efficiency"] is None else f"{row['efficiency']:.1%}",
                    rate_phrase(row["ir_violation_rate"]),
                ]
            lines.append([*(printable(value_phrase(row[key])) for key in keys), *found])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        more = len(rows) - MAX_PRINTED_CELLS
        if more > 0:
            text.append(f"... and {more:,} more cells")
        for doubt in list(dict.fromkeys(filter(None, (row.get("doubt") for row in rows))))[:3]:
            text.append(paragraph(f"Warning: some verdicts are not sound, since {doubt}."))
        return "\n".join(text)

    def _rows(self) -> list[dict[str, Any]]:
        return self["cells"]

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.sweeping.plots import sweep_charts

        return sweep_charts(self)
