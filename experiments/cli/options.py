"""Options and output that several subcommands share."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import reduce
from typing import Any

import click

from rlamech.deviations.party import NOTIONS
from rlamech.experiments.running.machine import is_ray_job, keep_freed_memory, ray_keeps_to_loopback
from rlamech.experiments.terminal import Progress, progress_bar

MAX_WORKERS = 10_000
_MOST_DEFAULT_WORKERS = 8
Decorator = Callable[[Any], Any]

seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Seed of every random draw."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)
budget_option = click.option(
    "--budget",
    type=click.IntRange(1, 10**12),
    metavar="AUCTIONS",
    help="The most auctions to simulate; at least 1,000 for each seat that is audited.",
)
time_option = click.option(
    "--time",
    type=float,
    metavar="SECONDS",
    help="Spend about this long. It chooses the budget.",
)


def last_for_all(context: click.Context, option: click.Parameter, given: list[str]) -> list[str]:
    """A callback for [SEAT=]NAME. Of those that name no seat, the last stands."""
    by_seat = [each for each in given if each.partition("=")[0].isdigit()]
    return [each for each in given if each not in by_seat][-1:] + by_seat


play_option = click.option(
    "--play",
    "plays",
    multiple=True,
    callback=last_for_all,
    metavar="[SEAT=]STRATEGY",
    help="How bidders play, in place of the truth: equilibrium, FILE.py:NAME, a policy file, or "
    "such as shade:0.5.",
)


def print_json(content: Mapping[str, Any]) -> None:
    click.echo(json.dumps(content, indent=1, allow_nan=False))


def show(result: Any, as_json: bool, **wording: bool) -> None:
    """Print a result's `to_dict()`, or else its `summary()`."""
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(result.summary(**wording))


def finite_amount(
    context: click.Context, option: click.Parameter, value: float | None
) -> float | None:
    """A callback for limits. NaN would pass any range check, and then any audit."""
    if value is not None and not 0 <= value < math.inf:
        raise click.BadParameter(f"{value} is not a finite number of 0 or more")
    return value


def together(*options: Decorator) -> Decorator:
    """Return one decorator that adds these options, in this order."""
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


threat_options = together(
    click.option(
        "--notion",
        type=click.Choice(NOTIONS),
        default="interim",
        help="Ex post, the liar knows her rivals' bids.",
    ),
    click.option("--coalition", default=1, metavar="N", help="N bidders lie together."),
    click.option("--identities", default=1, metavar="N", help="One bidder may take N seats."),
)
simulation_options = together(
    click.option(
        "--learner",
        multiple=True,
        callback=last_for_all,
        metavar="[SEAT=]NAME[:KEY=VALUE,...]",
        help="How bidders learn as they play: q, exp3, hedge, gradient, or FILE.py:CLASS. "
        "Repeatable. [default: q]",
    ),
    click.option("--rounds", type=int, help="Auctions in each run. [default: 50000]"),
    click.option("--runs", type=int, help="Independent runs. [default: 20]"),
    click.option(
        "--shows",
        type=click.Choice(["outcome", "price", "bids"]),
        help="What a bidder is told after each auction. [default: the least that is needed]",
    ),
    click.option("--audits", type=int, help="Audit the final play of so many runs. [default: 3]"),
)
placement_options = together(
    click.option("--local", is_flag=True, help="Run in this process, without Ray."),
    click.option(
        "--workers",
        type=click.IntRange(1, MAX_WORKERS),
        help="Ray workers. [default: one for each core, up to 8]",
    ),
    click.option(
        "--ray-address", metavar="ADDRESS", help="Join this Ray cluster: HOST:PORT, or auto."
    ),
    click.option(
        "--patience",
        default=60.0,
        callback=finite_amount,
        help="Seconds to wait for a cluster to find room.",
    ),
)


def simulation(given: dict[str, Any]) -> dict[str, Any]:
    """Take `simulation_options` out of `given`, and return those that were set."""
    taken = {name: given.pop(name) for name in ("learner", "rounds", "runs", "shows", "audits")}
    return {name: value for name, value in taken.items() if value not in (None, [])}


def placement(
    local: bool, workers: int | None, ray_address: str | None, patience: float, **others: Any
) -> dict[str, Any]:
    """Return a driver's keywords: where to run, and any `others` as they came."""
    if local and (workers or ray_address):
        raise click.UsageError("--local does not go with --workers or --ray-address")
    if not (local or ray_address) and is_ray_job():
        ray_address = "auto"
    if not (local or workers or ray_address) and ray_keeps_to_loopback():
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        workers = min(cores or 1, _MOST_DEFAULT_WORKERS)
    return {"workers": workers, "ray_address": ray_address, "patience": patience, **others}


@contextmanager
def working() -> Iterator[Progress]:
    """Show a progress bar. Meanwhile, whatever a user's code prints goes to standard error."""
    keep_freed_memory()
    with redirect_stdout(sys.stderr), progress_bar() as progress:
        yield progress
