"""Auctions with a planted flaw whose regret is known: in closed form, or as an integral of one.

Values are U[0, 1]. Most start from two bidders of whom the winner pays half her bid. There, as in
a second-price auction, a bid that is d from the truth costs d²/2 in expectation. But lies do gain
on single draws, so the repaired versions give an audit every chance of a false alarm.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import pi, sqrt
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.scenario.description import Scenario

# (bids, won, the rival's highest bids, rng) -> payments (batch, bidders)
Pricing = Callable[[Floats, Floats, Floats, np.random.Generator], Floats]


def _sell(
    pricing: Pricing, lot: int, bids: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each coordinate goes to the highest bidder, as `lot` items. A tie leaves it unsold."""
    rivals = bids[:, ::-1]
    if bids.shape[1] == 3:
        rivals = np.maximum(np.roll(bids, 1, axis=1), np.roll(bids, 2, axis=1))
    won = (bids > rivals).astype(np.float64)
    return np.repeat(won, lot, axis=2), pricing(bids, won, rivals, rng)


def _total(won: Floats, prices: Floats) -> Floats:
    return np.einsum("bnm,bnm->bn", won, prices)


def _half_bid_less(rebate: Callable[[Floats, Floats], Floats]) -> Pricing:
    return lambda bids, won, rivals, rng: _total(won, bids) / 2 - rebate(bids, won)


def _priced(prices: Callable[[Floats, Floats], Floats]) -> Pricing:
    return lambda bids, won, rivals, rng: _total(won, prices(bids, rivals))


def _between(bids: Floats, low: Any, high: Any) -> Floats:
    return (bids >= low) & (bids <= high)


def _window(item: int) -> Pricing:
    return _half_bid_less(lambda bids, won: 0.05 * _between(bids[..., item], 0.6, 0.605))


def _rebate_if(is_met: Callable[[Floats], Any]) -> Pricing:
    return _half_bid_less(lambda bids, won: 0.1 * is_met(bids))


def _corner(low: int, high: int) -> Pricing:
    return _rebate_if(lambda bids: (bids[..., low] <= 0.05) & (bids[..., high] >= 0.95))


def _sometimes_first_price(
    bids: Floats, won: Floats, rivals: Floats, rng: np.random.Generator
) -> Floats:
    return _total(won, np.where(rng.random((len(bids), 1, 1)) < 0.2, bids, rivals))


