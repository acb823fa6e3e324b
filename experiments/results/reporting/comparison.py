"""Several audits side by side."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rlamech.experiments.plotting import COLOURS
from rlamech.experiments.results.figures import Figures
from rlamech.experiments.results.reporting import charts
from rlamech.experiments.results.reporting.page import measured_curve
from rlamech.experiments.results.reporting.rendering import Page, render
from rlamech.experiments.results.reporting.repeating import learner_names, play_options, recipe

MAX_RUNS = 200
_MAX_CHARACTERS = 120  # of one setting


def comparison_page(runs: Mapping[str, Figures]) -> Page:
    """`runs` holds each result by its label."""
    drawn = regret_charts(runs)
    curves = [(label, curve) for label, run in runs.items() if (curve := measured_curve(run))]
    if curves:
        drawn["eta_mu"] = charts.spread_chart(dict(curves[: len(COLOURS)]))
    revenues = {label: run.revenue for label, run in runs.items()}
    drawn["revenue"] = charts.amount_chart(revenues, "Revenue, if all are truthful")
    return render(
        "comparison.jinja",
        drawn,
        runs=runs,
        found=sum(run.regret.found for run in runs.values()),
        suspected=any(run.regret.suspected for run in runs.values()),
        curves_left_out=max(len(curves) - len(COLOURS), 0),
        differences=_differences(runs),
        recipes={label: recipe(run) for label, run in runs.items()},
    )


def regret_charts(runs: Mapping[str, Figures]) -> dict[str, Figure]:
    means = {label: run.regret.mean for label, run in runs.items()}
    maxes = {label: run.regret.max for label, run in runs.items()}
    return {
        "mean_regret": charts.regret_chart(means, "Mean regret"),
        "max_regret": charts.regret_chart(maxes, "Max regret"),
    }


def run_labels(files: Sequence[Path]) -> list[str]:
    """Name each result file differently, without the folders that all have in common."""
    paths = [Path(os.path.abspath(file)) for file in files]
    homes = [path.parent if path.name == "result.json" else path for path in paths]
    for depth in range(1, max(len(home.parts) for home in homes) + 1):
        labels = ["/".join(home.parts[-depth:]) for home in homes]
        if len(set(labels)) == len(homes):
            return labels
    return [f"{place}. {home.name}" for place, home in enumerate(homes, 1)]


def _differences(runs: Mapping[str, Figures]) -> dict[str, dict[str, str]]:
    """Return each run's value of every setting on which the runs do not agree."""
    settings = {label: dict(_settings(run)) for label, run in runs.items()}
    keys = dict.fromkeys(key for own in settings.values() for key in own)
    differing = [key for key in keys if len({own.get(key) for own in settings.values()}) > 1]
    return {
        label: {key: charts.shortened(own[key], _MAX_CHARACTERS) for key in differing if key in own}
        for label, own in settings.items()
    }


def _settings(run: Figures) -> Iterator[tuple[str, str]]:
    yield from _dotted(run.scenario)
    yield from ((f"SHA-256 of {name}", digest[:12]) for name, digest in run.files.items())
    yield from ((key, str(value)) for key, value in asdict(run.threat).items())
    yield "seed", str(run.seed)
    yield "budget", f"{run.budget:,}"
    yield "learners", ", ".join(learner_names(run))
    if run.strategies:
        yield "play", " ".join(play_options(run)) or str(run.strategies.unstored)
    yield from _dotted(run.versions, "version of ")


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
