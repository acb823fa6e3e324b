"""What RL agents find beside a full audit, and how near self-play comes to an equilibrium."""

from pathlib import Path
from typing import Any

from rlamech.agents.arena import Arena
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.benchmarks.speed import ratings_scenario
from rlamech.experiments.equilibrium import self_play
from rlamech.experiments.training import train
from rlamech.scenario.description import Scenario, as_market, load_scenario

UNEVEN_FIRST_PRICE = Scenario(
    bidders=2,
    prior=[{"kind": "uniform", "low": 5, "high": high} for high in (15, 25)],
    mechanism={"kind": "first_price"},
)
_GAMES = (
    "uniform_price",
    "llg_nearest_vcg",
    "llg_nearest_zero",
    "llg_nearest_bid",
    "llg_correlated",
    "first_price",
    "discriminatory",
)
_SCORING_DRAWS = 200_000


def rl_gains(ratings: str | Path, seeds: int = 3) -> dict[str, Any]:
    """Mean gains at the default budgets. All the policies are scored on the same draws."""
    figures = {}
    for name, scenario in (("ratings", ratings_scenario(ratings)), ("demo", load_scenario("demo"))):
        found: dict[str, Any] = {"audit": audit(scenario).mean_regret.estimate}
        for learner in ("gradient", "ppo"):
            policies = [train(scenario, seed, learner=learner).policy for seed in range(seeds)]
            cost = (seeds + 1) * _SCORING_DRAWS
            arena = Arena(as_market(scenario), 0, {}, cost, stream(0, "benchmark"))
            found[learner] = arena.gains(policies, _SCORING_DRAWS).tolist()
        figures[name] = found
    return figures


def equilibria() -> dict[str, Any]:
    """The max regret that a default audit finds after self-play."""
    games = {"uneven first price": UNEVEN_FIRST_PRICE} | {n: load_scenario(n) for n in _GAMES}
    worst = {name: audit(g, strategies=self_play(g)).max_regret for name, g in games.items()}
    return {name: {"max": each.estimate, "upper": each.upper} for name, each in worst.items()}
