"""A limit on regret, as an exit status for continuous integration."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from rlamech.experiments.cli import options
from rlamech.experiments.cli.process import LIMIT_EXCEEDED, NOT_SETTLED
from rlamech.experiments.results.limit import standing

if TYPE_CHECKING:
    from rlamech.experiments.results.result import AuditResult


limit_options = options.together(
    click.option(
        "--max-regret",
        type=float,
        callback=options.finite_amount,
        help="Exit with status 1 if regret is proved to be above this.",
    ),
    click.option(
        "--statistic",
        type=click.Choice(["mean", "max"]),
        default="mean",
        help="What --max-regret limits.",
    ),
    click.option(
        "--prove",
        is_flag=True,
        help="Pass only on an upper bound within --max-regret. Otherwise exit with status 4.",
    ),
)


def require_limit(limit: float | None, prove: bool) -> None:
    if prove and limit is None:
        raise click.UsageError("--prove needs --max-regret, the limit to prove")


def status(
    results: Mapping[str, "AuditResult"], limit: float | None, statistic: str, prove: bool
) -> int:
    """Print how each result stands, and return the exit status. Their names may be empty."""
    if limit is None:
        return 0
    standings = []
    for name, result in results.items():
        standings.append(found := standing(result.figures, limit, statistic, prove))
        prefix = f"{name}: " if name else ""
        click.echo(f"{prefix}The limit of {limit:g} on {statistic} regret {found.text}.", err=True)
    if any(each.is_exceeded for each in standings):
        return LIMIT_EXCEEDED
    return 0 if all(each.passes for each in standings) else NOT_SETTLED
