"""What a returning bidder gains in the paper's auction, if the seller refits her prior."""

from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Outcome
from rlamech.experiments.auditing.audit import audit
from rlamech.scenario.description import Scenario, assemble

ROUNDS = 4
_PIPELINE: dict[str, Any] = {
    "bidders": 2,
    "items": 12,
    "model": {"family": "topics", "rank": 2},
    "prior": {"kind": "uniform"},
    "types": {"error": 0.02},
    "protocol": {"queries": 6},
    "robustify": {"mapping": "none", "discount": 0.02},
}


class Refitting:
    """Second-price auctions of each item. A bidder's reserve is its mean value under the prior,
    which is what a seller would choose for a uniform one.

    The first prior counts as `weight` reports. After each round the seller adds those that were
    recovered: of all bidders, or with `from_rivals` only of the others.
    """

    def __init__(self, means: list[float], weight: float, from_rivals: bool = False) -> None:
        self.reserves, self.weight, self.from_rivals = np.array(means), weight, from_rivals

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        rivals = bids[:, ::-1]
        prices = np.maximum(rivals, self.reserves)
        won = bids > prices
        reports = [rivals] if self.from_rivals else [rivals, bids]
        self.weight += len(reports)
        self.reserves = self.reserves + sum(new - self.reserves for new in reports) / self.weight
        return won, (won * prices).sum(axis=2)


def refitting_scenario(**parameters: Any) -> Scenario:
    seat = assemble(Scenario(mechanism={"kind": "second_price"}, **_PIPELINE)).market.seats[0]
    assert seat.archetypes is not None
    parameters["means"] = (seat.archetypes @ seat.prior.box.at(np.array(0.5))).tolist()
    rule = {"python": Refitting, "takes": "values", "symmetric": True, "parameters": parameters}
    return Scenario(mechanism=rule, repeat={"rounds": ROUNDS, "values": "fixed"}, **_PIPELINE)


SELLERS: dict[str, dict[str, Any]] = {
    "never refits": {"weight": 1e12},
    "refits a prior worth 2 reports": {"weight": 2},
    "refits a prior worth 20 reports": {"weight": 20},
    "refits from rivals alone": {"weight": 2, "from_rivals": True},
}


def refitting() -> dict[str, Any]:
    figures = {}
    for name, seller in SELLERS.items():
        found = audit(refitting_scenario(**seller), budget=4_000_000).figures
        regrets = {"mean": vars(found.regret.mean), "max": vars(found.regret.max)}
        figures[name] = regrets | {"revenue": found.revenue.estimate}
    return figures
