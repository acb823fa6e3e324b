"""Train a strategy to keep, for one seat or for all at once."""

from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from rlamech.agents.arena import Learner
from rlamech.agents.bidder import Deviation
from rlamech.agents.learners import as_learner
from rlamech.agents.saved import Policy
from rlamech.agents.self_play import learn_together
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import require_seed, stream
from rlamech.core.seat import Strategy
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, require_budget, usual_budget
from rlamech.experiments.auditing.search import LearnTask, thinned
from rlamech.experiments.auditing.statistics import RISK, Interval
from rlamech.experiments.auditing.watched import LocalJudge
from rlamech.scenario.description import Scenario, assemble
from rlamech.scenario.strategies import Plays, seat_strategies

_JUDGING_SHARE = 0.3


@dataclass(frozen=True)
class TrainResult:
    policy: Policy
    gain: Interval  # over the truth, on fresh draws; a lower bound on mean regret


def train(
    scenario: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    learner: str | Learner = "gradient",
    seat: int = 0,
    opponents: Plays = None,
) -> TrainResult:
    """Train one learner in one seat, and score what it learned on fresh draws."""
    with threadpool_limits(1):
        market, student = assemble(scenario).market, as_learner(learner)
        plays = seat_strategies(market, opponents)
        plays.pop(market.require_seat(seat), None)
        auctions, key = _budget(market, budget), (require_seed(seed), "train")
        judge = LocalJudge(market, (*key, "judge"), auctions, plays)
        judging = int(_JUDGING_SHARE * judge.budget)
        task = LearnTask(key, Party.of(seat), student, None, judge.budget - judging - 2, 1, plays)
        judge.watched.run("Training", [task])
        attempt = judge.watched.results[task.name]
        findings, inference = judge.judge(Deviation(Party.of(seat), attempt.strategy), judging)
    gain = inference.regret(findings, RISK)
    return TrainResult(_policy(market, attempt.strategy, student.name, attempt.curve), gain)


def self_play(
    scenario: Scenario | str | Path, seed: int = 0, budget: int | None = None
) -> dict[int, Policy]:
    """Let all bidders learn at once. Pass the policies to `audit(strategies=...)` to check them."""
    with threadpool_limits(1):
        market = assemble(scenario).market
        rng = stream(require_seed(seed), "self-play")
        learned, curve = learn_together(market, _budget(market, budget), rng)
    points = thinned(curve)
    return {seat: _policy(market, own, "self-play", points) for seat, own in enumerate(learned)}


def _budget(market: Market, budget: int | None) -> int:
    return usual_budget(market) // 2 if budget is None else require_budget(budget, LEAST_PER_SEAT)


def _policy(market: Market, strategy: Strategy, learner: str, curve: Floats) -> Policy:
    shape = [market.seats[0].entries, market.seats[0].rank]
    return Policy(strategy, learner, shape, curve.tolist(), is_confined=False)
