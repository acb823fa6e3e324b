"""`evaluate`: what does one given strategy gain? It is the judging step of an audit, alone."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from rlamech.agents.bidder import Deviation
from rlamech.core.errors import InputError
from rlamech.core.randomness import require_seed
from rlamech.core.seat import Strategy
from rlamech.deviations.party import Party
from rlamech.envs.trained import TrainedStrategy
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget, usual_budget
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.watched import SingleJudge
from rlamech.experiments.results.figures import Interval
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.scenario.description import Scenario, as_scenario, assemble
from rlamech.scenario.strategies import Play, Plays, as_strategy, seat_strategies

logger = logging.getLogger("rlamech")


def evaluate(
    scenario: Scenario | str | Path,
    strategy: Play,
    seat: int | Sequence[int] | None = None,
    *,
    opponents: Plays = None,
    seed: int = 0,
    budget: int | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> Interval:
    """Measure what a strategy gains over the truth, on fresh draws that the two share.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        strategy: a Strategy, a function from truthful reports to bids, or what `--play` takes.
        seat: the bidder who plays it. [0, 1] is a ring, and [0, 0] has a false name. The default
            is 0, or for a strategy from `as_strategy`, the seats of its environment.
        opponents: how the others play, for all or by seat. By default they are truthful.
        seed: it settles every number.
        budget: the most auctions to simulate. The truth and the strategy take half each.
        workers: as for `audit`.
        ray_address: as for `audit`.
        patience: as for `audit`.
        progress: as for `audit`.

    Returns:
        The mean gain as `estimate`, and a 95% interval from `lower` to `upper`. It is negative if
        the strategy loses. It bounds this strategy alone: another may gain more. If your code
        makes auctions depend on each other, a warning says so, and the interval is endless.

    Examples:
        >>> gain = evaluate("first_price", "shade:0.5", budget=200_000)
        >>> gain.lower < 1 / 12 < gain.upper
        True
    """
    lie, key = as_strategy(strategy), (require_seed(seed), "evaluate")
    party, scenario = _party(lie, seat), as_scenario(scenario)
    placement = Placement(workers, ray_address, patience).suiting(scenario)
    if opponents is None and isinstance(lie, TrainedStrategy) and lie.had_opponents:
        logger.warning("Note: its environment had opponents. Here they are truthful, unless given.")
    with (
        threadpool_limits(1),
        ResumableRunner(None, placement, None, as_progress(progress), 1) as runner,
    ):
        market = assemble(scenario).market_for(party.threat)
        plays = seat_strategies(market, opponents)
        for member in party.members:
            plays.pop(market.require_seat(member), None)
        usual = max(usual_budget(market) // 8, LEAST_PER_SEAT)
        auctions = usual if budget is None else require_budget(budget, LEAST_PER_SEAT)
        runner.load(market)
        runner.total_cost = auctions
        given = Deviation(party, lie)
        judge = SingleJudge(market, key, auctions, plays, party.threat, runner.run, given)
        findings, inference = judge.judge(Deviation(party, judge.watched.lies[0]), judge.budget)
    for warning in inference.soundness.warnings:
        logger.warning(warning)
    gain = inference.gain(findings, RISK)
    if inference.soundness.allows_proof:
        return gain
    return Interval(gain.estimate, -math.inf, math.inf)


def _party(strategy: Strategy, seat: int | Sequence[int] | None) -> Party:
    own = strategy.party if isinstance(strategy, TrainedStrategy) else Party.of(0)
    if seat is None or (not isinstance(seat, list | tuple) and seat == own.behind[0]):
        return own
    behind = tuple(seat) if isinstance(seat, list | tuple) else (seat,)
    if not behind or not all(hasattr(each, "__index__") for each in behind):
        raise InputError(f"seat must be a whole number, or a list of them, not {seat!r}")
    return Party(tuple(map(int, behind)))  # type: ignore[arg-type]
