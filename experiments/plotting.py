"""One style for every plot, without pyplot. Text in a plot is shown as it is, never as mathtext."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, NullFormatter, StrMethodFormatter

from rlamech.core.errors import InputError, suggest
from rlamech.experiments.terminal import printable
from rlamech.io.storage import atomic_file

# Okabe and Ito's palette, which stays distinct under every common kind of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
INK, GREY = "#1f2933", "#616e7c"

# Without dates, so that the same figure always gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None},
    "png": {},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
}
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa5b1",
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "text.color": INK,
    "text.parse_math": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "rlamech",
}


class _ShownFigure(Figure):
    """A notebook shows it, whether or not pyplot has been set up."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return figure_bytes(self, "png"), {"width": round(100 * self.get_figwidth())}


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (5.6, 3.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes, as `Figure.subplots(rows, columns, **options)`."""
    with _styled():
        figure = _ShownFigure(figsize=size, layout="constrained")
        return figure, figure.subplots(rows, columns, **options)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a .pdf, .png or .svg file, whole or not at all."""
    content = figure_bytes(figure, path.suffix.removeprefix(".").lower())
    with atomic_file(path) as file:
        file.write(content)


def figure_bytes(figure: Figure, kind: str) -> bytes:
    if kind not in _METADATA:
        raise InputError(f"a plot cannot be saved as {kind!r}. {suggest(kind, _METADATA)}")
    content = io.BytesIO()
    with _styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        _make_plain(figure)
        figure.savefig(content, format=kind, metadata=_METADATA[kind])
    return content.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def _make_plain(figure: Figure) -> None:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):  # which writes mathtext
                axis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                axis.set_minor_formatter(NullFormatter())
        if legend := axes.get_legend():
            legend.set_frame_on(False)
    for legend in figure.legends:
        legend.set_frame_on(False)
    for text in figure.findobj(Text):
        text.set(text=printable(text.get_text(), lines=True), parse_math=False, usetex=False)
