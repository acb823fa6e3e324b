"""The runs behind the tables of docs/tuning.md: three additive bidders, second price per item."""

import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from scipy.optimize import lsq_linear
from threadpoolctl import threadpool_limits

from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.core.robustification import Constants
from rlamech.elicitation.fixed import LinearProtocol
from rlamech.experiments.auditing.driver import audit
from rlamech.experiments.data import fit
from rlamech.experiments.tuning.driver import tune
from rlamech.experiments.tuning.pricing import Play
from rlamech.experiments.tuning.space import Space
from rlamech.io.model import Model
from rlamech.mechanisms.highest_bid import ItemAuctions
from rlamech.scenario.description import Scenario, assemble

_RANK, _HIGH_RANK = 4, 50
_QUERIES, _IR_VIOLATION, _REGRET_PER_ITEM = 25, 0.025, 0.0055
_STEPS, _SHORT_AUDIT = 400, 1_000_000
_SEARCH_CELLS = 150_000  # pairs of opponents times items; ten times as many judge


def tuned_splits(
    ratings: str | Path,
    max_queries: int = 15,
    max_ir_violation: float = 0.01,
    max_regret: float = 0.28,
    ranks: Sequence[int] = (1, 2, 4),
    splits: int = 5,
    budget: int | None = None,
    min_welfare: float = 0.0,
) -> dict[str, Any]:
    """Fit and tune on each split of the users. Medians are null if any split had no winner."""
    rows = []
    for seed in range(splits):
        models = [fit(ratings, rank, seed=seed).model for rank in ranks]
        rows.append(_tuned(models, max_queries, max_ir_violation, max_regret, budget, min_welfare))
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
    """A floor under welfare needs a high rank, so that predictions can use all that is asked."""
    limits = _QUERIES, _IR_VIOLATION, 0.55
    return tuned_splits(ratings, *limits, [_HIGH_RANK], budget=_SHORT_AUDIT, min_welfare=0.91)


def welfare_frontier(ratings: str | Path, splits: int = 5) -> dict[str, Any]:
    """Medians over splits, with designed questions and the least cushion that keeps IR."""

    @cache
    def model(rank: int, seed: int) -> Model:
        return fit(ratings, rank, seed=seed).model

    def figures(queries: int, rank: int, seed: int) -> dict[str, Any]:
        space = Space(_auction(model(rank, seed)), [], queries)
        (rules,) = space.starts()
        pricing = Play.simulate(space.markets(rules), 30_000, 0).best_pricing(1.0, _IR_VIOLATION)
        return _audited(space.scenario(rules, pricing), _SHORT_AUDIT // 2)

    return {
        f"{queries} queries, rank {rank}": _medians(
            [figures(queries, rank, s) for s in range(splits)]
        )
        for queries, rank in ((25, 1), (25, 4), (25, 25), (25, 50), (50, 25), (50, 50))
    }


def protocol_comparison(ratings: str | Path, budget: int | None = None) -> dict[str, Any]:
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
        name: _audited(_auction(model, protocol=protocol, robustify=robustify), budget)
        for name, (protocol, robustify) in variants.items()
    }
    limits = _QUERIES, _IR_VIOLATION, _REGRET_PER_ITEM * len(model.archetypes)
    return {**rows, "tuned": _tuned([model], *limits, budget)}


def declining_cost(ratings: str | Path, budget: int | None = None) -> dict[str, Any]:
    """The same auctions of 15 designed queries, with and without the option to decline."""
    protocol, rows = {"sampling": "design", "queries": 15}, []
    for rank in (1, _RANK):
        model = fit(ratings, rank).model
        for decline in (False, True):
            scenario = _auction(model, protocol=protocol, decline=decline)
            rows.append({"rank": rank, "decline": decline, **_audited(scenario, budget)})
    return {"auctions": rows}


def _auction(model: Model, **keys: Any) -> Scenario:
    return Scenario(bidders=3, model=model, mechanism={"kind": "second_price"}, **keys)


def _tuned(
    models: Sequence[Model],
    queries: int,
    ir_violation: float,
    regret: float,
    budget: int | None,
    min_welfare: float = 0.0,
) -> dict[str, Any]:
    start = time.process_time()
    result = tune(
        _auction(models[0]),
        max_queries=queries,
        max_ir_violation=ir_violation,
        max_regret=regret,
        min_welfare=min_welfare,
        models=models,
        budget=budget,
    )
    figures = result.to_dict()
    row = {key: figures[key] for key in ("choice", "nearest", "verdicts")}
    row["cpu_seconds"] = time.process_time() - start
    return row if result.scenario is None else row | _figures(result.scenario, figures["audit"])


