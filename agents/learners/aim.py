"""Lies about items in rounds: learn what prices to expect, and then race ways to aim."""

from dataclasses import replace
from typing import cast

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.aims import AIMS, Aim, price_clues
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategy
from rlamech.elicitation.item_rounds import ItemInterview

_MOST_CELLS = 2**19  # of prices, that the forecasts are fitted to
_STEPS = np.array([0.3, 0.3, 0.4, 0.4, 0.4, 0.1])  # for each weight
# Blurred prices show her a gain that is far from the truth. And she may pay her own bid.
_LEAPS = np.array(
    [[0, 0, 0, 0, 1.5, 0], [0, 0, 0, 0, 3, 0], [0, 0, 0, 0, -1.5, 0], [0, 0, 0, 0, 0, 1]]
)
_LEAST_SPREAD = 0.25  # of a price, as a share of the spread of values: a reserve has none


class AimSearch:
    name = "aim"

    def weight(self, market: Market, seat: int) -> float:
        return float(market.is_adaptive and not market.asks_bundles)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        if not self.weight(arena.market, arena.index):
            raise InputError("the learner aim needs questions about single items, in rounds")
        plain = start if isinstance(start, Aim) else plain_aim(arena)
        changes = [*np.diag(_STEPS), *-np.diag(_STEPS), *_LEAPS]
        varied = [replace(plain, weights=plain.weights + change) for change in changes]
        return race(arena, [plain, *varied], plain.weights)


def plain_aim(arena: Arena) -> Aim:
    """With forecasts of prices that are fitted to auctions in which she does not deviate."""
    count = max(min(arena.remaining // 10, _MOST_CELLS // arena.seat.entries), 1)
    interview, bidders = arena.interviews(count).play()
    prices, step = cast(ItemInterview, interview).prices(arena.index), bidders[arena.index].answered
    least = _LEAST_SPREAD * (bidders[arena.index].types.dense.std() or 1.0)
    means, deviations = prices.mean(axis=0), np.maximum(prices.std(axis=0), least)
    surprises, forecasts = (prices - means) / deviations, list[list[Floats]]()
    while step is not None:
        clues, is_asked = price_clues(step, means, deviations)
        forecasts.insert(
            0, [_fitted(clues[part], surprises[part]) for part in (~is_asked, is_asked)]
        )
        step = step.earlier
    return Aim(np.zeros(len(AIMS)), means, deviations, np.array(forecasts))


def _fitted(clues: Floats, surprises: Floats) -> Floats:
    """Slopes by ridge regression, and the deviation that they leave."""
    slopes = np.linalg.solve(clues.T @ clues + np.eye(clues.shape[1]), clues.T @ surprises)
    misses = surprises - clues @ slopes
    return np.append(slopes, max(np.sqrt((misses @ misses + 1) / (len(misses) + 1)), 0.5))
