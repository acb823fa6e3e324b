"""The plot of the spectrum benchmark."""

from pathlib import Path
from typing import Any

from rlamech.experiments.benchmarks.spectrum import ERRORS
from rlamech.experiments.plotting import COLOURS, GREY, new_figure, save_figure

# LSVM at 100 queries, with no prior: Soumalias et al., ICML 2025, arXiv 2411.09355.
_PUBLISHED_LOSS = {
    "CCA": 17.44,
    "ML-CCA": 8.36,
    "NN": 2.91,
    "MVNN": 0.70,
    "BOCA": 0.39,
    "MLHCA": 0.04,
}
_SELLERS = {
    "leverage": "The paper's sampling",
    "narrow": "Adaptive, never widening",
    "adaptive": "Adaptive",
}
_LINEAR_LOSS = 0.01  # below this, the scale is not logarithmic


def save_spectrum_plot(figures: dict[str, Any], path: Path) -> None:
    figure, panels = new_figure(1, 3, size=(9.6, 3.9), sharex=True, sharey=True)
    by_line: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in figures["rows"]:
        if row["model"] == "lsvm":
            by_line.setdefault((row["seller"], row["error"]), []).append(row)
    for axes, (seller, title) in zip(panels, _SELLERS.items(), strict=True):
        for place, error in enumerate(ERRORS):
            rows = by_line[seller, error]
            axes.errorbar(
                [row["queries"] + place - 1.5 for row in rows],  # set apart
                [row["loss"] for row in rows],
                [2 * row["loss_error"] for row in rows],
                label=f"Error in the prior: {error}" if axes is panels[0] else "",
                color=COLOURS[place],
                marker="os^v"[place],
                markersize=4,
                linewidth=1.4,
            )
        axes.set(title=title, xlabel="Queries for each bidder, in LSVM")
    last, losses = panels[-1], list(_PUBLISHED_LOSS.values())
    last.plot([100] * len(losses), losses, "D", color=GREY, ms=4, label="Published, no prior")
    for name, loss in _PUBLISHED_LOSS.items():
        last.annotate(name, (105, loss), va="center", fontsize=8, color=GREY)
    last.set_yscale("symlog", linthresh=_LINEAR_LOSS, linscale=0.5)
    last.set_yticks([0, 0.01, 0.1, 1, 10], ["0", "0.01", "0.1", "1", "10"])
    last.set(ylim=(-0.002, 40), xlim=(12, 130), xticks=[20, 50, 100])
    panels[0].set(ylabel="Efficiency loss (%)")
    figure.legend(loc="outside upper center", ncols=3)
    save_figure(figure, path)
