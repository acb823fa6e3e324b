"""`tune`: the most revenue within limits on queries, IR violations, regret and welfare."""

from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from rlamech.core.errors import InputError
from rlamech.core.randomness import require_seed
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.budget import plan_budget, usual_budget
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.experiments.tuning.result import TuneResult, describe_run, require_savable
from rlamech.experiments.tuning.search import EXPECTED_COST, Search
from rlamech.experiments.tuning.space import Space
from rlamech.experiments.tuning.trials import RIVALS, Limits
from rlamech.io.model import Model
from rlamech.mechanisms.efficiency import has_most_welfare
from rlamech.scenario.description import Scenario, as_scenario

_SEARCH_SHARE = 0.9  # of the progress bar


def tune(
    scenario: Scenario | str | Path,
    *,
    max_queries: int,
    max_ir_violation: float,
    max_regret: float,
    min_welfare: float = 0.0,
    adaptive: bool | None = None,
    rivals: str = "recognised",
    models: Sequence[str | Path | Model] = (),
    seed: int = 0,
    budget: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> TuneResult:
    """Choose rules on training users, then audit the winner once on held-out users.

    Args:
        scenario: a Scenario, a file, or a built-in name. Its protocol, robustification and
            reserve are searched, and the rest is kept.
        max_queries: the most questions for one bidder.
        max_ir_violation: the greatest share of truthful bidders who may be overcharged.
        max_regret: the greatest mean gain from lying.
        min_welfare: the least efficiency, which is welfare as a share of the most possible.
        adaptive: whether to try questions in rounds too. By default they are tried if there is a
            floor under welfare, or if the scenario's own questions are adaptive.
        rivals: where bidders come from a list, whom `max_regret` is against: rivals who may be
            "recognised" from her questions, or "strangers" like them.
        models: fitted models of one split of users, to try in place of the scenario's.
        seed: with the other arguments, it settles every number, wherever the search runs.
        budget: auctions for the final audit. The search takes about ten times as many.
        out: the scenario file to write. The frontier's table and plot go beside it.
        workers: as for `audit`.
        ray_address: as for `audit`.
        patience: as for `audit`.
        progress: as for `audit`.

    Returns:
        Its `scenario` is the winner, or None. It has `summary`, `to_dict`, `to_frame` and `plot`.

    Examples:
        It finds Myerson's reserve of 1/2:

        >>> limits = {"max_queries": 1, "max_ir_violation": 0, "max_regret": 0}
        >>> tuned = tune("second_price", **limits, budget=100_000).scenario
        >>> round(tuned.to_dict()["mechanism"]["reserve"], 1)
        0.5
    """
    progress = as_progress(progress)
    scenario = as_scenario(scenario)
    seed = require_seed(seed)
    Limits(max_queries, max_ir_violation, max_regret, min_welfare)  # checks them as they were given
    limits = Limits(int(max_queries), *map(float, (max_ir_violation, max_regret, min_welfare)))
    placement = Placement(workers, ray_address, patience).suiting(scenario)
    if rivals not in RIVALS:
        raise InputError(f"rivals must be {' or '.join(map(repr, RIVALS))}, not {rivals!r}")
    if isinstance(models, str | Path | Model):
        raise InputError("models must be a list of models, or of their files")
    with threadpool_limits(1):
        progress("Building the markets", 0.0)
        if adaptive is None:
            adaptive = bool(limits.welfare) or scenario._keys.is_adaptive
        space = Space(scenario, models, limits.queries, adaptive, rivals)
        if out is not None:
            require_savable(Path(out), scenario, models)
        market = space.markets(space.starts()[0])[0]
        if market.outside_options:
            raise InputError("tune takes staying out to be worth 0. Remove utility.outside.")
        if limits.welfare and not has_most_welfare(market):
            raise InputError("min_welfare: the most possible welfare cannot be computed here")
        unit = usual_budget(market) if budget is None else plan_budget(market, {}, budget).total

        def searching(stage: str, done: float) -> None:
            progress(stage, _SEARCH_SHARE * done)

        with ResumableRunner(None, placement, None, searching, EXPECTED_COST * unit) as runner:
            trials = Search(space, limits, runner, seed, unit, budget).run()

    best = trials[0]
    tuned = audited = None
    if best.search == "audited" and not best.excess(limits):
        name = f"{scenario.name.removesuffix(', tuned')}, tuned"
        tuned = space.scenario(best.rules, best.pricing).updated({"name": name})

        def auditing(stage: str, done: float) -> None:
            progress("Auditing the winner", _SEARCH_SHARE + (1 - _SEARCH_SHARE) * done)

        audited = audit(
            tuned,
            seed,
            budget,
            workers=workers,
            ray_address=ray_address,
            patience=patience,
            progress=auditing,
        )
    against = rivals if space.is_listed else None
    figures = describe_run(seed, limits, against, trials, tuned, audited, space.notes)
    result = TuneResult(figures, tuned)
    if out is not None:
        result.save(out)
    return result
