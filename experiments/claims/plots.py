"""Plots of the paper's claims: recovery against queries, robustness against ζ, and all."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.elicitation.archetypes import FAMILIES
from rlamech.elicitation.sampled import QueryProtocol
from rlamech.experiments.claims.recovery import recovery_errors
from rlamech.experiments.claims.settings import Trial, near_reserve, twin_types
from rlamech.experiments.claims.theorems import computed
from rlamech.experiments.plotting import COLOURS, GREY, new_figure
from rlamech.io.storage import atomic_file

_QUERIES = (8, 16, 32, 64, 128, 256, 512)
_ERRORS = np.logspace(-8, -3, 6).tolist()
_BLUE, _ORANGE = COLOURS[:2]
ROWS, RANK, ERROR, TRIALS = 10_000, 4, 0.01, 400


def draw_plots(folder: Path, seed: int) -> None:
    for name, figure in (("recovery", _recovery(seed)), ("robustness", _robustness())):
        with atomic_file(folder / f"{name}.png") as file:
            FigureCanvasAgg(figure).print_png(file)


def claims_chart(claims: Sequence[dict[str, Any]]) -> Figure:
    """Plot each measurement against its bound. Figures too near 0 stand at the edge."""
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
            uniform = median_errors(family, norm, "uniform", _QUERIES, seed)
            lewis = median_errors(family, norm, "lewis", _QUERIES, seed)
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
        found = robustness(build, _ERRORS)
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


def median_errors(
    family: str, norm: int, sampling: Literal["lewis", "uniform"], queries: Sequence[int], seed: int
) -> Floats:
    """Return the median ‖Q(t) − z‖_p for each number of queries, on one family of archetypes.

    The error is Gaussian in every entry, scaled to ‖e‖_p = ε.
    """
    rng = stream(seed, "curve", family)
    archetypes = FAMILIES[family](ROWS, RANK, rng)
    error = rng.standard_normal(ROWS)
    error *= ERROR / np.linalg.norm(error, norm)
    protocols = [QueryProtocol(archetypes, norm, count, sampling=sampling) for count in queries]
    latent = np.full(RANK, 0.5)
    return np.array([np.median(recovery_errors(p, latent, error, TRIALS, rng)) for p in protocols])


def robustness(build: Callable[[float], Trial], errors: Sequence[float]) -> dict[str, Floats]:
    """Compute exact regret and revenue loss with their bounds, for each model error ε."""
    trials = [build(error) for error in errors]
    outcomes = [computed(trial) for trial in trials]
    return {
        "zeta": np.array([trial.guarantee.zeta for trial in trials]),
        "regret": np.array([outcome.regret.estimate for outcome in outcomes]),
        "regret bound": np.array([trial.guarantee.eta for trial in trials]),
        "regret trivial": np.array([trial.market.largest_value for trial in trials]),
        "revenue": np.array([outcome.revenue_lost.estimate for outcome in outcomes]),
        "revenue bound": np.array([trial.guarantee.revenue_loss for trial in trials]),
        "revenue trivial": np.array([trial.base_revenue for trial in trials]),
    }
