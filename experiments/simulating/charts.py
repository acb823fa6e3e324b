"""The curves of a simulation, each beside truthful play."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from rlamech.experiments.plotting import COLOURS, GREY, new_figure
from rlamech.experiments.simulating.curves import TRUTHFUL

Rows = Sequence[Mapping[str, Any]]


def simulation_charts(data: Mapping[str, Any], most_seats: int) -> dict[str, Figure]:
    rows, seats = data["curves"], range(min(len(data["learners"]), most_seats))
    charts = {"revenue": _curves(rows, {"revenue": "Learners"}, "Revenue of one auction")}
    if any("efficiency" in row for row in rows):
        charts["efficiency"] = _curves(rows, {"efficiency": "Learners"}, "Efficiency")
        (axes,) = charts["efficiency"].axes
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        low, high = axes.get_ylim()
        axes.set_ylim(low, min(high, 1 + (1 - low) / 20))
    else:
        charts["welfare"] = _curves(rows, {"welfare": "Learners"}, "Welfare of one auction")
    charts["bids"] = _curves(rows, {f"bid_{i}": f"Bidder {i}" for i in seats}, "Mean bid")
    return charts | {"runs": _runs(data)}


def _curves(rows: Rows, labels: Mapping[str, str], quantity: str) -> Figure:
    def column(name: str) -> np.ndarray:
        return np.array([row.get(name) for row in rows], dtype=float)

    figure, axes = new_figure()
    rounds, marker = column("round"), "o" if len(rows) == 1 else None
    for (name, label), colour in zip(labels.items(), COLOURS, strict=False):
        band = column(f"{name}_lower"), column(f"{name}_upper")
        axes.fill_between(rounds, *band, color=colour, alpha=0.2, linewidth=0)
        axes.plot(rounds, column(name), color=colour, label=label, marker=marker)
        shade = colour if len(labels) > 1 else GREY
        axes.plot(rounds, column(TRUTHFUL + name), "--", color=shade, linewidth=1, marker=marker)
    truth = Line2D([], [], color=GREY, linestyle="--", linewidth=1, label="Truthful")
    handles = [*axes.get_legend_handles_labels()[0], truth]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, fontsize="small")
    axes.set(xlabel="Auctions played", ylabel=quantity, xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return figure


def _runs(data: Mapping[str, Any]) -> Figure:
    figure, axes = new_figure()
    revenues, audited = np.array(data["revenue_by_run"]), [row["run"] for row in data["audits"]]
    places = revenues.argsort(kind="stable").argsort() + 1
    axes.plot(places, revenues, "o", markersize=4, label="A run")
    if audited:
        marks = {"markersize": 10, "markerfacecolor": "none", "label": "Audited"}
        axes.plot(places[audited], revenues[audited], "o", **marks)
    truthful = data["truthful"]["revenue"]["estimate"]
    axes.axhline(truthful, color=GREY, linestyle="--", linewidth=1, label="Truthful")
    figure.legend(loc="outside upper center", ncols=3, fontsize="small")
    axes.set(xlabel="Runs, in order of revenue", ylabel="Revenue in the last tenth")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
