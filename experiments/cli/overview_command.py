"""`rlamech overview`."""

from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import gate, options
from rlamech.experiments.terminal import printable


@click.command("overview")
@click.argument("scenario")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for report.html and each audit. The same command resumes from it.",
)
@click.option("--coalition", default=2, metavar="N", help="The size of the ring.")
@click.option("--identities", default=2, metavar="N", help="The seats that one bidder may take.")
@options.seed_option
@options.json_option
@gate.gated
@options.budget_option
@options.time_option
@options.play_option
@options.placement_options
def command(
    scenario: str, out: Path | None, as_json: bool, plays: tuple[str, ...], **given: Any
) -> gate.Results:
    """Test every guarantee of an auction. Start here.

    Can a bidder gain by lying: alone, knowing her rivals' bids, in a ring, or under false names?
    Is anyone overcharged, is there a deficit, and how much welfare is lost?

    SCENARIO is a file, or a built-in name such as second_price or gsp. The budget is for each of
    the four audits, and the time for all together.
    """
    from rlamech.scenario.description import load_scenario

    keywords, loaded = options.placement(**given), load_scenario(scenario)
    with options.working() as progress:
        from rlamech.experiments.overviewing.driver import overview

        result = overview(loaded, strategies=plays, out=out, progress=progress, **keywords)
    options.show(result, as_json)
    if out is not None and not as_json:
        click.echo(f"\nSaved report.html and each audit in {printable(str(out))}")
    return result.audits
