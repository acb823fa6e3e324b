"""`rlamech simulate`."""

from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import options
from rlamech.experiments.terminal import printable


@click.command("simulate")
@click.argument("scenario")
@options.simulation_options
@options.play_option
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for report.html, curves.csv and the audits. The same command resumes from it.",
)
@options.seed_option
@options.budget_option
@options.json_option
@options.placement_options
def command(scenario: str, plays: list[str], out: Path | None, as_json: bool, **given: Any) -> None:
    """Let every bidder learn as she plays, and audit the play that they end in.

    SCENARIO is a file or a built-in name. The budget is for each audit. It runs in this process,
    unless --workers or --ray-address is given.
    """
    given["local"] |= not (given["workers"] or given["ray_address"])
    keywords = options.simulation(given) | options.placement(**given)
    with options.working() as progress:
        from rlamech.experiments.simulating.driver import simulate

        result = simulate(scenario, strategies=plays, out=out, progress=progress, **keywords)
    options.show(result, as_json)
    if out is not None and not as_json:
        click.echo(f"\nSaved report.html and curves.csv in {printable(str(out))}")
