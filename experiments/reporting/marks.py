"""How an interval is drawn, in reports and sweeps alike."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rlamech.experiments.reporting.figures import GREY


def shown_regret(interval: dict[str, Any]) -> float:
    """An estimate that may be noise is not drawn as a gain."""
    return interval["estimate"] if interval["lower"] > 0 else 0.0


def draw_interval(
    axes: Axes,
    place: float,
    interval: dict[str, Any],
    colour: str,
    *,
    is_regret: bool,
    is_upright: bool = False,
    marker: str = "o",
) -> None:
    """A dot on a band between its bounds. With no upper bound, the band ends at the dot."""

    def draw(values: list[float], **style: Any) -> None:
        places = [place] * len(values)
        x, y = (places, values) if is_upright else (values, places)
        axes.plot(x, y, color=colour, clip_on=False, **style)

    centre = shown_regret(interval) if is_regret else interval["estimate"]
    lower, upper = interval["lower"], interval["upper"]
    band = [lower, centre if upper is None else upper]
    draw(band, linewidth=5, alpha=0.3, solid_capstyle="butt")
    if is_regret and upper is not None:
        cap = "_" if is_upright else "|"
        draw([upper], marker=cap, markersize=12, markeredgewidth=1.5, zorder=4)
    fill = "white" if is_regret and lower <= 0 else colour
    draw([centre], marker=marker, markersize=6.5, markerfacecolor=fill, zorder=3)


def regret_key(intervals: list[dict[str, Any]], *, is_upright: bool = False) -> list[Line2D]:
    """Legend entries for the marks that these intervals of regret use."""
    style: dict[str, Any] = {"color": GREY, "linestyle": "none"}
    key = []
    if any(interval["lower"] > 0 for interval in intervals):
        key.append(Line2D([], [], marker="o", label="gain found", **style))
    if any(interval["lower"] <= 0 for interval in intervals):
        key.append(Line2D([], [], marker="o", mfc="white", label="none found", **style))
    if any(interval["upper"] is not None for interval in intervals):
        cap = "_" if is_upright else "|"
        key.append(Line2D([], [], marker=cap, ms=10, mew=1.5, label="upper bound", **style))
    return key


def shortened(text: str, most: int = 24) -> str:
    """A label that leaves room for the plot. Both ends are kept, as names often differ late."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