def _audited(scenario: Scenario, budget: int | None) -> dict[str, Any]:
    return _figures(scenario, audit(scenario, budget=budget).to_dict())


def _figures(scenario: Scenario, audited: dict[str, Any]) -> dict[str, Any]:
    """Shares are of second-price auctions with no reserve on the true values, computed exactly."""
    values = np.sort(_users(scenario), axis=0)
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
        "constants": audited["market"]["constants"],
    }


def _users(scenario: Scenario) -> Floats:
    table = assemble(scenario).market.seats[0].distribution.table
    assert table is not None
    return table


def regret_by_answer_search(scenario: Scenario) -> float | None:
    """Mean regret by a search that shares no learner, and no auction code, with the audit.

    Each held-out user climbs through lists of answers, and is then scored on fresh opponents.
    None unless the questions are fixed and reports are not mapped.
    """
    market, users, rng = assemble(scenario).market, _users(scenario), stream(0, "answer search")
    seat, protocol, mechanism = market.seats[0], market.seats[0].protocol, market.mechanism
    if not (isinstance(protocol, LinearProtocol) and protocol.queries) or market.mapping != "none":
        return None
    assert isinstance(mechanism, ItemAuctions)
    constants = market.robustifier.constants if market.robustifier else Constants()
    prices = constants.discount, constants.cushion
    allowed, truth = seat.channel.allowed, users[:, protocol.rows]
    count, values = len(users), users.astype(np.float32)

    def bids(answers: Floats) -> Floats:
        return (seat.read(protocol.rows, answers) @ protocol.archetypes.T).astype(np.float32)

    def rivals(cells: int) -> Floats:
        pairs = np.tile(np.arange(count), (2, cells // users.size + 1))
        highest = bids(truth)[rng.permuted(pairs, axis=1)].max(axis=0)
        return np.maximum(highest, mechanism.reserves).astype(np.float32)

    def utilities(answers: Floats, highest: Floats) -> Floats:
        return _second_price_utilities(values, bids(answers), highest, *prices, market.may_decline)

    practice, lies = rivals(_SEARCH_CELLS), allowed.clip(truth)
    best, effective = utilities(lies, practice), np.linalg.pinv(protocol.slopes) @ protocol.slopes
    # The answers from which the seller would come nearest to her true values.
    effects, unexplained = (
        protocol.archetypes @ protocol.slopes,
        users - protocol.archetypes @ protocol.intercept,
    )
    limits = allowed.low[0], allowed.high[0]
    nearest = np.array([lsq_linear(effects, own, limits, "bvls").x for own in unexplained])
    for step in range(_STEPS):
        size = allowed.width * np.exp(rng.uniform(-4.5, 0, (count, 1)))
        noise = size * rng.normal(size=truth.shape)
        if not step:
            tried = nearest
        elif step % 8 == 0:  # another user's answers, or her changes to them
            tried = rng.permutation(lies) if step % 16 else truth + rng.permutation(lies - truth)
        else:  # mostly in the directions that move her report
            tried = lies + noise @ effective + 0.2 * noise
        tried = allowed.clip(tried)
        scores = utilities(tried, practice)
        lies[scores > best] = tried[scores > best]
        best = np.maximum(best, scores)
    fresh = rivals(10 * _SEARCH_CELLS)
    return float((utilities(lies, fresh) - utilities(truth, fresh)).mean())


@njit(cache=True, fastmath=True)
def _second_price_utilities(
    values: Floats, bids: Floats, rivals: Floats, discount: float, cushion: float, may_decline: bool
) -> Floats:
    """Each user's mean utility against rows of highest rival bids. A tie wins half."""
    totals, half = np.zeros(len(values)), np.float32(0.5)
    for user in range(len(values)):
        own, bid = values[user], bids[user]
        for row in range(len(rivals)):
            rival = rivals[row]
            worth = claimed = price = np.float32(0)
            for item in range(len(bid)):
                won = half * (
                    np.float32(bid[item] > rival[item]) + np.float32(bid[item] >= rival[item])
                )
                worth += won * own[item]
                claimed += won * bid[item]
                price += won * rival[item]
            paid = min(float(price), float(claimed) - cushion) - discount
            utility = worth - max(paid, 0.0)
            totals[user] += max(utility, 0.0) if may_decline else utility
    return totals / len(rivals)
