"""The other guarantees: their known answers, and how the paper's pipeline fares against them."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rlamech.agents.arena import Arena
from rlamech.core.randomness import stream
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.benchmarks.accuracy import half_bid
from rlamech.experiments.benchmarks.speed import ratings_scenario
from rlamech.experiments.training import train
from rlamech.scenario.description import Scenario, as_market, assemble, load_scenario

_UNIFORM = {"kind": "uniform"}
STANDARD_AUCTIONS = ("first_price", "second_price", "third_price", "all_pay", "gsp")
_THREATS = {
    "alone": Threat(),
    "informed": Threat("ex-post"),
    "ring": Threat(coalition=2),
    "false name": Threat(identities=2),
}
_FULL_INFORMATION_TYPES = 1_024
_SCORING_DRAWS = 200_000


@dataclass(frozen=True)
class KnownGain:
    scenario: Scenario | str
    threat: Threat
    mean: float
    max: float


KNOWN_GAINS = {
    "ex post, second price": KnownGain("second_price", Threat("ex-post"), 0, 0),
    "ex post, half bid": KnownGain(
        Scenario(bidders=2, prior=_UNIFORM, mechanism=half_bid), Threat("ex-post"), 1 / 8, 1 / 2
    ),
    "ex post, first price": KnownGain("first_price", Threat("ex-post"), 1 / 6, 1),
    "a ring of 2, second price with 3 bidders": KnownGain(
        Scenario(bidders=3, prior=_UNIFORM, mechanism={"kind": "second_price"}),
        Threat(coalition=2),
        1 / 12,
        1 / 2,
    ),
    "two names, VCG for a pair": KnownGain("vcg_pair", Threat(identities=2), 1 / 3, 1 / 2),
    "two names, first price": KnownGain("first_price", Threat(identities=2), 1 / 12, 1 / 4),
}


def known_gains() -> dict[str, dict[str, float]]:
    """Return each estimate at the default budget, beside the true value."""
    rows = {}
    for name, known in KNOWN_GAINS.items():
        result = audit(known.scenario, **asdict(known.threat))
        found = {"mean": result.mean_regret.estimate, "max": result.max_regret.estimate}
        rows[name] = found | {"true_mean": known.mean, "true_max": known.max}
    return rows


def proof_gaps() -> dict[str, dict[str, float | None]]:
    """Return each upper bound less its lower one, at the default budget."""
    results = {name: audit(name) for name in STANDARD_AUCTIONS}
    return {
        name: {
            statistic: None if regret.upper is None else regret.upper - regret.lower
            for statistic, regret in (("mean", result.mean_regret), ("max", result.max_regret))
        }
        for name, result in results.items()
    }


def pipeline_gains(ratings: str | Path) -> dict[str, Any]:
    """Return mean gains in the paper's pipeline, and in the same auction with full information."""
    return {
        name: {
            "pipeline": _gains(scenario),
            "full information": _gains(_full_information(scenario)),
        }
        for name, scenario in _pipelines(ratings).items()
    }


def rl_gains(ratings: str | Path, seeds: int = 3) -> dict[str, Any]:
    """Return the mean gains of RL agents and of an audit. Policies meet the same draws."""
    figures = {}
    for name, scenario in _pipelines(ratings).items():
        found: dict[str, Any] = {"audit": audit(scenario).mean_regret.estimate}
        for learner in ("gradient", "ppo"):
            policies = [train(scenario, seed, learner=learner).policy for seed in range(seeds)]
            cost = (seeds + 1) * _SCORING_DRAWS
            arena = Arena(as_market(scenario), 0, {}, cost, stream(0, "benchmark"))
            found[learner] = arena.gains(policies, _SCORING_DRAWS).tolist()
        figures[name] = found
    return figures


def _pipelines(ratings: str | Path) -> dict[str, Scenario]:
    return {"ratings": ratings_scenario(ratings), "demo": load_scenario("demo")}


def _gains(scenario: Scenario) -> dict[str, Any]:
    results = {name: audit(scenario, **asdict(threat)) for name, threat in _THREATS.items()}
    figures = results["alone"].to_dict()
    return {
        **{name: asdict(result.mean_regret) for name, result in results.items()},
        "revenue": figures["revenue"]["estimate"],
        "efficiency": figures["efficiency"]["estimate"],
    }


def _full_information(scenario: Scenario) -> Scenario:
    """Return the base mechanism for the same bidders, who now bid for every item."""
    distribution = assemble(scenario).market.seats[0].distribution
    types = distribution.table
    if types is None:
        types = distribution.sample_values(stream(0, "types"), _FULL_INFORMATION_TYPES).dense
    return Scenario(
        bidders=scenario.bidders,
        prior={"kind": "empirical", "types": types},
        mechanism=scenario.to_dict()["mechanism"],
    )
