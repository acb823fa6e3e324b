"""`rlamech verify`."""

from pathlib import Path

import click

from rlamech.experiments.cli import options

CLAIM_FAILS = 1


@click.command("verify")
@options.seed_option
@options.json_option
@click.option(
    "--plots",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also draw recovery.png and robustness.png in this folder.",
)
def command(seed: int, as_json: bool, plots: Path | None) -> int:
    """Test each claim of the paper by experiment.

    Two rows fail as printed, and are shown with their counterexamples: a slip in one exponent, and
    individual rationality for true types. The exit status is 1 only if another one fails.
    """
    with options.working() as progress:
        from rlamech.experiments.claims.driver import verify

        result = verify(seed, plots=plots, progress=progress)
    options.show(result, as_json)
    return 0 if result.passed else CLAIM_FAILS
