"""`rlamech train`."""

import shlex
from dataclasses import asdict
from pathlib import Path

import click
from click.core import ParameterSource

from rlamech.experiments.cli import options
from rlamech.experiments.terminal import printable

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
    help="gradient, ppo, sac, cma, bandit, menu, slices, climb or fixed.",
)
@click.option("--seat", default=0, help="The seat to learn in.")
@click.option(
    "--self-play", is_flag=True, help="Let all seats learn at once; writes POLICY-SEAT.npz."
)
@options.play_option
@options.seed_option
@options.budget_option
@options.json_option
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
) -> None:
    """Train a bidder, and save her policy and its learning curve."""
    from rlamech.experiments import training
    from rlamech.experiments.auditing.summary import regret_phrase
    from rlamech.io.storage import require_writable, write_json
    from rlamech.scenario.description import load_scenario

    source = click.get_current_context().get_parameter_source
    if self_play and any(
        source(name) != ParameterSource.DEFAULT for name in ("learner", "seat", "plays")
    ):
        raise click.UsageError("--self-play does not go with --learner, --seat or --play")
    loaded, gain = load_scenario(scenario), None
    require_writable(out)
    with options.working() as progress:
        progress("Training", 0.0)
        if self_play:
            learned = training.self_play(loaded, seed, budget)
            files = {out.with_stem(f"{out.stem}-{index}"): own for index, own in learned.items()}
        else:
            opponents = options.parse_plays(plays, loaded.bidders)
            trained = training.train(
                loaded, seed, budget, learner=learner, seat=seat, opponents=opponents
            )
            files, gain = {out: trained.policy}, asdict(trained.gain)
    for path, policy in files.items():
        policy.save(path)
    record = {
        "format": TRAINING_FORMAT,
        "seed": seed,
        "learner": policy.learner,
        "policies": list(map(str, files)),
        "gain": gain,
        "curve": [{"auctions": int(used), "gain": earned} for used, earned in policy.curve],
    }
    write_json(out.with_suffix(".curve.json"), record)
    if as_json:
        options.print_json(record)
        return
    if gain is not None:
        click.echo(f"Mean gain over the truth, on fresh draws: {regret_phrase(gain)}")
    flags = [f"--play={index}={path}" for index, path in enumerate(files, 0 if self_play else seat)]
    click.echo(
        printable(f"Saved {', '.join(map(str, files))} and {out.with_suffix('.curve.json')}")
    )
    click.echo(
        printable(f"To audit this play: {shlex.join(['rlamech', 'audit', scenario, *flags])}")
    )
