"""Honest auctions that are written in ways that tempt an audit to accuse them."""

from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.experiments.auditing.audit import audit
from rlamech.scenario.description import Scenario

_BUDGETS = (200_000, 2_000_000)


def _winners(bids: Floats) -> Floats:
    is_top = bids == bids.max(axis=1, keepdims=True)
    return is_top / is_top.sum(axis=1, keepdims=True)


def coin(bids: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For three uniform bidders. One toss picks first or third price for the whole call."""
    won = _winners(bids)
    prices = bids if rng.random() < 0.5 else bids.min(axis=1, keepdims=True)
    return won, (won * prices).sum(axis=2)


def lottery(bids: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For two uniform bidders. The winner pays 5,000 times her bid, one time in 10,000."""
    won = _winners(bids)
    return won, (won * bids).sum(axis=2) * 5_000 * (rng.random(bids.shape[:2]) < 1e-4)


def coin_misses(seeds: int, budget: int) -> dict[str, int]:
    return _misses(
        Scenario(bidders=3, prior={"kind": "uniform"}, mechanism=coin), 1 / 2, seeds, budget
    )


def lottery_misses(seeds: int, budget: int) -> dict[str, int]:
    scenario = Scenario(bidders=2, prior={"kind": "uniform"}, mechanism=lottery)
    return _misses(scenario, 1 / 3, seeds, budget)


def hazards(seeds: int = 100) -> dict[str, Any]:
    """How often each is accused, and how often its interval misses the true revenue."""
    counts = {
        f"{name}, {budget:,} auctions": misses(seeds, budget)
        for name, misses in (("coin", coin_misses), ("lottery", lottery_misses))
        for budget in _BUDGETS
    }
    return {"seeds": seeds, **counts}


def _misses(scenario: Scenario, revenue: float, seeds: int, budget: int) -> dict[str, int]:
    results = [audit(scenario, seed, budget).to_dict() for seed in range(seeds)]
    intervals = [result["revenue"] for result in results]
    return {
        "accused": sum(result["regret"]["found"] for result in results),
        "revenue_missed": sum(not each["lower"] <= revenue <= each["upper"] for each in intervals),
    }
