"""`rlamech audit`."""

from pathlib import Path
from typing import Any

import click

from rlamech.experiments.cli import options
from rlamech.experiments.terminal import printable

LIMIT_EXCEEDED = 1


@click.command("audit")
@click.argument("scenario")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Run folder, for result.json and report.html. The same command resumes from it.",
)
@options.seed_option
@options.json_option
@click.option(
    "--max-regret",
    type=float,
    callback=options.finite_amount,
    help="Exit with status 1 if regret is proved to be above this.",
)
@click.option(
    "--statistic",
    type=click.Choice(["mean", "max"]),
    default="mean",
    help="What --max-regret limits.",
)
@options.budget_option
@click.option(
    "--learner",
    "learners",
    multiple=True,
    metavar="NAME",
    help="menu, slices, climb, cells, bandit, cma, gradient, fixed, ppo or sac. Repeatable. "
    "[default: all that suit the scenario, but ppo and sac]",
)
@options.play_option
@options.placement_options
def command(
    scenario: str,
    out: Path | None,
    seed: int,
    as_json: bool,
    max_regret: float | None,
    statistic: str,
    budget: int | None,
    learners: tuple[str, ...],
    plays: tuple[str, ...],
    **where: Any,
) -> int:
    """Measure what lying gains, and what the seller earns.

    SCENARIO is a file, or a built-in name such as demo, first_price, procurement or wallet.
    docs/games.md lists them all.
    """
    from rlamech.scenario.description import load_scenario

    placement, loaded = options.placement(**where), load_scenario(scenario)
    with options.working() as progress:
        from rlamech.experiments.auditing.driver import audit

        result = audit(
            loaded,
            seed,
            budget,
            learners=learners or None,
            strategies=options.parse_plays(plays, loaded.bidders),
            out=out,
            progress=progress,
            **placement,
        )
    if as_json:
        options.print_json(result.to_dict())
    else:
        click.echo(result.summary())
        if out is not None:
            click.echo(f"\nSaved result.json and report.html in {printable(str(out))}")
    if max_regret is None:
        return 0
    regret = result.mean_regret if statistic == "mean" else result.max_regret
    if regret.lower > max_regret:
        finding = f"is exceeded: it is at least {regret.lower:.4g}"
    elif regret.upper is not None and regret.upper <= max_regret:
        finding = f"is met: it is at most {regret.upper:.4g}"
    else:
        finding = "is not proved to be exceeded, nor to be met"
    click.echo(f"The limit of {max_regret:g} on {statistic} regret {finding}.", err=True)
    return LIMIT_EXCEEDED if regret.lower > max_regret else 0
