"""`rlamech audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rlamech.deviations.threat import Notion
from rlamech.experiments.cli import gate, options
from rlamech.experiments.terminal import printable

if TYPE_CHECKING:
    from rlamech.experiments.results.result import AuditResult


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
@gate.limit_options
@options.budget_option
@options.time_option
@click.option(
    "--learner",
    "learners",
    multiple=True,
    metavar="NAME",
    help="menu, slices, detours, climb, items, cells, schemes, bandit, cma, gradient, fixed, tilt, "
    "ppo or sac. Repeatable. [default: all that suit the scenario, but ppo and sac]",
)
@options.play_option
@options.placement_options
def command(
    scenario: str,
    out: Path | None,
    notion: Notion,
    coalition: int,
    identities: int,
    seed: int,
    as_json: bool,
    max_regret: float | None,
    statistic: str,
    prove: bool,
    budget: int | None,
    time: float | None,
    learners: tuple[str, ...],
    plays: tuple[str, ...],
    **where: Any,
) -> int:
    """Measure what lying gains, and what the seller earns.

    SCENARIO is a file, or a built-in name such as demo, first_price, procurement or wallet.
    docs/gallery.md lists them all.
    """
    from rlamech.scenario.description import load_scenario

    gate.require_limit(max_regret, prove)
    placement, loaded = options.placement(**where), load_scenario(scenario)
    try:
        with options.working() as progress:
            from rlamech.experiments.auditing.driver import audit

            result = audit(
                loaded,
                seed,
                budget,
                time=time,
                notion=notion,
                coalition=coalition,
                identities=identities,
                learners=learners or None,
                strategies=options.parse_plays(plays, loaded.bidders),
                out=out,
                progress=progress,
                **placement,
            )
    except KeyboardInterrupt as stop:
        if (so_far := getattr(stop, "result", None)) is not None:
            _show(so_far, as_json)
        raise
    _show(result, as_json)
    if out is not None and not as_json:
        click.echo(f"\nSaved result.json and report.html in {printable(str(out))}")
    return gate.status({"": result}, max_regret, statistic, prove)


def _show(result: "AuditResult", as_json: bool) -> None:
    if as_json:
        options.print_json(result.to_dict())
    else:
        click.echo(result.summary())
