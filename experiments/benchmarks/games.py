"""Games beyond independent private values and value less price, with their known answers.

The closed forms are all here, so that tests, benchmarks and readers share them.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.experiments.auditing.audit import audit
from rlamech.scenario.description import Scenario
from rlamech.scenario.strategies import Plays

UNIFORM = {"kind": "uniform"}
_FIRST_PRICE = {"kind": "first_price"}
UNEVEN_FIRST_PRICE = Scenario(
    bidders=2,
    prior=[{"kind": "uniform", "low": 5.0, "high": high} for high in (15.0, 25.0)],
    mechanism=_FIRST_PRICE,
)


@dataclass(frozen=True)
class Game:
    """Regret is that of seat 0 against truthful rivals. None is not known, or is unbounded."""

    scenario: Scenario | str
    mean: float | None = None
    max: float | None = None
    equilibrium: Plays = None


def llg_local_bid(values: Floats, correlation: float) -> Floats:
    """Return a local bidder's equilibrium bid under nearest-VCG (Ausubel and Baranov)."""
    apart = 1 - correlation
    return np.maximum(2 / (2 + correlation) * (values - (3 - math.sqrt(9 - apart**2)) / apart), 0)


def uneven_first_price_bid(values: Floats, own_top: float, other_top: float) -> Floats:
    """Return the equilibrium bid for two uniform priors from 5 (Griesmer, Levitan and Shubik)."""
    above = values - 5
    curvature = 1 / (other_top - 5) ** 2 - 1 / (own_top - 5) ** 2
    return 5 + above / (1 + np.sqrt(1 + curvature * above**2))


def _first_price(distribution: str, **parameters: float) -> Scenario:
    prior = {"kind": "product", "marginals": [{"distribution": distribution, **parameters}]}
    return Scenario(bidders=2, prior=prior, mechanism=_FIRST_PRICE)


def _locals(correlation: float) -> Plays:
    return dict.fromkeys((0, 1), partial(llg_local_bid, correlation=correlation))


GAMES = {
    "third price, bids up to 2": Game(
        Scenario(bidders=3, prior=UNIFORM, bids={"high": 2.0}, mechanism={"kind": "third_price"}),
        equilibrium=lambda values: 2 * values,
    ),
    "first price, U[5, 15] against U[5, 25]": Game(
        UNEVEN_FIRST_PRICE,
        equilibrium={
            0: partial(uneven_first_price_bid, own_top=15, other_top=25),
            1: partial(uneven_first_price_bid, own_top=25, other_top=15),
        },
    ),
    "risk_averse": Game(
        "risk_averse", 4 / (15 * 3**0.5), 2 / 3**1.5, lambda values: 2 * values / 3
    ),
    "first price, exponential values": Game(_first_price("expon"), 0.298),
    "first price, lognormal values": Game(_first_price("lognorm", s=1), 0.554),
    "wallet": Game("wallet", 1 / 6, 1 / 4, lambda signals: 2 * signals),
    "mineral_rights": Game("mineral_rights", 0.02648, None, lambda x: 2 * x / (2 + x)),
    "procurement": Game("procurement", 1 / 12, 1 / 4, lambda costs: (1 + costs) / 2),
    "a sole supplier, paid up to 2": Game(
        Scenario(
            bidders=1,
            prior=UNIFORM,
            bids={"high": 2.0},
            utility={"kind": "cost"},
            mechanism={"kind": "procurement"},
        ),
        3 / 2,
        2,
        lambda costs: 0 * costs + 2,
    ),
    "double_auction": Game(
        "double_auction",
        1 / 36,
        1 / 12,
        {0: lambda values: 2 * values / 3 + 1 / 12, 1: lambda costs: 2 * costs / 3 + 1 / 4},
    ),
    "uniform_price": Game("uniform_price", 1 / 15, 4 / 27, lambda values: values * [1, 0]),
    "vickrey": Game("vickrey", equilibrium=lambda values: values),
    "llg_nearest_vcg": Game("llg_nearest_vcg", 0.01432, 1 / 64, _locals(0.0)),
    "llg_nearest_zero": Game("llg_nearest_zero", 0.0125, 0.03269),
    "llg_nearest_bid": Game("llg_nearest_bid", 0.02394, 0.05474),
    "llg_correlated": Game("llg_correlated", 0.01671, 9 / 256, _locals(0.5)),
}


def other_games() -> dict[str, dict[str, float | bool]]:
    """Return the share of each known regret that is found, and whether equilibrium is accused."""
    rows: dict[str, dict[str, float | bool]] = {name: {} for name in GAMES}
    for name, game in GAMES.items():
        if game.mean is not None:
            seat = audit(game.scenario).to_dict()["regret"]["by_bidder"][0]
            known = {"mean": game.mean, "max": game.max}
            rows[name] |= {key: seat[key]["estimate"] / true for key, true in known.items() if true}
        if game.equilibrium is not None:
            regret = audit(game.scenario, strategies=game.equilibrium).to_dict()["regret"]
            rows[name]["equilibrium_accused"] = regret["found"] or regret["suspected"]
    return rows
