"""`rlamech replay`."""

from pathlib import Path

import click

from rlamech.experiments.cli import options
from rlamech.experiments.terminal import printable


@click.command("replay")
@click.argument("result", type=click.Path(path_type=Path))
@click.option("--witness", default=0, help="Which of the result's lies, counted from 0.")
@click.option("--scenario", help="Try the lie on this scenario, in place of the audited one.")
@options.seed_option
@options.budget_option
@options.json_option
def command(
    result: Path, witness: int, scenario: str | None, seed: int, budget: int | None, as_json: bool
) -> None:
    """Score a lie from an audit again, on fresh draws.

    RESULT is a run folder or its result.json. If its scenario names a Python file, that is run.
    """
    from rlamech.experiments.replaying import replay
    from rlamech.experiments.results.figures import Interval, Witness, parse
    from rlamech.experiments.results.summary import liars_of, range_phrase

    with options.working():
        replayed = replay(result, seed, budget, witness=witness, scenario=scenario)
    if as_json:
        options.print_json(replayed)
        return
    lie, gain = parse(Witness, replayed["witness"]), Interval(**replayed["gain"])
    click.echo(printable(f"The audit said, of {liars_of(lie).lower()}: {lie.text}"))
    click.echo(f"On {replayed['auctions']:,} fresh auctions it gains {range_phrase(gain)}.")
