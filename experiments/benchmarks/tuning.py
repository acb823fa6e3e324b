"""Tuning on ratings: three additive bidders, second price per item."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.benchmarks.regret_checks import held_out_users, regret_by_answer_search
from rlamech.experiments.data import fit
from rlamech.experiments.tuning.driver import tune
from rlamech.experiments.tuning.pricing import Play
from rlamech.experiments.tuning.space import Space
from rlamech.io.model import Model
from rlamech.scenario.description import Scenario

_RANK, _SPLITS = 4, 5
_QUERIES, _IR_VIOLATION, _REGRET_PER_ITEM = 25, 0.025, 0.0055


def tuned_splits(
    ratings: str | Path,
    max_queries: int = 15,
    max_ir_violation: float = 0.01,
    max_regret: float = 0.28,
    ranks: Sequence[int] = (1, 2, 4),
    min_welfare: float = 0.0,
) -> dict[str, Any]:
    """Fit and tune on each split of the users. Medians are null if any split had no winner."""
    rows = []
    for seed in range(_SPLITS):
        models = [fit(ratings, rank, seed=seed).model for rank in ranks]
        rows.append(_tuned(models, max_queries, max_ir_violation, max_regret, min_welfare))
    return {"splits": rows, "median": _medians(rows)}


def _medians(rows: Sequence[dict[str, Any]]) -> dict[str, float | None]:
    return {
        key: float(np.median([row[key] for row in rows]))
        if all(row.get(key) is not None for row in rows)
        else None
        for key in ("revenue_share", "welfare_share", "ir_violation", "regret", "checked_regret")
    }


def tuned_splits_at_25(ratings: str | Path) -> dict[str, Any]:
    return tuned_splits(ratings, _QUERIES, _IR_VIOLATION, 0.55)


def tuned_for_welfare(ratings: str | Path) -> dict[str, Any]:
    """Tune with a floor under welfare, which makes `tune` try adaptive questions too."""
    return tuned_splits(ratings, _QUERIES, _IR_VIOLATION, 0.55, [_RANK], min_welfare=0.91)


def welfare_frontier(ratings: str | Path) -> dict[str, Any]:
    """Ways to ask 25 questions, on one split, each with the least cushion that keeps IR."""

    def figures(rank: int, sampling: str, **keys: Any) -> dict[str, Any]:
        protocol = {"sampling": sampling, "queries": _QUERIES, **keys}
        auction = _auction(fit(ratings, rank).model, protocol=protocol)
        space = Space(auction, [], _QUERIES, sampling == "adaptive", "strangers")
        rules = space.starts()[-1]
        pricing = Play.simulate(space.markets(rules), 30_000, 0).best_pricing(1.0, _IR_VIOLATION)
        return _audited(space.scenario(rules, pricing))

    return {
        **{f"design, rank {rank}": figures(rank, "design") for rank in (_RANK, 50)},
        "adaptive": figures(_RANK, "adaptive"),
        "sorted": figures(_RANK, "adaptive", sorted=True),
        "one closing round": figures(_RANK, "adaptive", sorted=True, closing_rounds=1),
        **{
            f"noise {noise}": figures(_RANK, "adaptive", sorted=True, choice_noise=noise)
            for noise in (0.1, 0.3, 1.0)
        },
    }


def protocol_comparison(ratings: str | Path) -> dict[str, Any]:
    """Ways to run one rank-4 model with 25 queries, on the same held-out users."""
    model = fit(ratings, _RANK).model
    calibrated = {"constants": "calibrated", "ir_violation": _IR_VIOLATION}
    leverage, design = {"queries": _QUERIES}, {"queries": _QUERIES, "sampling": "design"}
    variants = {
        "paper": (leverage, {"constants": "paper"}),
        "calibrated": (leverage, calibrated),
        "uniform": ({**leverage, "sampling": "uniform"}, calibrated),
        "design": (design, calibrated),
        "nothing": ({**design, "queries": 0}, {**calibrated, "mapping": "none"}),
    }
    rows = {
        name: _audited(_auction(model, protocol=protocol, robustify=robustify))
        for name, (protocol, robustify) in variants.items()
    }
    limits = _QUERIES, _IR_VIOLATION, _REGRET_PER_ITEM * len(model.archetypes)
    return {**rows, "tuned": _tuned([model], *limits)}


def declining_cost(ratings: str | Path) -> dict[str, Any]:
    """Audit auctions of 15 designed queries, with and without the option to decline."""
    protocol = {"sampling": "design", "queries": 15}
    rows = []
    for rank in (1, _RANK):
        model = fit(ratings, rank).model
        for decline in (False, True):
            scenario = _auction(model, protocol=protocol, decline=decline)
            rows.append({"rank": rank, "decline": decline, **_audited(scenario)})
    return {"auctions": rows}


def _auction(model: Model, **keys: Any) -> Scenario:
    return Scenario(bidders=3, model=model, mechanism={"kind": "second_price"}, **keys)


def _tuned(
    models: Sequence[Model], queries: int, ir_violation: float, regret: float, welfare: float = 0.0
) -> dict[str, Any]:
    start = time.process_time()
    result = tune(
        _auction(models[0]),
        max_queries=queries,
        max_ir_violation=ir_violation,
        max_regret=regret,
        min_welfare=welfare,
        models=models,
    )
    figures = result.to_dict()
    row = {key: figures[key] for key in ("choice", "nearest", "verdicts")}
    row["cpu_seconds"] = time.process_time() - start
    return row if result.scenario is None else row | _figures(result.scenario, figures["audit"])


def _audited(scenario: Scenario) -> dict[str, Any]:
    return _figures(scenario, audit(scenario).to_dict())


def _figures(scenario: Scenario, audited: dict[str, Any]) -> dict[str, Any]:
    """Shares are of second-price auctions with no reserve on the true values, computed exactly."""
    values = np.sort(held_out_users(scenario), axis=0)
    below = np.arange(len(values) + 1) / len(values)
    revenue = np.diff(3 * below**2 - 2 * below**3) @ values.sum(axis=1)
    welfare = np.diff(below**3) @ values.sum(axis=1)
    with threadpool_limits(1):
        checked = regret_by_answer_search(scenario)
    return {
        "revenue_share": float(audited["revenue"]["estimate"] / revenue),
        "welfare_share": float(audited["welfare"]["estimate"] / welfare),
        "full_information_revenue": float(revenue),
        "ir_violation": audited["ir"]["violation_rate"],
        "regret": audited["regret"]["mean"]["estimate"],
        "regret_upper": audited["regret"]["mean"]["upper"],
        "checked_regret": checked,
        **{key: audited["regret"].get(key) for key in ("inferred", "strangers")},
        "constants": audited["market"]["constants"],
    }
