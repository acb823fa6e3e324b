"""A limit on regret, as an exit status for continuous integration."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

from rlamech.experiments.cli import options

if TYPE_CHECKING:
    from rlamech.experiments.auditing.result import AuditResult

LIMIT_EXCEEDED = 1


def limit_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --max-regret and --statistic."""
    for option in (
        click.option(
            "--statistic",
            type=click.Choice(["mean", "max"]),
            default="mean",
            help="What --max-regret limits.",
        ),
        click.option(
            "--max-regret",
            type=float,
            callback=options.finite_amount,
            help="Exit with status 1 if regret is proved to be above this.",
        ),
    ):
        command = option(command)
    return command


def status(results: Mapping[str, "AuditResult"], limit: float | None, statistic: str) -> int:
    """It also says how each of `results` stands. Their names may be empty."""
    if limit is None:
        return 0
    is_exceeded = False
    for name, result in results.items():
        regret = result.mean_regret if statistic == "mean" else result.max_regret
        if regret.lower > limit:
            finding, is_exceeded = f"is exceeded: it is at least {regret.lower:.4g}", True
        elif regret.upper is not None and regret.upper <= limit:
            finding = f"is met: it is at most {regret.upper:.4g}"
        else:
            finding = "is not proved to be exceeded, nor to be met"
        prefix = f"{name}: " if name else ""
        click.echo(f"{prefix}The limit of {limit:g} on {statistic} regret {finding}.", err=True)
    return LIMIT_EXCEEDED if is_exceeded else 0
