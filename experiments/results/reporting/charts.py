"""The plots of a report, and how an interval is drawn in those and in a sweep's.

Each plot is small enough for a phone, or for one column of a paper.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from rlamech.experiments.plotting import COLOURS, GREY, INK, new_figure
from rlamech.experiments.results.figures import (
    Episode,
    Interval,
    LearningPoint,
    RegretPoint,
    Response,
    Start,
    Witness,
)

MARKERS = "osD^vPX"
_WIDTH, _HEIGHT, _LINE = 4.6, 2.9, 0.24  # inches
_MAX_ANSWERS = 150  # drawn for one lie
_ARROWS = 24  # among the half of the types who gain most


def regret_chart(intervals: Mapping[str, Interval], quantity: str) -> Figure:
    """Draw a labelled row for each interval. With no upper bound, it runs off the plot."""
    key = regret_key(list(intervals.values()))
    figure, axes = _rows(list(intervals), quantity, extra_lines=2)
    reach = max(max(shown_regret(each), each.upper or 0.0) for each in intervals.values())
    edge = 1.15 * reach or 1.0
    style: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2, "marker": ">", "markersize": 4}
    for row, interval in enumerate(intervals.values()):
        if interval.upper is None:
            ends = [shown_regret(interval), edge]
            axes.plot(ends, [row, row], color=COLOURS[1], markevery=[1], clip_on=False, **style)
        draw_interval(axes, row, interval, COLOURS[1], is_regret=True)
    if any(interval.upper is None for interval in intervals.values()):
        key.append(Line2D([], [], color=GREY, label="no upper bound", **style))
    axes.set_xlim(0, edge)
    if not reach:
        axes.set_xticks([0])
    _legend(figure, key, 2 if len(key) > 3 else 3)
    return figure


def amount_chart(intervals: Mapping[str, Interval], quantity: str) -> Figure:
    """Draw a labelled bar for each estimate, with a whisker between its bounds."""
    figure, axes = _rows(list(intervals), quantity)
    for row, interval in enumerate(intervals.values()):
        axes.barh(row, interval.estimate, height=0.55, color=COLOURS[5])
        axes.plot([interval.lower, interval.upper], [row, row], "|-", color=INK, linewidth=1)
    return figure


def paired_chart(
    series: Mapping[str, Mapping[str, Interval]], quantity: str, from_zero: bool = False
) -> Figure:
    """Draw a labelled row for each key, with an interval from each of two series."""
    figure, axes = _rows(list(next(iter(series.values()))), quantity, extra_lines=2)
    key = []
    styles = zip(series.items(), (COLOURS[0], GREY), MARKERS, (-0.15, 0.15), strict=False)
    for (label, intervals), colour, marker, shift in styles:
        for row, interval in enumerate(intervals.values()):
            draw_interval(axes, row + shift, interval, colour, is_regret=False, marker=marker)
        key.append(Line2D([], [], color=colour, marker=marker, label=label))
    if from_zero:
        axes.axvline(0, color=INK, linewidth=0.8)
    _legend(figure, key, 2)
    return figure


def settling_chart(starts: Sequence[Start]) -> Figure:
    """Plot revenue, efficiency and regret as play settles, with a line for each start."""
    names = ["revenue", "efficiency", "regret"]
    names = [name for name in names if getattr(starts[0].curve[-1], name) is not None]
    figure, panels = new_figure(len(names), size=(_WIDTH, 1.35 * len(names) + 0.9), sharex=True)
    for name, axes in zip(names, panels, strict=True):
        for start, marker in zip(starts, MARKERS, strict=False):
            steps = [point.step for point in start.curve]
            heights = np.array([getattr(point, name) for point in start.curve], float)
            axes.plot(steps, heights, marker=marker, markersize=3, linewidth=1.2, label=start.name)
        axes.set(ylabel=name.capitalize(), xscale="log")
        if name == "efficiency":
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            low = min(axes.dataLim.ymin, 0.99)
            axes.set_ylim(low - (1 - low) / 20, 1 + (1 - low) / 20)
    if all(point.regret > 0 for start in starts for point in start.curve):
        panels[-1].set_yscale("log")
    panels[-1].set(xlabel="Steps of learning", ylabel="Mean regret")
    figure.legend(
        handles=panels[0].lines,
        title="Starting from",
        loc="outside upper center",
        ncols=3,
        fontsize="small",
        title_fontsize="small",
    )
    return figure


def spread_chart(curves: Mapping[str, Sequence[RegretPoint]]) -> Figure:
    """Plot η against μ. A curve with an empty name is not listed in the legend."""
    columns = 2
    figure, axes = _figure_with_legend(sum(map(bool, curves)), columns)
    for (name, curve), marker in zip(curves.items(), cycle(MARKERS)):
        shares, gains = [point.mu for point in curve], [point.eta for point in curve]
        axes.plot(shares, gains, marker=marker, markersize=4, label=shortened(name), clip_on=False)
        if len(curves) == 1:
            axes.fill_between(shares, gains, alpha=0.1)
    axes.set(xlabel="μ: share of types that gain more", ylabel="η: gain", xlim=(0, 1))
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    if any(curves):
        _legend(figure, axes.lines, columns)
    return figure


def learning_chart(curves: Sequence[tuple[str, Sequence[LearningPoint]]]) -> Figure:
    figure, axes = _figure_with_legend(len(curves))
    for (name, curve), marker in zip(curves, cycle(MARKERS)):
        used, gains = [point.auctions for point in curve], [point.gain for point in curve]
        style = {"marker": marker, "markersize": 4, "markevery": max(len(used) // 8, 1)}
        axes.plot(used, gains, linewidth=1.3, label=shortened(name, 14), **style)
    _legend(figure, list(axes.lines))
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Auctions used", ylabel="Gain while training")
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def lies_chart(witnesses: Sequence[Witness], usual: str) -> Figure:
    """Plot each answer against the one that she would have given. Only lies leave the diagonal."""
    figure, axes = _figure_with_legend(len(witnesses) + 1)
    seen = [0.0]
    for place, (lie, marker) in enumerate(zip(witnesses, cycle(MARKERS)), 1):
        step = -(-len(lie.answers) // _MAX_ANSWERS) or 1
        truth, told = lie.truthful_answers[::step], lie.answers[::step]
        size = 7 if len(told) < 10 else 3.5
        axes.plot(truth, told, marker, markersize=size, alpha=0.85, label=f"lie {place}")
        seen += truth + told
    ends = [min(seen), max(seen)]
    axes.plot(ends, ends, "--", color=GREY, linewidth=1, label="no change", zorder=1)
    axes.set(xlabel=f"{usual} answer", ylabel="Answer given")
    _legend(figure, axes.lines)
    return figure


def response_chart(response: Response, noun: str) -> Figure:
    """Plot her best report and its gain against her type, whose numbers are each a `noun`."""
    types, reports, gains = map(np.array, (response.types, response.reports, response.gains))
    if types.shape[1] == 1:
        figure, (above, below) = new_figure(2, size=(_WIDTH, 1.45 * _HEIGHT), sharex=True)
        ends, dots = [types.min(), types.max()], {"color": COLOURS[1], "markersize": 3}
        above.plot(ends, ends, "--", color=GREY, linewidth=1, label="the truth")
        above.plot(types, reports, "o", label="best response found", **dots)
        above.set(ylabel="Her bid")
        below.axhline(0, color=GREY, linewidth=0.8)
        below.plot(types, gains, "o", **dots)
        below.set(xlabel=f"Her {noun}", ylabel="Gain")
        _legend(figure, above.lines, 2)
        return figure
    figure, axes = new_figure(size=(_WIDTH, 1.35 * _HEIGHT))
    dots = axes.scatter(*types.T, c=np.maximum(gains, 0), s=26, cmap="viridis", vmin=0, zorder=2)
    for row in np.argsort(-gains)[:: max(len(gains) // (2 * _ARROWS), 1)][:_ARROWS]:
        style = {"arrowstyle": "->", "color": COLOURS[1], "linewidth": 1, "shrinkB": 0}
        axes.annotate("", reports[row], types[row], arrowprops=style)
        axes.update_datalim([reports[row]])
    axes.autoscale_view()
    axes.set(xlabel=f"Her {noun} 0", ylabel=f"Her {noun} 1")
    figure.colorbar(dots, label="Gain")
    _legend(figure, [Line2D([], [], color=COLOURS[1], label="from her type to her best bid")])
    return figure


def plan_chart(episodes: Sequence[Episode], usual: str) -> Figure:
    """Plot her bid turn by turn, with a line for each episode. Of several numbers, it is the one
    that changes most."""
    figure, axes = _figure_with_legend(2)
    place, entry = _most_changed(episodes)
    for episode in episodes:
        turns = [turn for turn in episode.turns if turn.place == place]
        bids, usuals = ([getattr(t, name)[entry] for t in turns] for name in ("bid", "usual"))
        times = [turn.turn for turn in turns]
        (grey,) = axes.plot(times, usuals, "x--", color=GREY, linewidth=0.8, alpha=0.4)
        (line,) = axes.plot(times, bids, "o-", color=COLOURS[1], ms=3, linewidth=0.8, alpha=0.5)
    axes.set(xlabel="Turn", ylabel=_bid_label(episodes, entry))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    line.set_label("her plan, in one episode")
    grey.set_label(f"{usual.lower()} bid")
    _legend(figure, [line, grey])
    return figure


def reply_chart(episodes: Sequence[Episode]) -> Figure | None:
    """Plot her bid against the number shown that explains it best. Flags are left out."""
    place, entry = _most_changed(episodes)
    turns = [t for episode in episodes for t in episode.turns if t.place == place and t.shown]
    bids, width = (
        np.array([t.bid[entry] for t in turns]),
        min((len(t.shown) for t in turns), default=0),
    )
    columns = {i: np.array([turn.shown[i] for turn in turns]) for i in range(width)}
    varied = {i: column for i, column in columns.items() if len(set(column)) > 3}
    if not (varied and np.ptp(bids)):
        return None
    best = max(varied, key=lambda i: abs(np.corrcoef(varied[i], bids)[0, 1]))
    figure, axes = new_figure(size=(_WIDTH, _HEIGHT))
    axes.plot(varied[best], bids, "o", color=COLOURS[1], markersize=4, alpha=0.6)
    axes.set(xlabel=f"Number {best + 1} of those just shown", ylabel=_bid_label(episodes, entry))
    return figure


def _most_changed(episodes: Sequence[Episode]) -> tuple[int, int]:
    """Return a place, and an entry of its bid."""
    changes = Counter[tuple[int, int]]()
    for turn in (turn for episode in episodes for turn in episode.turns):
        for entry, (bid, usual) in enumerate(zip(turn.bid, turn.usual, strict=True)):
            changes[turn.place, entry] += abs(bid - usual)  # type: ignore[assignment]
    return changes.most_common(1)[0][0]


def _bid_label(episodes: Sequence[Episode], entry: int) -> str:
    return f"Entry {entry} of her bid" if len(episodes[0].turns[0].bid) > 1 else "Her bid"


def shown_regret(interval: Interval) -> float:
    """Return the gain to draw, which is 0 for an estimate that may be noise."""
    return interval.estimate if interval.lower > 0 else 0.0


def draw_interval(
    axes: Axes,
    place: float,
    interval: Interval,
    colour: str,
    *,
    is_regret: bool,
    is_upright: bool = False,
    marker: str = "o",
) -> None:
    """Draw a dot on a band between its bounds. With no upper bound, the band ends at the dot."""

    def draw(values: list[float], **style: Any) -> None:
        places = [place] * len(values)
        x, y = (places, values) if is_upright else (values, places)
        axes.plot(x, y, color=colour, clip_on=False, **style)

    centre = shown_regret(interval) if is_regret else interval.estimate
    lower, upper = interval.lower, interval.upper
    band = [lower, centre if upper is None else upper]
    draw(band, linewidth=5, alpha=0.3, solid_capstyle="butt")
    if is_regret and upper is not None:
        cap = "_" if is_upright else "|"
        draw([upper], marker=cap, markersize=12, markeredgewidth=1.5, zorder=4)
    fill = "white" if is_regret and lower <= 0 else colour
    draw([centre], marker=marker, markersize=6.5, markerfacecolor=fill, zorder=3)


def regret_key(intervals: list[Interval], *, is_upright: bool = False) -> list[Line2D]:
    """Return legend entries for the marks that these intervals of regret use."""
    style: dict[str, Any] = {"color": GREY, "linestyle": "none"}
    key = []
    if any(interval.lower > 0 for interval in intervals):
        key.append(Line2D([], [], marker="o", label="gain found", **style))
    if any(interval.lower <= 0 for interval in intervals):
        key.append(Line2D([], [], marker="o", mfc="white", label="none found", **style))
    if any(interval.upper is not None for interval in intervals):
        cap = "_" if is_upright else "|"
        key.append(Line2D([], [], marker=cap, ms=10, mew=1.5, label="upper bound", **style))
    return key


def shortened(text: str, most: int = 24) -> str:
    """Cut the middle out of a long label. Both ends are kept, as names often differ late."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _rows(labels: Sequence[str], quantity: str, extra_lines: int = 0) -> tuple[Figure, Any]:
    figure, axes = new_figure(size=(_WIDTH, 0.6 + _LINE * extra_lines + 0.36 * len(labels)))
    axes.set_yticks(range(len(labels)), [shortened(label) for label in labels])
    axes.set(xlabel=quantity, ylim=(len(labels) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0, pad=8)
    axes.grid(False, axis="y")
    axes.locator_params(axis="x", nbins=5)
    return figure, axes


def _figure_with_legend(entries: int, columns: int = 3) -> tuple[Figure, Any]:
    return new_figure(size=(_WIDTH, _HEIGHT + _LINE * (-(-entries // columns) - 1)))


def _legend(figure: Figure, handles: Sequence[Artist], columns: int = 3) -> None:
    labels = [str(handle.get_label()) for handle in handles]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
