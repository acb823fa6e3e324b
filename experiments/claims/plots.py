"""The two figures of docs/paper.md, and one of the claims."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rlamech.experiments.claims import curves
from rlamech.experiments.claims.settings import near_reserve, twin_types
from rlamech.experiments.plotting import GREY, new_figure
from rlamech.io.storage import atomic_file

_QUERIES = (8, 16, 32, 64, 128, 256, 512)
_ERRORS = np.logspace(-8, -3, 6).tolist()
_BLUE, _ORANGE = "#0072b2", "#d55e00"


def draw_plots(folder: Path, seed: int) -> None:
    for name, figure in (("recovery", _recovery(seed)), ("robustness", _robustness())):
        with atomic_file(folder / f"{name}.png") as file:
            FigureCanvasAgg(figure).print_png(file)


def claims_chart(claims: Sequence[dict[str, Any]]) -> Figure:
    """A claim holds below the diagonal. Figures too small to tell from 0 stand at the edge."""
    figure, axes = new_figure(size=(4.6, 3.6))
    for verdict, marker in (("holds", "o"), ("fails", "X"), ("vacuous", "s")):
        rows = [(row["bound"], row["measured"]) for row in claims if row["verdict"] == verdict]
        axes.loglog(*np.reshape(rows, (-1, 2)).T.clip(1e-8), marker, markersize=4, label=verdict)
    axes.axline((1, 1), (2, 2), color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="The paper's bound", ylabel="Measured")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend()
    return figure


def _recovery(seed: int) -> Figure:
    figure = Figure((9, 3.2), 90, layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for norm, axes in enumerate(panels, 1):
        for family, line in (("spiked", "-"), ("topics", "--")):
            uniform = curves.median_errors(family, norm, "uniform", _QUERIES, seed)
            lewis = curves.median_errors(family, norm, "lewis", _QUERIES, seed)
            axes.loglog(_QUERIES, uniform, f"s{line}", color=_ORANGE, label=f"{family}: uniform")
            axes.loglog(_QUERIES, lewis, f".{line}", color=_BLUE, label=f"{family}: Lewis")
        axes.set(title=f"p = {norm}", xlabel="queries")
        axes.set_xticks(_QUERIES[::2], map(str, _QUERIES[::2]))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("median of $\\|Q(t) - z\\|_p$")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _robustness() -> Figure:
    figure = Figure((9, 3.8), 90, layout="constrained")
    panels = dict(zip(("regret", "revenue"), figure.subplots(1, 2), strict=True))
    for market, build, colour in (
        ("optimal BIC", twin_types, _BLUE),
        ("reserve", near_reserve, _ORANGE),
    ):
        found = curves.robustness(build, _ERRORS)
        for name, axes in panels.items():
            for key, style, label in (
                (name, "o-", "measured"),
                (f"{name} bound", "--", "bound"),
                (f"{name} trivial", ":", "trivial bound"),
            ):
                axes.loglog(
                    found["zeta"], found[key], style, color=colour, label=f"{market}: {label}"
                )
    for axes, title in zip(panels.values(), ("Max regret", "Revenue lost"), strict=True):
        axes.set(title=title, xlabel="ζ")
        axes.grid(alpha=0.3)
    figure.legend(*panels["regret"].get_legend_handles_labels(), loc="outside right center")
    return figure
