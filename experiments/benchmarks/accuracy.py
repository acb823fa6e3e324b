"""The audit against values that are known in closed form, and on honest auctions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.benchmarks.flaws import FLAWS, WIDE_FLAWS
from rlamech.scenario.description import Scenario

_HAZARD_BUDGETS = (200_000, 2_000_000)


def half_bid(bids: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """BIC for two uniform bidders, but a searcher who could see her rival's bid would gain."""
    rivals = bids[:, ::-1]
    allocation = (bids > rivals) + 0.5 * (bids == rivals)
    return allocation, np.einsum("bnm,bnm->bn", allocation, bids) / 2


@dataclass(frozen=True)
class Known:
    """One item, with values U[0, 1]."""

    name: str
    mechanism: Any
    mean: float | None
    max: float
    revenue: float
    keys: dict[str, Any] = field(default_factory=dict)

    def scenario(self) -> Scenario:
        keys = {"bidders": 2, "prior": {"kind": "uniform"}, **self.keys}
        return Scenario(name=self.name, mechanism=self.mechanism, **keys)


_SECOND, _FIRST = {"kind": "second_price"}, {"kind": "first_price"}
_HALF_BID = Known("half bid", half_bid, 0, 0, 1 / 3)
_PIPELINE = {
    "model": {"archetypes": [[1.0]]},
    "protocol": {"queries": 1},
    "robustify": {"delta": 0.05, "radius": 0.1, "discount": 0.2},
}
KNOWN_ANSWERS = [
    Known("second price", _SECOND, 0, 0, 1 / 3),
    Known("second price, reserve 1/2", {**_SECOND, "reserve": 0.5}, 0, 0, 5 / 12),
    _HALF_BID,
    Known("first price", _FIRST, 1 / 12, 1 / 4, 2 / 3),
    Known("first price, 3 bidders", _FIRST, 1 / 27, 4 / 27, 3 / 4, {"bidders": 3}),
    Known("all-pay", {"kind": "all_pay"}, 1 / 6, 1 / 4, 1),
    Known("third price", {"kind": "third_price"}, 1 / 16, (2**0.5 - 1) / 3, 1 / 4, {"bidders": 3}),
    Known(
        "second price less 0.2",
        _SECOND,
        0.2**2 / 2 - 0.2**3 / 3,
        0.2**2 / 2,
        0.8**3 / 3,
        {"robustify": {"discount": 0.2}},
    ),
    Known("the same, with queries and a grid", _SECOND, None, 0.2**2 / 2, 0.8**3 / 3, _PIPELINE),
]


def known_answers() -> dict[str, Any]:
    """Return each estimate less its true value, at the default budget."""
    errors = {}
    for known in KNOWN_ANSWERS:
        result = audit(known.scenario())
        errors[known.name] = {
            "mean": None if known.mean is None else result.mean_regret.estimate - known.mean,
            "max": result.max_regret.estimate - known.max,
            "revenue": result.to_dict()["revenue"]["estimate"] - known.revenue,
        }
    return errors


def planted_flaws() -> dict[str, Any]:
    """Return the share of each flaw that an audit finds, and whether its repair is accused."""
    shares = {}
    for flaw in FLAWS:
        result = audit(flaw.scenario())
        shares[flaw.name] = {
            "mean": result.mean_regret.estimate / flaw.mean,
            "max": result.max_regret.estimate / flaw.max,
            "false_alarm": audit(flaw.scenario(repaired=True)).max_regret.lower > 0,
        }
    return shares


def wide_flaws() -> dict[str, Any]:
    """Return the share found of each flaw that needs many bids changed, at seeds 1 to 5."""
    shares = {}
    for flaw in WIDE_FLAWS:
        results = [audit(flaw.scenario(), seed) for seed in range(1, 6)]
        shares[flaw.name] = {
            "mean": [result.mean_regret.estimate / flaw.mean for result in results],
            "max": [result.max_regret.estimate / flaw.max for result in results],
        }
    return shares


def false_alarms(seeds: int = 200) -> dict[str, Any]:
    """Count the audits of the half-bid auction that prove a gain that does not exist."""
    scenario = _HALF_BID.scenario()
    alarms = sum(audit(scenario, seed, 60_000).max_regret.lower > 0 for seed in range(seeds))
    return {"seeds": seeds, "alarms": alarms}


def coverage(seeds: int = 200) -> dict[str, Any]:
    """Count how often each interval misses, at first price with bids and values in fifths.

    Ties are drawn at random, so the upper bounds are statistical and not enumerated.
    """
    values = np.arange(1, 6) / 5
    wins = (np.arange(5) + 0.5) / 5
    regrets = (wins * (values[:, None] - values)).max(axis=1)
    highest = float(np.maximum.outer(values, values).mean())
    truths = {"mean": regrets.mean(), "max": regrets.max(), "revenue": highest}
    scenario = Scenario(
        bidders=2,
        valuation="unit_demand",
        prior={"kind": "discrete", "types": values[:, None]},
        mechanism=_FIRST,
        robustify={"delta": 0.0},
    )
    misses, ratios = dict.fromkeys(truths, 0), []
    for seed in range(seeds):
        result = audit(scenario, seed, 400_000, learners=["menu"]).to_dict()
        intervals = {**result["regret"], "revenue": result["revenue"]}
        for name, truth in truths.items():
            misses[name] += int(not intervals[name]["lower"] <= truth <= intervals[name]["upper"])
        ratios.append(intervals["mean"]["upper"] / intervals["mean"]["lower"])
    return {"seeds": seeds, "misses": misses, "mean_upper_over_lower": float(np.mean(ratios))}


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


# Each one's mechanism, bidders and revenue.
_HAZARDS = {"coin": (coin, 3, 1 / 2), "lottery": (lottery, 2, 1 / 3)}


def hazards(seeds: int = 100) -> dict[str, Any]:
    """Count the false accusations, and missed revenues, of two auctions that tempt them."""
    counts = {
        f"{name}, {budget:,} auctions": hazard_misses(name, seeds, budget)
        for name in _HAZARDS
        for budget in _HAZARD_BUDGETS
    }
    return {"seeds": seeds, **counts}


def hazard_misses(name: str, seeds: int, budget: int) -> dict[str, int]:
    mechanism, bidders, revenue = _HAZARDS[name]
    scenario = Scenario(bidders=bidders, prior={"kind": "uniform"}, mechanism=mechanism)
    results = [audit(scenario, seed, budget).to_dict() for seed in range(seeds)]
    intervals = [result["revenue"] for result in results]
    return {
        "accused": sum(result["regret"]["found"] for result in results),
        "revenue_missed": sum(not each["lower"] <= revenue <= each["upper"] for each in intervals),
    }
