"""What bidders do when they all learn: known cases, how fragile one is, and the paper's auction."""

from dataclasses import astuple
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.experiments.benchmarks.speed import ratings_scenario
from rlamech.experiments.simulating.driver import simulate
from rlamech.scenario.description import Scenario

# Banchio and Skrzypacz (arXiv 2202.05947) study such learners; these settings are ours.
PATIENT_Q = {"grid": 19, "discount": 0.99, "initial": 100, "explore": 0.025, "decay": 0.0002}


def equal_values(mechanism: Any) -> Scenario:
    return Scenario(
        bidders=2,
        items=1,
        prior={"kind": "discrete", "types": [[1]]},
        bids={"low": 0.05, "high": 0.95},
        mechanism={"kind": mechanism} if isinstance(mechanism, str) else mechanism,
    )


def sharing_ties(bids: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A first-price auction that pays a tie its expected value."""
    won = bids == bids.max(axis=1, keepdims=True)
    shares = won / won.sum(axis=1, keepdims=True)
    return shares, (shares * bids).sum(axis=2)


def collusion() -> dict[str, Any]:
    return {
        kind: _revenue(equal_values(kind), "q", 1_000_000, 100, parameters=PATIENT_Q)
        for kind in ("first_price", "second_price")
    }


def fragility() -> dict[str, Any]:
    def revenue(shows: str = "outcome", **changes: float) -> list[float]:
        options = {"shows": shows, "parameters": PATIENT_Q | changes}
        return _revenue(equal_values(sharing_ties), "q", 300_000, 100, **options)

    return {"shared ties": revenue(), "from 0": revenue(initial=0), "all bids": revenue("bids")}


def no_regret() -> dict[str, Any]:
    """Revenue is 1/3 in the equilibrium of each."""
    rows = [("hedge", "bids", 50_000), *product(["exp3"], ("price", "outcome"), (50_000, 200_000))]
    return {
        f"{learner}, {shows}, {rounds}": {
            kind: _revenue(kind, learner, rounds, 20, shows=shows)
            for kind in ("first_price", "second_price")
        }
        for learner, shows, rounds in rows
    }


def pipeline(ratings: Path) -> dict[str, Any]:
    figures = {}
    ways: list[tuple[str, Any]] = [("gradient", "bids"), ("gradient", "outcome"), ("q", "outcome")]
    for name, scenario in (("ratings", ratings_scenario(ratings)), ("demo", "demo")):
        for learner, shows in ways:
            rounds = 20_000 if learner == "gradient" else 50_000
            result = simulate(scenario, learner, rounds, 8, shows=shows, audits=1)
            data, (audited,) = result.to_dict(), result.audits.values()
            figures[f"{name}, {learner}, {shows}"] = {
                **{quantity: list(kept.values()) for quantity, kept in data["kept"].items()},
                "regret": list(astuple(audited.mean_regret)),
                "utility": data["learned"]["utility_0"]["estimate"],
                "is_drifting": data["is_drifting"],
            }
    return figures


def _revenue(scenario: Scenario | str, *arguments: Any, **options: Any) -> list[float]:
    """Return that of the last tenth of the rounds, and its interval."""
    result = simulate(scenario, *arguments, audits=0, **options)
    return list(result.to_dict()["learned"]["revenue"].values())
