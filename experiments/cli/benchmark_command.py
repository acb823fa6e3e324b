"""`rlamech benchmark`."""

import importlib
from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import options

BENCHMARK_FORMAT = 1
_HOMES = {
    "known-answers": "accuracy:known_answers",
    "games": "games:other_games",
    "guarantees": "guarantees:known_gains",
    "over-time": "over_time:known_regrets",
    "over-time-gradient": "over_time:gradient_alone",
    "over-time-speed": "over_time:time_to_a_thousandth",
    "long-games": "over_time:long_games",
    "refitting": "refitting:refitting",
    "proofs": "guarantees:proof_gaps",
    "planted-flaws": "accuracy:planted_flaws",
    "wide-flaws": "accuracy:wide_flaws",
    "equilibria": "decisions:equilibria",
    "first-price-logs": "decisions:first_price_logs",
    "collusion": "together:collusion",
    "fragility": "together:fragility",
    "no-regret": "together:no_regret",
    "false-alarms": "accuracy:false_alarms",
    "hazards": "accuracy:hazards",
    "coverage": "accuracy:coverage",
    "time-to-accuracy": "speed:time_to_accuracy",
    "vector-env": "speed:vector_env",
    "parallel-env": "speed:batched_parallel_env",
    "l1-recovery": "speed:l1_recovery",
    "workers": "scaling:workers",
    "dispatch": "scaling:dispatch",
    "auctions": "scaling:auctions",
    "bidders": "scaling:bidders",
    "bundles": "scaling:bundles",
    "spectrum": "spectrum:spectrum",
    "ratings": "ratings:ratings_scaling",
}
_ON_RATINGS = {
    "batching": "speed:batching",
    "pipeline": "guarantees:pipeline_gains",
    "learning-together": "together:pipeline",
    "rl": "guarantees:rl_gains",
    "tuning": "tuning:tuned_splits",
    "tuning-at-25": "tuning:tuned_splits_at_25",
    "tuning-for-welfare": "tuning:tuned_for_welfare",
    "welfare-frontier": "tuning:welfare_frontier",
    "protocols": "tuning:protocol_comparison",
    "declining": "tuning:declining_cost",
}


@click.command("benchmark")
@click.argument("names", nargs=-1, required=True, type=click.Choice([*_HOMES, *_ON_RATINGS]))
@click.option(
    "--data",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help=f"A ratings file, for {', '.join(_ON_RATINGS)}.",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A .png, .pdf or .svg file, for the plot of spectrum.",
)
@options.json_option
def command(names: tuple[str, ...], data: Path | None, plot: Path | None, as_json: bool) -> None:
    """Measure accuracy and speed. Most take minutes; workers and spectrum, an hour."""
    from threadpoolctl import threadpool_limits

    from rlamech.io.storage import require_writable

    if plot is not None:
        if "spectrum" not in names or plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise click.UsageError("--plot goes with spectrum, and names a .png, .pdf or .svg file")
        require_writable(plot)
    if data is None and (on_ratings := [name for name in names if name in _ON_RATINGS]):
        raise click.UsageError(f"{on_ratings[0]} needs --data")
    figures = {}
    with options.working() as progress:
        for done, name in enumerate(names):
            progress(name, done / len(names))
            module, function = (_HOMES | _ON_RATINGS)[name].split(":")
            home = importlib.import_module(f"rlamech.experiments.benchmarks.{module}")
            run = getattr(home, function)
            with threadpool_limits(1):
                figures[name] = run(data) if name in _ON_RATINGS else run()
    if as_json:
        options.print_json({"format": BENCHMARK_FORMAT, "benchmarks": figures})
    else:
        click.echo(_outline(figures).lstrip("\n"))
    if plot is not None:
        from rlamech.experiments.benchmarks.spectrum_plot import save_spectrum_plot

        save_spectrum_plot(figures["spectrum"], plot)


def _outline(figure: Any, depth: int = 0) -> str:
    if isinstance(figure, dict):
        return "".join(
            f"\n{'  ' * depth}{key}: {_outline(part, depth + 1)}" for key, part in figure.items()
        )
    if isinstance(figure, list):
        return ", ".join(_outline(part, depth) for part in figure)
    return f"{figure:.4g}" if isinstance(figure, float) else str(figure)
