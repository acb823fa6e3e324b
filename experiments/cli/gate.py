"""A limit on regret, as an exit status for continuous integration."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from rlamech.experiments.cli import options
from rlamech.experiments.cli.process import LIMIT_EXCEEDED, NOT_SETTLED
from rlamech.experiments.results.limit import standing

if TYPE_CHECKING:
    from rlamech.experiments.results.result import AuditResult


Results = Mapping[str, "AuditResult"]  # by name, which may be empty

_limit_options = options.together(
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


def gated(command: Callable[..., Results]) -> Callable[..., int]:
    """Give a command the options of a limit, and turn the results that it returns into a status."""

    @wraps(command)
    def run(max_regret: float | None, statistic: str, prove: bool, **given: Any) -> int:
        if prove and max_regret is None:
            raise click.UsageError("--prove needs --max-regret, the limit to prove")
        results = command(**given)
        return 0 if max_regret is None else _status(results, max_regret, statistic, prove)

    return _limit_options(run)


def _status(results: Results, limit: float, statistic: str, prove: bool) -> int:
    """Print how each result stands, and return the exit status."""
    standings = []
    for name, result in results.items():
        standings.append(found := standing(result.figures, limit, statistic, prove))
        prefix = f"{name}: " if name else ""
        click.echo(f"{prefix}The limit of {limit:g} on {statistic} regret {found.text}.", err=True)
    if any(each.is_exceeded for each in standings):
        return LIMIT_EXCEEDED
    return 0 if all(each.passes for each in standings) else NOT_SETTLED
