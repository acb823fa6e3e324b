"""`rlamech fit`: from a ratings file to a model file."""

import shlex
from pathlib import Path
from typing import Any

import click

from rlamech.core.errors import InputError
from rlamech.experiments.cli.options import json_option, print_json, seed_option
from rlamech.experiments.terminal import printable, progress_bar


@click.command("fit")
@click.argument("data", type=click.Path(path_type=Path))
@click.option("--rank", type=int, required=True, help="Number of archetypes, k.")
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), required=True, help="Model file."
)
@seed_option
@json_option
@click.option("--holdout", default=0.32, help="Share of users held out as true types.")
@click.option("--min-user-ratings", type=int, show_default="up to 10", help="Drop rarer users.")
@click.option("--min-item-ratings", type=int, show_default="up to 20", help="Drop rarer items.")
@click.option("--scale", type=(float, float), metavar="LOW HIGH", help="Ratings for 0 and 1.")
@click.option(
    "--layout",
    type=click.Choice(["dense", "long", "bids"]),
    help="A row for each user, rating or bid.",
)
@click.option("--columns", metavar="USER,ITEM,RATING", help="Names, or positions from 1.")
@click.option("--ignore-columns", metavar="A,B,...", help="Names, or positions from 1.")
@click.option("--missing", multiple=True, metavar="CODE", help="Code for not rated, or 'none'.")
@click.option(
    "--repeats",
    type=click.Choice(["mean", "first", "last", "max", "min"]),
    default="mean",
    help="What counts when a user rated an item, or bid for it, twice.",
)
@click.option("--header/--no-header", default=None, help="Whether the first row holds names.")
@click.option("--id-column/--no-id-column", default=None, help="Whether the first column is ids.")
@click.option("--skip-rows", type=int, help="Lines above the table.")
@click.option("--separator", help="One character, '::', 'tab' or 'space'.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark.")
@click.option("--encoding", help="Text encoding, such as cp1251.")
@click.option("--sheet", help="Sheet of a workbook.")
def command(data: Path, out: Path, as_json: bool, **given: Any) -> None:
    """Fit archetypes and a prior to the ratings or bids in DATA.

    DATA has a row for each user, rating or bid, as text, xlsx, Parquet or .npy, and may be
    in gzip. Its form is found from the file; the options from --layout on overrule that.
    """
    from dataclasses import fields

    from rlamech.experiments.data import RatingsOptions, fit
    from rlamech.experiments.data.result import in_words
    from rlamech.io.tables.options import UnclearTable

    if out.exists() and data.exists() and out.samefile(data):
        raise InputError(f"--out {out} would overwrite the ratings")
    for key in ("columns", "ignore_columns"):
        given[key] = given[key] and tuple(name.strip() for name in given[key].split(","))
    reading = {field.name: given.pop(field.name) for field in fields(RatingsOptions)}
    options = RatingsOptions(**{key: x for key, x in reading.items() if x not in (None, "")})
    try:
        with progress_bar() as progress:
            result = fit(data, options=options, progress=progress, **given)
    except UnclearTable as error:
        raise error.advising("Pass", lambda remedy: _as_flag(*remedy)) from None
    result.model.save(out)
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(f"{in_words(result.to_dict())}\n{'Saved':<13}{printable(str(out))}")


def _as_flag(option: str, value: object) -> str:
    flag = option.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"--{flag} " + (f"'{text}'" if text in ".," else shlex.quote(text))
