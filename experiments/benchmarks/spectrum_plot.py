"""The plot of docs/spectrum.md."""

from pathlib import Path
from typing import Any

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
_PUBLISHED_REVENUE = {"MLHCA": 79.0}
_SAMPLINGS = {"leverage": "The paper's sampling", "adaptive": "Adaptive"}
_LINEAR_LOSS = 0.01  # below this, the scale is not logarithmic


def save_spectrum_plot(figures: dict[str, Any], path: Path) -> None:
    figure, (loss, revenue, regret) = new_figure(1, 3, size=(9.6, 3.7), sharex=True)
    for place, (sampling, name) in enumerate(_SAMPLINGS.items()):
        for is_wrong, prior in enumerate(("right", "wrong")):
            setting = ("lsvm", sampling, prior)
            rows = [
                r for r in figures["rows"] if (r["model"], r["sampling"], r["prior"]) == setting
            ]
            queries = [row["queries"] + 2 * place + is_wrong - 1.5 for row in rows]  # set apart
            style = {"color": COLOURS[1 - place], "marker": "o", "markersize": 4, "linewidth": 1.4}
            style |= {"linestyle": "--", "markerfacecolor": "white"} if is_wrong else {}
            errors = [2 * row["loss_error"] for row in rows]
            label = f"{name}, {prior} prior"
            loss.errorbar(queries, [row["loss"] for row in rows], errors, label=label, **style)
            revenue.plot(queries, [row["revenue"] for row in rows], **style)
            errors = [2 * (row["regret"]["standard_error"] or 0.0) for row in rows]
            regret.errorbar(queries, [row["regret"]["estimate"] for row in rows], errors, **style)
            if sampling == "adaptive":
                label = "" if is_wrong else "Adaptive: the most that a lie could gain"
                caps = style | {"marker": "v", "linestyle": "none", "markersize": 6}
                regret.plot(queries, [row["headroom"] for row in rows], label=label, **caps)
    for axes, published in ((loss, _PUBLISHED_LOSS), (revenue, _PUBLISHED_REVENUE)):
        label = "Published, no prior" if axes is loss else ""
        heights = list(published.values())
        axes.plot([100] * len(heights), heights, "D", color=GREY, markersize=4, label=label)
        for name, value in published.items():
            axes.annotate(name, (105, value), va="center", fontsize=8, color=GREY)
    loss.set_yscale("symlog", linthresh=_LINEAR_LOSS, linscale=0.5)
    loss.set_yticks([0, 0.01, 0.1, 1, 10], ["0", "0.01", "0.1", "1", "10"])
    loss.set(ylabel="Efficiency loss (%)", ylim=(-0.002, 40), xlim=(12, 128), xticks=[20, 50, 100])
    revenue.set(ylabel="Revenue (% of the most welfare)")
    regret.set(ylabel="Mean gain of the best lie found")
    for axes in (loss, revenue, regret):
        axes.set_xlabel("Queries for each bidder, in LSVM")
    figure.legend(loc="outside upper center", ncols=3)
    save_figure(figure, path)
