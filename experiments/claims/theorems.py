"""`mainTheorem` and `thm: combined results`: IR, regret and revenue of the whole construction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.claims.claim import Claim, exactly, largest_but, sampled_quantile
from rlamech.experiments.claims.exact import play, trial_shifts, truthful_reports
from rlamech.experiments.claims.settings import (
    Trial,
    bundle_tables,
    near_reserve,
    real_size,
    twin_types,
    unasked_items,
)
from rlamech.experiments.results.figures import Interval
from rlamech.games.sale import truthful_sale

_ERROR = 1e-5
_BUNDLE_ERROR = 1e-7  # smaller, since c_p is over 100 for p = 3
_AUDIT_BUDGET = 600_000
_EXCUSED_DRAWS = 20  # enough to bound the quantile that leaves them out
_MOST_EXCUSED = 0.01  # of bidders, from IR, however large μ is


@dataclass(frozen=True)
class Outcome:
    loss: Interval  # of a truthful bidder, but for the types that are excused
    regret: Interval
    revenue_lost: Interval
    method: Literal["exact", "audit"]
    worst_loss: float  # with no type excused


def computed(trial: Trial) -> Outcome:
    """Regret lies between her best report of a support point, and her best if she saw the grid."""
    promise, chances = trial.guarantee, trial.chances
    types, reports = truthful_reports(trial)
    shifts, odds = trial_shifts(trial, reports)
    plays = [play(trial.market, trial.prior.support, types, reports, chances, s) for s in shifts]
    blind = np.average([each.gains for each in plays], 0, odds).max(axis=(0, 2), initial=0.0)
    seeing = np.average([each.regrets for each in plays], 0, odds).max(axis=0)
    lower, upper = (largest_but(regrets, chances, promise.mu) for regrets in (blind, seeing))
    losses = np.max([each.losses for each in plays], axis=0)
    return Outcome(
        exactly(largest_but(losses, chances, promise.error)),
        Interval(lower, lower, max(lower, upper)),
        exactly(trial.base_revenue - odds @ [each.revenue for each in plays]),
        "exact",
        float(losses.max()),
    )


def audited(trial: Trial, seed: int, budget: int = _AUDIT_BUDGET) -> Outcome:
    """The audit bounds the regret of every type, so the trial must have none rarer than μ."""
    result = audit(trial.scenario, seed, budget)
    revenue, base = result.to_dict()["revenue"], trial.base_revenue
    lost = Interval(*(base - revenue[end] for end in ("estimate", "upper", "lower")))

    market, rng = trial.market, stream(seed, "losses")
    excused = min(trial.guarantee.mu, _MOST_EXCUSED)
    count = round(_EXCUSED_DRAWS / excused)
    auction = AuctionBatch(market, count, rng)
    sale = truthful_sale(auction, market.draw_types(rng, count))
    parts = zip(market.seats, sale.types, sale.offers, strict=True)
    settled = [seat.utility.settle(types, *offer) for seat, types, offer in parts]
    losses = np.maximum([-each.utilities for each in settled], 0.0)
    # One bidder from each auction, so that the draws are independent.
    picked = losses[rng.integers(market.bidders, size=count), np.arange(count)]
    loss = sampled_quantile(picked, excused)
    return Outcome(loss, result.max_regret, lost, "audit", float(losses.max()))


def exact_main_claims(seed: int) -> Iterator[Claim]:
    for case, trial in (("optimal BIC", twin_types(_ERROR)), ("reserve", near_reserve(_ERROR))):
        yield from _rows(f"main theorem, {case}", "mainTheorem", trial, computed(trial))

    trial = unasked_items(_ERROR)
    outcome = computed(trial)
    rows = _rows("main theorem, p = inf", "mainTheorem", trial, outcome)
    yield from rows
    yield replace(
        rows[0],
        name="main theorem: IR as printed",
        quantity="the most that any truthful type loses",
        bound=0.0,
        measured=exactly(outcome.worst_loss),
        counterexample="Prokhorov distance lets a share ε of types lie anywhere. One with values "
        "(1, 0, 0, 0) is asked about the first item only, is taken for (1, 0.9, 0.9, 0.9), and "
        "pays for all four.",
    )


def audited_main_claims(seed: int) -> list[Claim]:
    trial = twin_types(_ERROR, outlier=False)
    return _rows("main theorem, audited", "mainTheorem", trial, audited(trial, seed))


def combined_claims(seed: int, norm: int) -> list[Claim]:
    trial, name = bundle_tables(_BUNDLE_ERROR, norm, seed), f"combined theorem, p = {norm}"
    return _rows(name, "thm: combined results", trial, audited(trial, seed, _AUDIT_BUDGET // 3))


def real_size_claims(seed: int) -> list[Claim]:
    trial, name = real_size(seed), "combined theorem, real size"
    return _rows(name, "thm: combined results", trial, audited(trial, seed, _AUDIT_BUDGET // 10))


def _rows(name: str, label: str, trial: Trial, outcome: Outcome) -> list[Claim]:
    promise, top = trial.guarantee, trial.market.largest_value

    def row(part: str, quantity: str, bound: float, measured: Interval, trivial: float) -> Claim:
        setting, method = trial.description, outcome.method
        return Claim(f"{name}: {part}", label, setting, quantity, bound, measured, trivial, method)

    most_charged = max(top - promise.discount, 0.0)
    return [
        row(
            "IR but for outliers",
            "loss of a truthful bidder",
            promise.overcharge,
            outcome.loss,
            most_charged,
        ),
        row("regret", "regret of all but a share μ of types", promise.eta, outcome.regret, top),
        row(
            "revenue",
            "revenue lost against the base mechanism on its own prior",
            promise.revenue_loss,
            outcome.revenue_lost,
            trial.base_revenue,
        ),
    ]
