"""Revenue against efficiency, regret, IR violations and queries, as a table and a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rlamech.experiments.tuning.trials import Limits, Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_PANELS = (  # the key, its label, and the factor by which it is shown
    ("regret", "Mean regret", 1),
    ("ir_violation", "IR violations (%)", 100),
    ("queries", "Queries", 1),
)
_EFFICIENCY = ("efficiency", "Efficiency (%)", 100)
_REVENUE_SHOWN = 0.7  # of the best; the table has the rest


def frontier_rows(trials: Sequence[Trial], limits: Limits, has_winner: bool) -> list[Row]:
    """Return a row for each trial, of which the first may be the winner."""
    rows = [trial.to_row() for trial in trials]
    costs = np.array(
        [
            [-row["revenue"], -(row["efficiency"] or 0), *(row[key] for key, _, _ in _PANELS)]
            for row in rows
        ]
    )
    is_deep = np.array([trial.search != "quick" for trial in trials])
    for place, (row, own) in enumerate(zip(rows, costs, strict=True)):
        rivals = costs[is_deep] if is_deep[place] else costs  # a quick search understates regret
        is_beaten = ((rivals <= own).all(axis=1) & (rivals < own).any(axis=1)).any()
        row["on_frontier"] = not is_beaten
        row["within_limits"] = not trials[place].excess(limits)
        row["chosen"] = has_winner and place == 0
    return rows


def frontier_chart(rows: Sequence[Row], limits: dict[str, float]) -> "Figure":
    from rlamech.experiments.plotting import COLOURS, GREY, new_figure

    least = _REVENUE_SHOWN * max(row["revenue"] for row in rows)
    shown = [row for row in rows if row["revenue"] >= least or row["search"] != "quick"]
    beaten = [row for row in shown if not row["on_frontier"]]
    frontier = [row for row in shown if row["on_frontier"]]
    deep = [row for row in shown if row["search"] != "quick"]
    chosen = [row for row in shown if row["chosen"]]
    ring = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.7, "s": 60}
    groups: list[tuple[str, list[Row], dict[str, Any]]] = [
        ("Beaten", beaten, {"color": "#c3cad2", "s": 12}),
        ("Frontier", frontier, {"color": COLOURS[0], "s": 16}),
        ("Searched deeply for lies", deep, ring),
        ("Chosen", chosen, {"color": COLOURS[1], "marker": "*", "s": 90}),
    ]
    has_efficiency = all(row["efficiency"] is not None for row in rows)
    shows = (_EFFICIENCY, *_PANELS) if has_efficiency else _PANELS
    limits = limits | {"efficiency": limits["welfare"]}
    figure, panels = new_figure(1, len(shows), size=(1 + 2.2 * len(shows), 3.0), sharey=True)
    for axes, (key, label, factor) in zip(panels, shows, strict=True):
        for name, members, style in groups:
            if members:
                points = np.array([(factor * row[key], row["revenue"]) for row in members])
                axes.scatter(*points.T, label=name, **style)
        if limits[key] or key != "efficiency":
            axes.axvline(
                factor * limits[key], color=GREY, linestyle="--", linewidth=1, label="Limit"
            )
        axes.set_xlabel(label)
    panels[0].set_ylabel("Revenue on validation users")
    panels[-1].xaxis.get_major_locator().set_params(integer=True)
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure
