"""`rlamech train`."""

import shlex
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from rlamech.experiments.cli import options
from rlamech.experiments.terminal import printable

if TYPE_CHECKING:
    from rlamech.experiments.results.figures import Figures

TRAINING_FORMAT = 1


@click.command("train")
@click.argument("scenario")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    metavar="POLICY.npz",
    help="Policy file. The learning curve goes beside it, in POLICY.curve.json.",
)
@click.option(
    "--learner",
    default="gradient",
    help="gradient, ppo, sac, cma, bandit, menu, slices, detours, climb, items, cells, tilt or "
    "fixed.",
)
@click.option("--seat", default=0, help="The seat to learn in.")
@click.option(
    "--self-play",
    is_flag=True,
    help="Let all seats learn at once, and audit the result. Writes POLICY-SEAT.npz.",
)
@options.play_option
@options.seed_option
@options.budget_option
@options.json_option
@options.placement_options
def command(
    scenario: str,
    out: Path,
    learner: str,
    seat: int,
    self_play: bool,
    plays: tuple[str, ...],
    seed: int,
    budget: int | None,
    as_json: bool,
    **where: Any,
) -> None:
    """Train a bidder, and save her policy and its learning curve.

    It runs in this process, unless --workers or --ray-address is given.
    """
    from rlamech.experiments import equilibrium, training
    from rlamech.experiments.auditing.audit import audit
    from rlamech.experiments.auditing.budget import LEAST_PER_SEAT
    from rlamech.experiments.results.summary import brief_summary, joined, regret_phrase
    from rlamech.io.storage import require_writable, write_json
    from rlamech.scenario.description import load_scenario

    source = click.get_current_context().get_parameter_source
    if self_play and any(
        source(name) != ParameterSource.DEFAULT for name in ("learner", "seat", "plays")
    ):
        raise click.UsageError("--self-play does not go with --learner, --seat or --play")
    placement = options.placement(**where) if where["workers"] or where["ray_address"] else {}
    loaded, gain, check = load_scenario(scenario), None, None
    require_writable(out)
    with options.working() as progress:
        progress("Training", 0.0)
        if self_play:
            found = equilibrium.found_by_self_play(loaded, seed, budget, progress, **placement)
            learned = found.policies
            files = {out.with_stem(f"{out.stem}-{index}"): own for index, own in learned.items()}
        else:
            trained = training.train(
                loaded,
                seed,
                budget,
                learner=learner,
                seat=seat,
                opponents=plays,
                progress=progress,
                **placement,
            )
            files, gain = {out: trained.policy}, trained.gain
        for path, policy in files.items():
            policy.save(path)
        if self_play:
            auctions = budget and max(budget, LEAST_PER_SEAT * loaded.bidders)
            audited = audit(
                loaded, seed, auctions, strategies=learned, progress=progress, **placement
            )
            check = replace(audited.figures, equilibrium=found.judged(audited.figures))
    record = {
        "format": TRAINING_FORMAT,
        "seed": seed,
        "learner": policy.learner,
        "policies": list(map(str, files)),
        "gain": gain and asdict(gain),
        "curve": [{"auctions": int(used), "gain": earned} for used, earned in policy.curve],
    }
    curve_file = out.with_suffix(".curve.json")
    saved = [*files, curve_file]
    if check is not None:
        record |= _self_play_record(check)
        saved += _save_settling(check, out.with_suffix(".settling.png"))
    write_json(curve_file, record)
    if as_json:
        options.print_json(record)
        return
    if gain is not None:
        click.echo(f"Mean gain over the truth, on fresh draws: {regret_phrase(gain)}")
    if check is not None:
        click.echo(brief_summary(check))
    flags = [f"--play={index}={path}" for index, path in enumerate(files, 0 if self_play else seat)]
    click.echo(printable(f"Saved {joined(list(map(str, saved)))}"))
    click.echo(
        printable(f"To audit this play: {shlex.join(['rlamech', 'audit', scenario, *flags])}")
    )


def _self_play_record(check: "Figures") -> dict[str, Any]:
    play, outcomes = check.equilibrium, check.strategic_play
    assert play is not None
    assert outcomes is not None
    return {
        "converged": play.status != "unsettled",
        "tolerance": play.tolerance,
        "regret": {"mean": asdict(check.regret.mean), "max": asdict(check.regret.max)},
        "revenue": asdict(outcomes.revenue),
        "efficiency": outcomes.efficiency and asdict(outcomes.efficiency),
        "equilibrium": asdict(play),
    }


def _save_settling(check: "Figures", path: Path) -> list[Path]:
    """Return the file, unless the truth was stable and nothing had to settle."""
    from rlamech.experiments.plotting import save_figure
    from rlamech.experiments.results.reporting.charts import settling_chart

    if not (check.equilibrium and check.equilibrium.starts):
        return []
    save_figure(settling_chart(check.equilibrium.starts), path)
    return [path]
