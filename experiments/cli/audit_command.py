"""`rlamech audit`."""

from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import gate, options
from rlamech.experiments.terminal import printable


@click.command("audit")
@click.argument("scenario")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Run folder, for result.json and report.html. The same command resumes from it.",
)
@options.threat_options
@options.seed_option
@options.json_option
@click.option("--details", is_flag=True, help="Also print the search, the method and the theory.")
@gate.gated
@options.budget_option
@options.time_option
@click.option(
    "--learner",
    "learners",
    multiple=True,
    metavar="NAME",
    help="Search with this learner, such as menu, cma, gradient, infer or ppo. Repeatable. "
    "[default: all that suit the scenario, but ppo and sac]",
)
@options.play_option
@options.placement_options
def command(
    scenario: str,
    out: Path | None,
    as_json: bool,
    details: bool,
    learners: tuple[str, ...],
    plays: tuple[str, ...],
    **given: Any,
) -> gate.Results:
    """Measure what lying gains, and what the seller earns.

    SCENARIO is a file, or a built-in name such as demo, first_price, procurement or wallet.
    docs/reference/gallery.md lists them all.
    """
    from rlamech.scenario.description import load_scenario

    keywords, loaded = options.placement(**given), load_scenario(scenario)
    try:
        with options.working() as progress:
            from rlamech.experiments.auditing.audit import audit

            keywords["strategies"] = plays
            result = audit(
                loaded, learners=learners or None, out=out, progress=progress, **keywords
            )
    except KeyboardInterrupt as stop:
        if (so_far := getattr(stop, "result", None)) is not None:
            options.show(so_far, as_json, details=details)
        raise
    options.show(result, as_json, details=details)
    if out is not None and not as_json:
        click.echo(f"\nSaved result.json and report.html in {printable(str(out))}")
    return {"": result}
