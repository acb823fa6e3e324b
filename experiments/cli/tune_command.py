"""`rlamech tune`."""

from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import options
from rlamech.experiments.cli.process import LIMIT_EXCEEDED, NOT_SETTLED
from rlamech.experiments.terminal import printable


@click.command("tune")
@click.argument("scenario")
@click.option(
    "--max-queries",
    type=click.IntRange(min=0),
    required=True,
    help="The most questions for one bidder.",
)
@click.option(
    "--max-ir-violation",
    type=click.FloatRange(0, 1),
    required=True,
    callback=options.finite_amount,
    help="The greatest share of truthful bidders who may be overcharged, such as 0.01.",
)
@click.option(
    "--max-regret",
    type=float,
    required=True,
    callback=options.finite_amount,
    help="The greatest mean gain from lying.",
)
@click.option(
    "--min-welfare",
    type=click.FloatRange(0, 1),
    default=0.0,
    metavar="SHARE",
    callback=options.finite_amount,
    help="The least share of the most possible welfare, such as 0.9.",
)
@click.option(
    "--adaptive/--no-adaptive",
    default=None,
    help="Try questions in rounds too. By default, with --min-welfare or an adaptive scenario.",
)
@click.option(
    "--rivals",
    type=click.Choice(["recognised", "strangers"]),
    default="recognised",
    show_default=True,
    help="Whom --max-regret is against, where bidders come from a list.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    help="The .toml file to write. The frontier's table and plot go beside it.",
)
@click.option(
    "--model",
    "models",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A model to try in place of the scenario's. Repeatable; all need one split of users.",
)
@options.seed_option
@options.json_option
@click.option(
    "--budget",
    type=click.IntRange(1, 10**13),
    metavar="AUCTIONS",
    help="Auctions for the final audit. The search takes about ten times as many.",
)
@options.placement_options
def command(scenario: str, out: Path, as_json: bool, **given: Any) -> int:
    """Find the rules that earn most within your limits, and audit them on unseen users.

    Exits with status 1 if nothing meets the limits, or if the audit proves that one is exceeded.
    """
    from rlamech.scenario.description import load_scenario

    keywords, loaded = options.placement(**given), load_scenario(scenario)
    with options.working() as progress:
        from rlamech.experiments.tuning.driver import tune
        from rlamech.experiments.tuning.result import frontier_paths

        result = tune(loaded, out=out, progress=progress, **keywords)
    options.show(result, as_json)
    saved = printable(" and ".join(map(str, frontier_paths(out))))
    if result.scenario is None:
        message = f"Nothing meets the limits, so {printable(str(out))} was not written."
        click.echo(f"\n{message} Saved {saved}", err=as_json)
        return LIMIT_EXCEEDED
    click.echo(f"\nSaved {printable(str(out))}, {saved}", err=as_json)
    figures = result.to_dict()
    if "exceeded" in figures["verdicts"].values():
        return LIMIT_EXCEEDED
    if doubts := figures["audit"]["scope"]["doubts"]:
        click.echo(f"The limit on regret cannot be judged, since {doubts[0]}.", err=True)
        return NOT_SETTLED
    return 0
