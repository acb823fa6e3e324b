"""A template and its plots as one page, which needs no other file and runs no script."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from rlamech.experiments.plotting import figure_bytes
from rlamech.experiments.results import summary
from rlamech.experiments.terminal import printable

REPORT_FORMAT = 1


@dataclass(frozen=True)
class Page:
    html: str
    charts: Mapping[str, Figure]  # by the stem of a file name


def render(template: str, charts: Mapping[str, Figure], **content: Any) -> Page:
    drawings = {name: _inline_svg(figure, name) for name, figure in charts.items()}
    return Page(_templates().get_template(template).render(charts=drawings, **content), charts)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value, lines=True) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals |= {"say": summary, "report_format": REPORT_FORMAT}
    templates.filters |= {"number": summary.number, "count_of": "{:,}".format}
    return templates


def _inline_svg(figure: Figure, name: str) -> Markup:
    """The figure as an element that takes its size from the page, and shares no id with another."""
    svg = ElementTree.fromstring(figure_bytes(figure, "svg"))
    for element in svg.iter():
        element.tag = element.tag.rpartition("}")[2]
        element[:] = [child for child in element if not child.tag.endswith("}style")]
        attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        for key in attributes.keys() & {"href", "clip-path"}:
            attributes[key] = attributes[key].replace("#", f"#{name}-")
        if "id" in attributes:
            attributes["id"] = f"{name}-{attributes['id']}"
        element.attrib = attributes
    svg.attrib = {"viewBox": svg.attrib["viewBox"]}
    return Markup(ElementTree.tostring(svg, encoding="unicode"))
