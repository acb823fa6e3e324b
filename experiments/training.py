"""Train a strategy to keep, for one seat."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from rlamech.agents.arena import Learner
from rlamech.agents.bidder import Deviation
from rlamech.agents.learners import as_learner
from rlamech.core.market import Market
from rlamech.core.randomness import require_seed
from rlamech.deviations.party import Party
from rlamech.experiments.auditing.budget import (
    LEAST_PER_SEAT,
    SeatBudget,
    require_budget,
    search_pieces,
    usual_budget,
)
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.auditing.search.portfolio import Portfolio
from rlamech.experiments.auditing.watched import SingleJudge
from rlamech.experiments.results.figures import Interval, LearningPoint
from rlamech.experiments.running.resuming import ResumableRunner
from rlamech.experiments.running.work import Placement
from rlamech.experiments.showing import Shown
from rlamech.experiments.terminal import Progress, as_progress, no_progress
from rlamech.scenario.description import Scenario, as_scenario, assemble
from rlamech.scenario.policies import Policy, as_policy
from rlamech.scenario.strategies import Plays, seat_strategies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_JUDGING_SHARE = 0.25


@dataclass(frozen=True)
class TrainResult(Shown):
    policy: Policy
    gain: Interval  # over the truth, on fresh draws; a lower bound on mean regret

    def summary(self) -> str:
        return (
            f"The policy of {self.policy.learner} gains {self.gain.estimate:.4g} over the truth "
            f"(at least {self.gain.lower:.4g}), on fresh draws."
        )

    def _rows(self) -> list[dict[str, Any]]:
        return [{"auctions": auctions, "gain": gain} for auctions, gain in self.policy.curve]

    def _charts(self) -> dict[str, "Figure"]:
        from rlamech.experiments.results.reporting.charts import learning_chart

        curve = [LearningPoint(int(used), gain) for used, gain in self.policy.curve]
        return {"learning": learning_chart([(self.policy.learner, curve)])}


def train(
    scenario: Scenario | str | Path,
    seed: int = 0,
    budget: int | None = None,
    *,
    learner: str | Learner = "gradient",
    seat: int = 0,
    opponents: Plays = None,
    workers: int | None = None,
    ray_address: str | None = None,
    patience: float = Placement.patience,
    progress: Progress | bool = no_progress,
) -> TrainResult:
    """Train one learner in one seat, and score what it learned on fresh draws.

    If what it learned is not seen to beat the truth, the policy is the truth. Past twice the
    default budget, training is cut into tasks that workers can share.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        seed: it settles every number.
        budget: the most auctions to simulate.
        learner: a name or a `Learner`.
        seat: the bidder who learns, counted from 0.
        opponents: how the others play, for all or by seat. By default they are truthful.
        workers: as for `audit`.
        ray_address: as for `audit`.
        patience: as for `audit`.
        progress: as for `audit`.

    Returns:
        It has the `policy`, its `gain` over the truth, `summary`, `to_frame` and `plot`.

    Examples:
        >>> round(train("first_price", budget=200_000, learner="menu").gain.estimate, 2)
        0.08
    """
    progress, scenario, party = as_progress(progress), as_scenario(scenario), Party.of(seat)
    placement = Placement(workers, ray_address, patience).suiting(scenario)
    with threadpool_limits(1), ResumableRunner(None, placement, None, progress, 1) as runner:
        market, student = assemble(scenario).market, as_learner(learner)
        plays = seat_strategies(market, opponents)
        plays.pop(market.require_seat(seat), None)
        auctions, key = training_budget(market, budget), (require_seed(seed), "train")
        runner.load(market)
        runner.total_cost = auctions
        judge = SingleJudge(market, (*key, "judge"), auctions, plays, run_stage=runner.run)
        judging = int(_JUDGING_SHARE * judge.budget)
        pieces = search_pieces(auctions / training_budget(market, None))
        half = (judge.budget - judging) // 2
        shares = SeatBudget(1.0, half, half, 0, judging, 0, pieces)
        portfolio = Portfolio(judge.watched.side(party), key, [student], shares, is_training=True)
        for tasks in portfolio.rounds(judge.watched.results):
            judge.watched.run("Training", tasks)
        _, strategy, _ = portfolio.choice()
        findings, inference = judge.judge(Deviation(party, strategy), judging)
    curve = [[point.auctions, point.gain] for point in portfolio.summary()[0].curve]
    policy = as_policy(market, strategy, student.name, np.array(curve))
    return TrainResult(policy, inference.regret(findings, RISK))


def training_budget(market: Market, budget: int | None) -> int:
    return usual_budget(market) // 2 if budget is None else require_budget(budget, LEAST_PER_SEAT)
