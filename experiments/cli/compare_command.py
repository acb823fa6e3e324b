"""`rlamech compare`."""

from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import options
from rlamech.experiments.terminal import printable


@click.command("compare")
@click.argument("current")
@click.argument("candidates", nargs=-1, required=True, metavar="CANDIDATE...")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for report.html, comparison.json and each rule's audits.",
)
@options.seed_option
@options.budget_option
@options.json_option
@options.placement_options
def command(
    current: str, candidates: tuple[str, ...], out: Path | None, as_json: bool, **given: Any
) -> None:
    """Say which rule earns most, once bidders have adapted to it.

    CURRENT and each CANDIDATE are scenario files or built-in names. The budget is for each audit,
    and for each search for an equilibrium.
    """
    keywords = options.placement(**given)
    with options.working() as progress:
        from rlamech.experiments.comparing.driver import compare

        result = compare(current, *candidates, out=out, progress=progress, **keywords)
    options.show(result, as_json)
    if out is not None and not as_json:
        click.echo(f"\nSaved report.html and comparison.json in {printable(str(out))}")
