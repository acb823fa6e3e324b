"""The runs behind docs/spectrum.md: GSVM and LSVM, on the instances that others have published on.

Loss and revenue are for truthful bidders in the instances of seeds 101 to 200. Regret comes from
an audit, which draws bidders of its own.
"""

import time
from collections.abc import Sequence
from pathlib import Path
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
from rlamech.experiments.plotting import COLOURS, GREY, new_figure, save_figure
from rlamech.games.sale import truthful_sale
from rlamech.mechanisms.efficiency import most_welfare
from rlamech.scenario.description import Scenario, assemble, load_scenario

SEEDS = range(101, 201)
WRONG_PRIOR = {"synergy_error": 0.5, "threshold_error": 2.0}
# The model, the sampling, the queries, and whether the prior is right.
SETTINGS = [
    *(("gsvm", sampling, 20, True) for sampling in ("leverage", "adaptive")),
    *(
        ("lsvm", sampling, queries, is_right)
        for is_right in (True, False)
        for sampling in ("leverage", "adaptive")
        for queries in (20, 50, 100)
    ),
]
_AUDIT_BUDGET = {"gsvm": 7_000, "lsvm": 4_000}


def spectrum() -> dict[str, Any]:
    return {"rows": [measured(*setting) for setting in SETTINGS]}


def spectrum_scenario(model: str, sampling: str, queries: int, is_right: bool = True) -> Scenario:
    """In LSVM the paper's sampling gets 7 archetypes for 10 queries. Fewer lose more welfare."""
    changes: dict[str, Any] = {"protocol": {"sampling": sampling, "queries": queries}}
    if model == "lsvm" and sampling != "adaptive":
        changes["model.rank"] = queries * 7 // 10
    return load_scenario(model).updated(changes | {"types": None if is_right else WRONG_PRIOR})


def measured(model: str, sampling: str, queries: int, is_right: bool) -> dict[str, Any]:
    scenario = spectrum_scenario(model, sampling, queries, is_right)
    outcomes = published_outcomes(assemble(scenario).market, model)
    budget = _AUDIT_BUDGET[model] * (3 if sampling == "adaptive" else 2) // 2  # a third to bound
    audited = audit(scenario, budget=budget).to_dict()
    return {
        "model": model,
        "sampling": sampling,
        "queries": queries,
        "prior": "right" if is_right else "wrong",
        **outcomes,
        "regret": audited["regret"]["mean"] | audited["scope"]["resolution"],
    }


def published_outcomes(market: Market, model: str, seeds: Sequence[int] = SEEDS) -> dict[str, Any]:
    """Loss and revenue are in per cent of each instance's most welfare."""
    rows = np.array([_instance(market, model, seed) for seed in seeds])
    most, welfare, revenue, overcharged, asked, seconds = rows.T[:6]
    losses = 100 * np.maximum(1 - welfare / most, 0.0)
    return {
        "most_welfare": float(most.mean()),
        "loss": float(losses.mean()),
        "loss_error": float(losses.std(ddof=1) / len(losses) ** 0.5),
        "revenue": float(100 * (revenue / most).mean()),
        "overcharged": float(100 * overcharged.mean()),
        "headroom": _worst_seat(market, rows[:, 6:]) if has_ceiling(market, {}) else None,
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
        *(headroom(market, sale)[0] if has_ceiling(market, {}) else ()),
    ]


# LSVM at 100 queries, with no prior: Soumalias et al., ICML 2025, arXiv 2411.09355.
_PUBLISHED_LOSS = {
    "CCA": 17.44,
    "ML-CCA": 8.36,
    "NN": 2.91,
    "MVNN": 0.70,
    "BOCA": 0.39,
    "MLHCA": 0.04,
}
_PUBLISHED_REVENUE = {"MLHCA": 79.0}
_SAMPLINGS = {"leverage": "The paper's sampling", "adaptive": "Adaptive"}
_LINEAR_LOSS = 0.01  # below this, the scale is not logarithmic


def save_spectrum_plot(figures: dict[str, Any], path: Path) -> None:
    figure, (loss, revenue, regret) = new_figure(1, 3, size=(9.6, 3.7), sharex=True)
    for place, (sampling, name) in enumerate(_SAMPLINGS.items()):
        for is_wrong, prior in enumerate(("right", "wrong")):
            setting = ("lsvm", sampling, prior)
            rows = [
                r for r in figures["rows"] if (r["model"], r["sampling"], r["prior"]) == setting
            ]
            queries = [row["queries"] + 2 * place + is_wrong - 1.5 for row in rows]  # set apart
            style = {"color": COLOURS[1 - place], "marker": "o", "markersize": 4, "linewidth": 1.4}
            style |= {"linestyle": "--", "markerfacecolor": "white"} if is_wrong else {}
            errors = [2 * row["loss_error"] for row in rows]
            label = f"{name}, {prior} prior"
            loss.errorbar(queries, [row["loss"] for row in rows], errors, label=label, **style)
            revenue.plot(queries, [row["revenue"] for row in rows], **style)
            errors = [2 * (row["regret"]["standard_error"] or 0.0) for row in rows]
            regret.errorbar(queries, [row["regret"]["estimate"] for row in rows], errors, **style)
            if sampling == "adaptive":
                label = "" if is_wrong else "Adaptive: the most that a lie could gain"
                caps = style | {"marker": "v", "linestyle": "none", "markersize": 6}
                regret.plot(queries, [row["headroom"] for row in rows], label=label, **caps)
    for axes, published in ((loss, _PUBLISHED_LOSS), (revenue, _PUBLISHED_REVENUE)):
        label = "Published, no prior" if axes is loss else ""
        heights = list(published.values())
        axes.plot([100] * len(heights), heights, "D", color=GREY, markersize=4, label=label)
        for name, value in published.items():
            axes.annotate(name, (105, value), va="center", fontsize=8, color=GREY)
    loss.set_yscale("symlog", linthresh=_LINEAR_LOSS, linscale=0.5)
    loss.set_yticks([0, 0.01, 0.1, 1, 10], ["0", "0.01", "0.1", "1", "10"])
    loss.set(ylabel="Efficiency loss (%)", ylim=(-0.002, 40), xlim=(12, 128), xticks=[20, 50, 100])
    revenue.set(ylabel="Revenue (% of the most welfare)")
    regret.set(ylabel="Mean gain of the best lie found")
    for axes in (loss, revenue, regret):
        axes.set_xlabel("Queries for each bidder, in LSVM")
    figure.legend(loc="outside upper center", ncols=3)
    save_figure(figure, path)
