"""Games over time whose regret is known, and what long ones cost."""

import time
import tracemalloc
from dataclasses import dataclass
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Outcome
from rlamech.core.randomness import stream
from rlamech.deviations.side import Side
from rlamech.deviations.view import GameView
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.benchmarks.timing import fastest
from rlamech.experiments.training import train
from rlamech.scenario.description import Scenario, assemble, load_scenario
from rlamech.scenario.strategies import Plays, seat_strategies

_SEEDS = 5


class MarkedDown:
    """The price is 1/2; and the next day 1/2 if she bought, or else 1/4."""

    price: Floats | float = 0.5

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        buys = bids[..., 0] >= self.price
        paid, self.price = buys * self.price, np.where(buys, 0.5, 0.25)
        return buys[..., None] * 1.0, paid


class PaidForTomorrow:
    """Her first bid sets tomorrow's price, and she is paid today just what that costs her."""

    price: Floats | None = None

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        price, rebate = 0.3 if self.price is None else self.price, 0.0
        if self.price is None:
            self.price = 0.8 * bids[..., 0]
            rebate = 0.5 - (1 - self.price) ** 2 / 2  # type: ignore[assignment]
        buys = bids[..., 0] >= price
        return buys[..., None] * 1.0, buys * price - rebate


def scaled_price(bids: Floats, rng: np.random.Generator, context: Floats) -> Outcome:
    """A second-price auction, whose price is multiplied by the context."""
    is_top = bids == bids.max(axis=1, keepdims=True)
    won = is_top / is_top.sum(axis=1, keepdims=True)
    return won, won[..., 0] * np.sort(bids, axis=1)[:, -2] * context


def _by_round(first: float, later: float) -> Plays:
    return lambda values, shown: (later if shown else first) * values


def _after_exit(signals: Floats, shown: list[Floats]) -> Floats:
    return 2 * signals + shown[0][:, :1] / 3 if shown else 3 * signals


def _patient(values: Floats, shown: list[Floats]) -> Floats:
    return values if shown else values * (values > 0.75)


def _paced(values: Floats, shown: list[Floats]) -> Floats:
    paced = np.minimum(values, np.sqrt(np.maximum(4 * values - 1, 1)) - values)
    return values if shown else np.where(values > 0.5, paced, values)


def _one_unit(values: Floats) -> Floats:
    return values * [1, 0]


@dataclass(frozen=True)
class Row:
    scenario: Scenario
    mean: float | None  # of bidder 0's regret, and its max, under `stated`; None if not known
    max: float
    revenue: float | None = None
    equilibrium: Plays = None
    its_revenue: float | None = None
    stated: Plays = None


def _own(mechanism: Any, bidders: int, **keys: Any) -> Scenario:
    return Scenario(
        bidders=bidders, items=1, prior={"kind": "uniform"}, mechanism=mechanism, **keys
    )


def _built_in(name: str, changes: dict[str, Any] | None = None) -> Scenario:
    return load_scenario(name).updated(changes or {})


_TWO_DAYS, _SCALES = {"rounds": 2, "values": "fixed"}, {"table": [[1.5], [0.5]]}
_IN_TURN = _by_round(1 / 3, 1 / 2), 1 / 2
_SCALED = {"python": scaled_price, "symmetric": True}
ROWS = {
    "price shown": Row(_built_in("sequential_first_price"), 7 / 48, 5 / 12, 5 / 4, *_IN_TURN),
    "price hidden": Row(
        _built_in("sequential_first_price", {"mechanism.shows": "outcome"}),
        *(0.14072, 0.39713, 5 / 4),
        *_IN_TURN,
    ),
    "second price in turn": Row(
        _built_in("sequential_second_price"), 1 / 12, 1 / 3, 3 / 4, _by_round(1 / 2, 1), 1 / 2
    ),
    "english": Row(_built_in("english"), 0.0, 0.0, 1 / 2),
    "common-value clock": Row(
        _built_in("english", {"prior.kind": "wallet"}),
        *(5 / 288, 0.03966, 5 / 4, _after_exit, 5 / 4),
        stated=lambda signals: 2.5 * signals,
    ),
    "dutch": Row(_built_in("dutch"), 1 / 27, 4 / 27, 3 / 4, lambda values: 2 * values / 3, 1 / 2),
    "two-unit clock": Row(_built_in("two_unit_clock"), 1 / 6, 1 / 4, 2 / 3, _one_unit, 0.0),
    "clinching": Row(_built_in("clinching"), 0.0, 0.0, 1 / 3),
    "marked down": Row(
        _own(MarkedDown, 1, repeat=_TWO_DAYS), 1 / 32, 1 / 4, 9 / 16, _patient, 3 / 8
    ),
    "learned reserve": Row(
        _built_in("learned_reserve"), 1 / 12, 1 / 4, 1 / 2, _by_round(1 / 2, 1), 1 / 4
    ),
    "half a learned reserve": Row(
        _built_in("learned_reserve", {"mechanism.learning": 0.5}),
        *(1 / 120, 1 / 40, 3 / 8, _by_round(4 / 5, 1), 3 / 10),
    ),
    "budget for two": Row(
        _built_in("budgets", {"repeat.rounds": 2}), 0.007115, 0.06538, 9 / 32, _paced, 0.2595
    ),
    "budget for ten": Row(_built_in("budgets"), 0.2457, 0.9660, 0.620),
    "unseen values": Row(_own(PaidForTomorrow, 1, repeat={"rounds": 2}), 0.0, 0.0),
    "public context": Row(_own(_SCALED, 2, context=_SCALES), 5 / 144, 1 / 12, 1 / 3),
    "private context": Row(_own(_SCALED, 2, context=_SCALES | {"public": False}), 0.0, 0.0, 1 / 3),
    "attendance": Row(
        _built_in("first_price", {"bidders": 4, "prior.attendance": 0.5}), None, 27 / 128, 49 / 80
    ),
}


