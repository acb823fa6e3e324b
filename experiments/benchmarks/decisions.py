"""For a choice between rules: revenue in equilibrium, and values from first-price bids."""

import math
import time
from typing import Any

import numpy as np
import scipy

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Outcome
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.judging.outcome_means import (
    RESAMPLES,
    bootstrap_reach,
    bootstrap_tasks,
)
from rlamech.experiments.benchmarks.games import UNEVEN_FIRST_PRICE, UNIFORM
from rlamech.experiments.running.work import Simulation
from rlamech.scenario.description import Scenario, as_market

VALUES = {"uniform": scipy.stats.uniform(), "lognormal": scipy.stats.lognorm(1.0)}
_QUANTILES = np.linspace(0, 1, 200_001)[:-1]
_BIDS, _RESAMPLED = 10_000, 4_096  # in a log; and auctions for each of its resamples


def soft_floor(
    bids: Floats, rng: np.random.Generator, hard: float = 0.2, soft: float = 0.5
) -> Outcome:
    """A top bid under `soft` pays itself. Any other pays the more of `soft` and the second bid."""
    ordered = np.sort(bids[..., 0], axis=1)
    second, top = ordered[:, -2], ordered[:, -1]
    wins = (np.arange(bids.shape[1]) == bids.argmax(axis=1)) & (top >= hard)[:, None]
    prices = np.where(top < soft, top, np.maximum(soft, second))
    return wins[..., None] * 1.0, wins * prices[:, None]


def llg_vcg(bids: Floats, rng: np.random.Generator) -> Outcome:
    local, whole = bids[:, :2, 0], bids[:, 2:, 0]
    together = local.sum(axis=1, keepdims=True)
    wins = np.hstack([together >= whole, together >= whole, together < whole]) * 1.0
    return wins[..., None], wins * np.hstack([np.maximum(whole - local[:, ::-1], 0), together])


def second_price_revenue(values: Floats, bidders: int, reserve: float = 0.0) -> float:
    """Return it for bidders whose values are these at `_QUANTILES`. By revenue equivalence, it is
    that of first price in equilibrium too."""
    q, is_above = _QUANTILES + 0.5 / len(_QUANTILES), values >= reserve
    second = bidders * (bidders - 1) * q ** (bidders - 2) * (1 - q)
    below = 1 - is_above.mean()
    alone = bidders * (1 - below) * below ** (bidders - 1)
    return float((values * second * is_above).mean() + reserve * alone)


def first_price_log(
    values: Any, bidders: int, auctions: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Return equilibrium bids, each the mean of the best rival's value if that is below hers."""
    chances, worths = _QUANTILES ** (bidders - 1), values.ppf(_QUANTILES)
    paid = scipy.integrate.cumulative_trapezoid(worths, chances)
    bids = np.interp(rng.random(auctions * bidders), _QUANTILES[1:], paid / chances[1:])
    return {"bids": bids.tolist(), "counts": [bidders] * auctions}


def _lognormal(bidders: int) -> Scenario:
    return Scenario(bidders=bidders, prior=VALUES["lognormal"], mechanism={"kind": "first_price"})


def _llg(mechanism: Any) -> Scenario:
    priors = [{"kind": "uniform", "high": high} for high in (1.0, 1.0, 2.0)]
    return Scenario(bidders=3, supply=2, prior=priors, mechanism=mechanism)


_RESERVE = {"kind": "second_price", "reserve": 0.5}
EQUILIBRIUM_REVENUES: dict[str, tuple[Scenario | str, float]] = {
    "first price": ("first_price", 1 / 3),
    "3 lognormal bidders": (_lognormal(3), 1.252),
    "5 lognormal bidders": (_lognormal(5), 1.923),
    "soft floor": (Scenario(bidders=2, prior=UNIFORM, mechanism=soft_floor), 0.3627),
    "reserve": (Scenario(bidders=2, prior=UNIFORM, mechanism=_RESERVE), 5 / 12),
    "LLG, VCG": (_llg(llg_vcg), 7 / 12),
    "LLG, nearest-VCG": ("llg_nearest_vcg", 0.53266),
    "LLG, nearest-zero": ("llg_nearest_zero", 0.53597),
    "LLG, nearest-bid": ("llg_nearest_bid", 1 / 2),
    "uneven first price": (UNEVEN_FIRST_PRICE, math.nan),
    "discriminatory": ("discriminatory", math.nan),
    "correlated LLG": ("llg_correlated", math.nan),
}


def equilibria() -> dict[str, Any]:
    """Return what `audit(strategies="equilibrium")` finds in each game, and its processor time."""
    rows = {}
    for name, (scenario, known) in EQUILIBRIUM_REVENUES.items():
        start = time.process_time()
        figures = audit(scenario, strategies="equilibrium").figures
        assert figures.equilibrium is not None
        assert figures.strategic_play is not None
        revenue, play = figures.strategic_play.revenue.estimate, figures.equilibrium
        rows[name] = {
            "revenue": revenue,
            "share of the known": None if math.isnan(known) else revenue / known,
            "stated error": play.error,
            "status": play.status,
            "max regret": play.regret.estimate,
            "seconds": time.process_time() - start,
        }
    return rows


def recovered_revenue(
    name: str, bidders: int, logs: int, reserve: float = 0.0, bids: int = _BIDS
) -> dict[str, float]:
    """Return how well each of many first-price logs predicts second-price revenue.

    An interval is that of an audit with so large a budget that only the log's error is left.
    """
    middles = _QUANTILES + 0.5 / len(_QUANTILES)
    truth, errors, covered = (
        second_price_revenue(VALUES[name].ppf(middles), bidders, reserve),
        [],
        [],
    )
    for seed in range(logs):
        log = first_price_log(VALUES[name], bidders, bids // bidders, stream(seed, name, bidders))
        prior = {"kind": "empirical", "types": log, "logged_under": "first_price"}
        mechanism = {"kind": "second_price", "reserve": reserve}
        market = as_market(Scenario(bidders=bidders, prior=prior, mechanism=mechanism))
        values = market.seats[0].prior.sample(middles[:, None])[:, 0]
        errors.append(second_price_revenue(values, bidders, reserve) / truth - 1)
        tasks = bootstrap_tasks(market, (seed, "resamples"), RESAMPLES * _RESAMPLED, {})
        resamples = Simulation.in_process(market).run("", tasks).values()
        covered.append(abs(errors[-1]) * truth <= bootstrap_reach(list(resamples))[0])
    return {
        "bias": float(np.mean(errors)),
        "standard deviation": float(np.std(errors)),
        "within 2%": float(np.mean(np.abs(errors) <= 0.02)),
        "covered": float(np.mean(covered)),
    }


def first_price_logs() -> dict[str, Any]:
    cases = [(name, bidders, 0.0) for name in VALUES for bidders in range(2, 6)]
    return {
        f"{name}, {bidders} bidders, reserve {reserve:g}": recovered_revenue(
            name, bidders, 200, reserve
        )
        for name, bidders, reserve in [*cases, ("uniform", 2, 0.5), ("lognormal", 3, 1.5)]
    }
