"""Options and output that several subcommands share."""

import json
from collections.abc import Mapping
from typing import Any

import click

seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Seed of every random draw."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)


def print_json(content: Mapping[str, Any]) -> None:
    click.echo(json.dumps(content, indent=1, allow_nan=False))