def known_regrets() -> dict[str, dict[str, Any]]:
    """Return the share of each known regret that a default audit finds, and its CPU seconds."""
    figures: dict[str, dict[str, Any]] = {}
    for name, row in ROWS.items():
        start, result = time.process_time(), audit(row.scenario, strategies=row.stated)
        known = {"mean": (result.mean_regret, row.mean), "max": (result.max_regret, row.max)}
        found = {key: own.estimate / true for key, (own, true) in known.items() if true}
        figures[name] = found or {"accused": result.figures.regret.found}
        figures[name]["seconds"] = time.process_time() - start
        if row.equilibrium is not None:
            regret = audit(row.scenario, strategies=row.equilibrium).figures.regret
            figures[name]["equilibrium_accused"] = regret.found or regret.suspected
    return figures


def gradient_alone() -> dict[str, float]:
    """Return the share of the mean that a learner finds who sees only the environment."""
    shares = {}
    for name in ("price shown", "common-value clock"):
        row = ROWS[name]
        result = audit(row.scenario, learners=["gradient"], strategies=row.stated)
        shares[name] = result.mean_regret.estimate / (row.mean or 1.0)
    return shares


def time_to_a_thousandth() -> dict[str, float]:
    """Return the first budget at which every seed is within 0.001, and the CPU seconds of one."""
    row, budget = ROWS["price hidden"], 250_000
    audit(row.scenario, budget=20_000)  # so that nothing is left to compile
    while True:
        start = time.process_time()
        found = [audit(row.scenario, seed, budget).mean_regret.estimate for seed in range(_SEEDS)]
        if (error := max(abs(each - (row.mean or 0.0)) for each in found)) <= 0.001:
            seconds = (time.process_time() - start) / _SEEDS
            return {"budget": budget, "largest_error": error, "seconds": seconds}
        budget *= 2


def _with_budgets(bidders: int, rounds: int) -> Scenario:
    repeat = {"rounds": rounds, "budget": rounds / bidders / 2}
    return _own({"kind": "second_price"}, bidders, repeat=repeat)


def long_games() -> dict[str, Any]:
    """Time a large audit, and compare an episode of 1,000 rounds with one of 100."""
    plays, peaks = [], []
    for rounds in (100, 1_000):
        market = assemble(_with_budgets(2, rounds)).market
        policy = train(_with_budgets(2, rounds), budget=2_000).policy
        side = Side.of(market, 0, seat_strategies(market, {0: policy}))
        plays.append(lambda side=side: GameView.draw(side, 1_024, stream(0)).utility_of(None))
        tracemalloc.start()
        plays[-1]()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    short, long = fastest(*plays)
    start, result = time.process_time(), audit(_with_budgets(48, 48))
    return {
        "time_of_1000_rounds_over_100": long / short,
        "memory_of_1000_rounds_over_100": peaks[1] / peaks[0],
        "48 bidders, 48 rounds": {
            "seconds": time.process_time() - start,
            "episodes": result.figures.auctions,
            "mean_regret": vars(result.mean_regret),
        },
    }
