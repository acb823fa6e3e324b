"""`rlamech sweep`."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from rlamech.core.errors import InputError
from rlamech.experiments.cli import options
from rlamech.experiments.cli.process import RUN_FAILED
from rlamech.experiments.terminal import printable

_OPENINGS = ("[", "{", '"', "'")


@click.command("sweep")
@click.argument("scenario")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=V1,V2,...",
    help="A dotted scenario key and its values, written as in TOML. Repeatable.",
)
@click.option("--seeds", default="0", metavar="S1,S2,...", help="Audit each combination with each.")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for sweep.csv, plots and each cell's result. The same command resumes from it.",
)
@options.threat_options
@options.play_option
@options.simulation_options
@options.budget_option
@options.json_option
@options.placement_options
def command(
    scenario: str,
    settings: tuple[str, ...],
    seeds: str,
    plays: list[str],
    out: Path,
    as_json: bool,
    **given: Any,
) -> int:
    """Audit every combination of some settings and seeds.

    SCENARIO is a file or a built-in name. The budget is for each cell. If a cell fails, the rest
    still run, and the exit status is 3. With an option of `simulate`, such as --learner, each cell
    is a simulation, and --set takes keys such as learner and learner.rate too.
    """
    given["simulate"] = options.simulation(given) or None
    keywords, grid = options.placement(**given), _parse_grid(settings)
    listed = _parse_values(seeds, "--seeds")
    with options.working() as progress:
        from rlamech.experiments.sweeping.driver import sweep

        table = sweep(
            scenario, grid, listed, strategies=plays, out=out, progress=progress, **keywords
        )
    if as_json:
        options.print_json(table)
    else:
        click.echo(table.summary())
        click.echo(f"\nSaved {printable(str(out / 'sweep.csv'))}")
    _print_failures(table)
    return RUN_FAILED if table["failed"] else 0


def _parse_grid(settings: tuple[str, ...]) -> dict[str, list[Any]]:
    grid = {}
    for setting in settings:
        key, sign, values = (part.strip() for part in setting.partition("="))
        if not (key and sign):
            raise InputError(f"--set {setting}: write KEY=V1,V2, as in protocol.queries=10,20")
        if key in grid:
            raise InputError(f"--set {key} is given twice. List all its values in one.")
        grid[key] = _parse_values(values, f"--set {key}")
    return grid


def _parse_values(text: str, place: str) -> list[Any]:
    """Values between commas. A list, table or quoted text runs on until it is closed."""
    values, pending = [], ""
    for piece in text.split(","):
        pending = f"{pending},{piece}" if pending else piece.lstrip()
        if not pending:
            raise InputError(f"{place}: a value is missing in {text!r}")
        try:
            values.append(tomllib.loads(f"value = {pending}")["value"])
        except (ValueError, RecursionError):
            if pending.startswith(_OPENINGS):
                continue
            values.append(_bare(pending.strip()))
        pending = ""
    if pending:
        raise InputError(
            f"{place}: {pending!r:.80} is not valid TOML. Close its brackets and quotes, and put "
            "quotes around text that is inside brackets."
        )
    return values


def _bare(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)  # such as .5, which TOML lacks
    return text


def _print_failures(table: dict[str, Any]) -> None:
    from rlamech.experiments.sweeping.grid import settings_phrase
    from rlamech.experiments.sweeping.result import MAX_PRINTED_CELLS

    failed = [row for row in table["cells"] if row["status"] == "failed"]
    for row in failed[:MAX_PRINTED_CELLS]:
        cell = settings_phrase({key: row[key] for key in (*table["keys"], "seed")})
        click.echo(printable(f"Failed: {cell}: {row['error']}"), err=True)
    if failed:
        count = f"{len(failed):,} of {len(table['cells']):,} cells"
        click.echo(f"{count} failed. The same command tries only those again.", err=True)
