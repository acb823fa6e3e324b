"""How a result shows itself in a notebook: in words, as a table, and in plots."""

import base64
import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from rlamech.core.errors import InputError, RunError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown(ABC):
    _CAPTIONS: ClassVar[Mapping[str, str]] = {}  # by the name of a plot
    _INDEX: ClassVar[str] = ""  # the column that names a row of the frame

    @abstractmethod
    def summary(self) -> str:
        """The result in plain words, as the command line prints it."""

    def to_frame(self) -> Any:
        """The figures as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise RunError("to_frame() needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self._rows())
        return frame.set_index(self._INDEX) if self._INDEX else frame

    def plot(self, name: str | None = None) -> "Figure":
        """One of the plots, as a Matplotlib figure.

        Args:
            name: which one; by default the first. An unknown name is answered with the choices.
        """
        if not (charts := self._charts()):
            raise InputError("this result has nothing to plot")
        if name is not None and name not in charts:
            raise InputError(f"this result has no plot {name!r}. {suggest(name, charts)}")
        return charts[name or next(iter(charts))]

    @abstractmethod
    def _rows(self) -> Sequence[Mapping[str, Any]]: ...

    @abstractmethod
    def _charts(self) -> Mapping[str, "Figure"]: ...

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(self.summary())

    def _repr_html_(self) -> str:
        from rlamech.experiments.plotting import figure_bytes

        images = (
            f'<figure style="display:inline-block;vertical-align:top;margin:8px;max-width:100%;'
            f'width:{figure.get_figwidth() * 90:.0f}px"><img alt="{name}" style="width:100%" '
            f'src="data:image/png;base64,{base64.b64encode(figure_bytes(figure, "png")).decode()}">'
            f'<figcaption><code>plot("{name}")</code> {self._CAPTIONS.get(name, "")}</figcaption>'
            "</figure>"
            for name, figure in self._charts().items()
        )
        text = f'<pre style="white-space:pre-wrap">{html.escape(self.summary())}</pre>'
        return f"<div>{text}{' '.join(images)}</div>"
