"""Each measured quantity against the first key that varies, with a colour for the other keys.

Every seed has its own mark, since bounds cannot be averaged.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from rlamech.experiments.plotting import COLOURS, new_figure, save_figure
from rlamech.experiments.results.reporting.charts import (
    MARKERS,
    draw_interval,
    regret_key,
    shortened,
    shown_regret,
)
from rlamech.experiments.sweeping.grid import settings_phrase, value_phrase
from rlamech.experiments.sweeping.output import row_interval

_QUANTITIES = {
    "mean_regret": "Mean regret",
    "max_regret": "Max regret",
    "revenue": "Revenue, if all are truthful",
    "strategic_revenue": "Revenue, with the strategies",
    "efficiency": "Share of the most possible welfare",
    "ir_violation_rate": "Bidders overcharged",
}
_KINDS = ("png", "pdf")
_MAX_SERIES, _MAX_TICKS = 21, 12

Row = Mapping[str, Any]


def save_plots(folder: Path, table: Mapping[str, Any]) -> None:
    """Replace the plots. Earlier ones go first, so that none stays beside another table."""
    for name, kind in product(_QUANTITIES, _KINDS):
        (folder / f"{name}.{kind}").unlink(missing_ok=True)
    for (name, figure), kind in product(sweep_charts(table).items(), _KINDS):
        save_figure(figure, folder / f"{name}.{kind}")


def sweep_charts(table: Mapping[str, Any]) -> dict[str, Figure]:
    done = [row for row in table["cells"] if row["status"] == "done"]
    known = [name for name in _QUANTITIES if done and all(r.get(name) is not None for r in done)]
    return {name: sweep_chart(table, name) for name in known}


def sweep_chart(table: Mapping[str, Any], quantity: str) -> Figure:
    rows, is_regret = table["cells"], quantity.endswith("_regret")
    varied = [key for key in table["keys"] if len({value_phrase(row[key]) for row in rows}) > 1]
    across, *others = varied or ["seed"]
    series: dict[str, list[Row]] = {}
    for row in rows:
        if row["status"] == "done":
            series.setdefault(settings_phrase({key: row[key] for key in others}), []).append(row)
    shown = dict(list(series.items())[:_MAX_SERIES])
    places, is_scale = _places([row[across] for row in rows])
    gap = min((b - a for a, b in pairwise(sorted(set(places.values())))), default=1.0)
    spread = min(gap / 4, (max(places.values()) - min(places.values())) / 14 or gap)

    figure, axes = new_figure(size=(6.0, 3.6 + 0.22 * len(shown) if others else 3.6))
    key, seeds, drawn = [], table["seeds"], []
    for index, (label, own) in enumerate(shown.items()):
        colour = COLOURS[index % len(COLOURS)]
        marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
        heights: dict[float, list[float]] = {}
        for row in own:
            interval, place = row_interval(row, quantity), places[value_phrase(row[across])]
            slot = (index + (seeds.index(row["seed"]) + 0.5) / len(seeds)) / len(shown)
            nudged = place + spread * (slot - 0.5) if varied else place
            draw_interval(
                axes, nudged, interval, colour, is_regret=is_regret, is_upright=True, marker=marker
            )
            height = shown_regret(interval) if is_regret else interval.estimate
            heights.setdefault(place, []).append(height)
            drawn.append(interval)
        if is_scale and varied:  # through the means over seeds, and broken where cells failed
            line = sorted(set(places.values()))
            means = [fmean(heights.get(place, [float("nan")])) for place in line]
            axes.plot(line, means, color=colour, linewidth=1, alpha=0.6)
        if others:
            key.append(Line2D([], [], color=colour, marker=marker, label=shortened(label, 64)))

    label = _QUANTITIES[quantity]
    if table.get("simulated"):
        label = f"{label.removesuffix(', if all are truthful')}, after learning"
    if table.get("strategies") == ["equilibrium"]:
        is_settled = all(row["equilibrium"] != "unsettled" for row in rows)
        label = label.replace(
            "with the strategies", "in equilibrium" + " (not all settled)" * (not is_settled)
        )
    axes.set(xlabel=across, ylabel=label)
    from_zero = quantity not in ("revenue", "strategic_revenue", "efficiency")
    axes.update_datalim([(place, 0.0) for place in places.values()], updatey=from_zero)
    axes.autoscale_view()
    if not is_scale or len(places) <= _MAX_TICKS:
        labels = [shortened(label, 18) for label in places]
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if len("".join(labels)) > 48 else {}
        axes.set_xticks(list(places.values()), labels, **slant)
    if from_zero:
        axes.set_ylim(bottom=0)
    if quantity in ("ir_violation_rate", "efficiency"):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if left_out := len(rows) - len(drawn):
        why = "failed" if len(shown) == len(series) else "failed or did not fit"
        axes.set_title(f"Not shown: {left_out} of {len(rows)} cells, which {why}", size="small")
    if is_regret:
        marks = regret_key(drawn, is_upright=True)
        if any(interval.upper is None for interval in drawn):
            marks.append(Line2D([], [], linestyle="none", label="no cap: no upper bound"))
        figure.legend(handles=marks, loc="outside upper right", ncols=4, fontsize="x-small")
    if key:
        figure.legend(handles=key, loc="outside lower center")
    return figure


def _places(values: Sequence[Any]) -> tuple[dict[str, float], bool]:
    """Return where each value stands on the axis, and whether that is to scale.

    Numbers that would crowd together, such as 2, 10 and 1000, are spaced evenly in order.
    """
    distinct = {value_phrase(value): value for value in values}
    if all(type(value) in (int, float) for value in values):
        distinct = dict(sorted(distinct.items(), key=lambda entry: entry[1]))
        gaps = [b - a for a, b in pairwise(distinct.values())]
        if len(distinct) > _MAX_TICKS or not gaps or min(gaps) >= sum(gaps) / _MAX_TICKS:
            return distinct, True
    return {label: float(place) for place, label in enumerate(distinct)}, False