def _with_reserve(charged: float, bids: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    won = (bids > bids[:, ::-1]) * (bids >= 0.5) * 1.0
    return won, _total(won, np.maximum(bids[:, ::-1], charged))


def _with_offer(offer: float, bids: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    bought = (bids >= 0.5) * 1.0
    return bought, np.where(bids.min(axis=2) >= 0.9, offer, 0.5 * bought.sum(axis=2))


def _with_volume_rebate(
    rebate: float, bids: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    bought = (bids >= 0.5) * 1.0
    count = bought.sum(axis=2)
    return bought, 0.5 * count - rebate * (count >= 16)


def _mean_gain(rebate: float, axes: int, cost: Callable[[Floats], Floats]) -> float:
    """Return mean regret, to 1%, where a type who lacks the rebate can have it at a `cost`."""
    costs = cost(spread_uniforms(stream(0, "flaws"), 2**17, axes))
    return float((np.maximum(rebate - costs, 0) * (costs > 0)).mean())


def _smallest(count: int, costs: Floats) -> Floats:
    return np.sort(costs, axis=1)[:, :count].sum(axis=1)


def _outside(values: Floats, low: Any, high: Any) -> Floats:
    """Return what it costs to move each bid into its window."""
    return (np.clip(values, low, high) - values) ** 2 / 2


def _cost_of_sum(values: Floats) -> Floats:
    """She raises all six bids alike, each as far as 1, until they add up to 4.5."""
    rooms = np.sort(1 - values, axis=1)
    short = np.maximum(4.5 - values.sum(axis=1), 0)
    cost = np.zeros(len(values))
    for place in range(6):
        step = np.minimum(rooms[:, place], short / (6 - place))
        cost += step**2 / 2
        short -= step
    return cost


def _reach(rebate: float) -> float:
    """∫ (rebate − d²/2) over the distances d, on one side, at which the detour pays."""
    return 2 / 3 * rebate * sqrt(2 * rebate)


_WINDOW = (2 * _reach(0.05), 0.05)
_BOX = (np.array([0.2, 0.7, 0.45]), np.array([0.3, 0.8, 0.55]))
_CORNER = (pi * 0.1**2 / 4 + 2 * 0.05 * _reach(0.1), 0.1)


@dataclass(frozen=True)
class Flaw:
    name: str
    mean: float  # regret of the worst seat
    max: float
    broken: Callable[..., Any]
    repaired: Callable[..., Any]
    keys: dict[str, Any] = field(default_factory=dict)

    def scenario(self, repaired: bool = False) -> Scenario:
        keys = {"bidders": 2, "items": 1, "prior": {"kind": "uniform"}, **self.keys}
        mechanism = self.repaired if repaired else self.broken
        return Scenario(name=self.name, mechanism=mechanism, **keys)


def _flaw(
    name: str, regret: tuple[float, float], pricing: Pricing, lot: int = 1, **keys: Any
) -> Flaw:
    share = 1 - 1 / keys.get("bidders", 2)  # of her bid, which makes the auction BIC
    repaired = _priced(lambda bids, rivals: share * bids)
    return Flaw(name, *regret, partial(_sell, pricing, lot), partial(_sell, repaired, lot), keys)


FLAWS = [
    _flaw("a rebate for bids in a window 0.5% wide", _WINDOW, _window(0)),
    _flaw(
        "a surcharge that only 1% of types meet",
        (0.01 * 0.1 - 0.005**3 / 3, 0.1),
        _half_bid_less(lambda bids, won: -0.1 * _between(bids[..., 0], 0.5, 0.51)),
    ),
    _flaw("a rebate that needs two bids changed together", _CORNER, _corner(0, 1), items=2),
    _flaw(
        "first price in one seat of three",
        (1 / 27, 4 / 27),
        _priced(lambda bids, rivals: bids * np.array([[2 / 3], [2 / 3], [1]])),
        bidders=3,
    ),
    _flaw(
        "first price on one item of ten",
        (1 / 12, 1 / 4),
        _priced(lambda bids, rivals: bids * np.where(np.arange(10) == 6, 1.0, 0.5)),
        items=10,
    ),
    _flaw("the narrow window, on one item of ten", _WINDOW, _window(4), items=10),
    _flaw("two bids changed together, of twelve", _CORNER, _corner(3, 7), items=12),
    _flaw(
        "the narrow window, behind queries",
        _WINDOW,
        _window(0),
        lot=8,
        items=8,
        model={"archetypes": (np.arange(1, 9)[:, None] / 36).tolist()},
        protocol={"queries": 3},
    ),
    _flaw(
        "prices rounded down to quarters",
        (0.25**2 / 6, 0.25**2 / 4),
        _priced(lambda bids, rivals: np.floor(4 * rivals) / 4),
    ),
    _flaw(
        "prices capped at 0.7",
        (0.3**3 / 6, 0.15**2),
        _priced(lambda bids, rivals: np.minimum(rivals, 0.7)),
    ),
    _flaw(
        "losers are paid 30% of their bids",
        (0.3**2 / 1.6 / 6, 0.3**2 / 1.6 / 2),
        _half_bid_less(lambda bids, won: 0.3 * _total(1 - won, bids)),
    ),
    _flaw(
        "an entry fee that only a bid of exactly 0 avoids",
        (_reach(0.05), 0.05),
        _half_bid_less(lambda bids, won: -0.05 * (bids[..., 0] > 0)),
    ),
    _flaw(
        "first price one time in five", (0.2**2 / 1.2 / 6, 0.2**2 / 1.2 / 2), _sometimes_first_price
    ),
    Flaw(
        "a reserve that is not charged",
        1 / 64,
        1 / 8,
        partial(_with_reserve, 0.0),
        partial(_with_reserve, 0.5),
    ),
    Flaw(
        "a bundle offer that anyone can claim",
        0.24 * 0.3 + 0.3**2 / 2 + 0.3**3 / 6,
        0.3,
        partial(_with_offer, 0.7),
        partial(_with_offer, 1.0),
        {"bidders": 1, "items": 2},
    ),
]

# Each of these needs three or more bids changed together.
WIDE_FLAWS = [
    Flaw(
        "a rebate for buying 16 items of 20",
        _mean_gain(1.0, 20, lambda values: _smallest(16, np.maximum(0.5 - values, 0))),
        1.0,
        partial(_with_volume_rebate, 1.0),
        partial(_with_volume_rebate, 0.0),
        {"bidders": 1, "items": 20},
    ),
    _flaw(
        "a rebate if six bids of twelve add up to 4.5",
        (_mean_gain(0.1, 6, _cost_of_sum), 0.1),
        _rebate_if(lambda bids: bids[..., ::2].sum(axis=2) >= 4.5),
        items=12,
    ),
    _flaw(
        "a rebate for high bids on a bundle of four, of twelve",
        (_mean_gain(0.1, 4, lambda values: _outside(values, 0.85, 1).sum(axis=1)), 0.1),
        _rebate_if(lambda bids: bids[..., [1, 4, 5, 10]].min(axis=2) >= 0.85),
        items=12,
    ),
    _flaw(
        "a window 10% wide in three bids of eight",
        (_mean_gain(0.1, 3, lambda values: _outside(values, *_BOX).sum(axis=1)), 0.1),
        _rebate_if(lambda bids: _between(bids[..., [0, 3, 6]], *_BOX).all(axis=2)),
        items=8,
    ),
    _flaw(
        "a surcharge unless five bids of ten are below 0.2",
        (_mean_gain(0.1, 10, lambda values: _smallest(5, _outside(values, 0, 0.2))), 0.1),
        _half_bid_less(lambda bids, won: -0.1 * ((bids <= 0.2).sum(axis=2) < 5)),
        items=10,
    ),
]
FLAWS += WIDE_FLAWS
