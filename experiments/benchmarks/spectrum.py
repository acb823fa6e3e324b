"""Spectrum auctions: GSVM and LSVM, on the instances that others have published on.

Loss and revenue are for truthful bidders in the instances of seeds 101 to 200. Regret comes from
an audit, which draws bidders of its own.
"""

import time
from itertools import product
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.distributions.published import published_uniforms
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.bounds.ceiling import has_ceiling, headroom
from rlamech.experiments.auditing.budget import alike_seats
from rlamech.games.sale import truthful_sale
from rlamech.mechanisms.efficiency import most_welfare
from rlamech.scenario.description import Scenario, assemble, load_scenario

SEEDS = range(101, 201)
# How the real bidders differ from the seller's prior.
ERRORS: dict[str, dict[str, float] | None] = {
    "none": None,
    "synergies": {"synergy_error": 0.5, "threshold_error": 2.0},
    "one licence": {"extra_items": 1},
    "three licences": {"extra_items": 3},
}
# "narrow" is adaptive, by a seller who never widens her model.
SELLERS: dict[str, dict[str, Any]] = {
    "leverage": {"sampling": "leverage"},
    "narrow": {"sampling": "adaptive", "widen": False},
    "adaptive": {"sampling": "adaptive"},
}
_AUDITED_QUERIES, _AUDIT_BUDGET = {"gsvm": 20, "lsvm": 50}, {"gsvm": 7_000, "lsvm": 4_000}


def spectrum() -> dict[str, Any]:
    rows = [measured("gsvm", seller, 20, "none") for seller in ("leverage", "adaptive")]
    settings = product(SELLERS, (20, 50, 100), ERRORS)
    return {"rows": rows + [measured("lsvm", *setting) for setting in settings]}


def spectrum_scenario(model: str, seller: str, queries: int, error: str = "none") -> Scenario:
    """In LSVM the paper's sampling gets 7 archetypes for 10 queries. Fewer lose more welfare."""
    changes: dict[str, Any] = {"protocol": SELLERS[seller] | {"queries": queries}}
    if model == "lsvm" and seller == "leverage":
        changes["model.rank"] = queries * 7 // 10
    return load_scenario(model).updated(changes | {"types": ERRORS[error]})


def measured(model: str, seller: str, queries: int, error: str) -> dict[str, Any]:
    scenario = spectrum_scenario(model, seller, queries, error)
    row = {"model": model, "seller": seller, "queries": queries, "error": error}
    row |= published_outcomes(assemble(scenario).market, model)
    is_audited = seller == "adaptive" or (seller == "leverage" and "licence" not in error)
    if is_audited and queries == _AUDITED_QUERIES[model]:
        budget = _AUDIT_BUDGET[model] * (3 if seller == "adaptive" else 2) // 2  # a third to bound
        infers = seller == "adaptive" and error != "none"  # she takes half of the budget
        audited = audit(
            scenario, budget=budget * (1 + infers), learners=["infer"] * infers
        ).to_dict()
        row["inferred"] = audited["regret"].get("inferred")
        row["regret"] = audited["regret"]["mean"] | audited["scope"]["resolution"]
    return row


def published_outcomes(market: Market, model: str) -> dict[str, Any]:
    """Loss and revenue are in per cent of each instance's most welfare."""
    rows = np.array([_instance(market, model, seed) for seed in SEEDS])
    most, welfare, revenue, overcharged, asked, seconds, misfits = rows.T[:7]
    losses = 100 * np.maximum(1 - welfare / most, 0.0)
    return {
        "most_welfare": float(most.mean()),
        "loss": float(losses.mean()),
        "loss_error": float(losses.std(ddof=1) / len(losses) ** 0.5),
        "revenue": float(100 * (revenue / most).mean()),
        "overcharged": float(100 * overcharged.mean()),
        "misfit": None if np.isnan(misfits).any() else float(100 * misfits.mean()),
        "headroom": _worst_seat(market, rows[:, 7:]) if has_ceiling(market, {}) else None,
        "most_asked": int(asked.max()),
        "mean_seconds": float(seconds[1:].mean()),  # the first may compile something
        "most_seconds": float(seconds[1:].max()),
    }


def _worst_seat(market: Market, amounts: Floats) -> float:
    return max(float(amounts[:, group].mean()) for group in alike_seats(market, {}))


def _instance(market: Market, model: str, seed: int) -> list[float]:
    drawn = zip(market.seats, published_uniforms(model, seed), strict=True)
    type_params = [seat.distribution.draw(uniforms[None]) for seat, uniforms in drawn]
    auction, start = AuctionBatch(market, 1, stream(seed, "seller")), time.process_time()
    sale = truthful_sale(auction, type_params)
    seconds, seats = time.process_time() - start, range(market.bidders)
    types, offers = sale.types, sale.offers
    settled: Floats = np.array(
        [market.seats[i].utility.settle(types[i], *offers[i]) for i in seats]
    )
    values, payments, utilities = settled[..., 0].T
    most = most_welfare(market, types)[0]
    return [
        most,
        values.sum(),
        payments.sum(),
        (utilities < -market.rounding * most).mean(),
        max(len(np.setdiff1d(own, 0)) for own in sale.questions),
        seconds,
        np.nan if (misfits := sale.state.misfits()) is None else float(misfits.mean()),
        *(headroom(market, sale)[0] if has_ceiling(market, {}) else ()),
    ]
