"""Lies about items in rounds: learn what prices to expect, and then race ways to aim."""

from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.rules import best_rule
from rlamech.agents.strategies.aims import AIM_WEIGHTS, Aim, price_clues
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy, turns_so_far
from rlamech.deviations.needs import CONTESTED_ITEMS
from rlamech.deviations.view import GameView
from rlamech.games.item_rounds import ItemState

_MOST_CELLS = 2**19  # of prices, that the forecasts are fitted to
_STEPS = np.array([0.3, 0.3, 0.4, 0.4, 0.4, 0.1])  # for each weight
# Blurred prices show her a gain that is far from the truth. And she may pay her own bid.
_LEAPS = np.array(
    [[0, 0, 0, 0, 1.5, 0], [0, 0, 0, 0, 3, 0], [0, 0, 0, 0, -1.5, 0], [0, 0, 0, 0, 0, 1]]
)
_LEAST_SPREAD = 0.25  # of a price, as a share of the spread of values: a reserve has none


class AimSearch:
    name = "aim"
    needs = (CONTESTED_ITEMS,)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        plain = start if isinstance(start, Aim) else plain_aim(arena)
        changes = [*np.diag(_STEPS), *-np.diag(_STEPS), *_LEAPS]
        varied = [replace(plain, weights=plain.weights + change) for change in changes]
        return best_rule(arena, [plain, *varied], plain.weights)


def plain_aim(arena: Arena) -> Aim:
    """With forecasts of prices that are fitted to auctions in which she does not deviate."""
    count = max(min(arena.remaining // 10, _MOST_CELLS // arena.seat.entries), 1)
    state, (party, *_) = GameView.draw(arena.side, count, arena.rng).play()
    assert isinstance(state, ItemState)
    assert party.answered is not None
    prices, last = state.prices(arena.side.places[0]), arena.seat.by_place(party.answered)[0]
    least = _LEAST_SPREAD * (last.types.dense.std() or 1.0)
    means, deviations = prices.mean(axis=0), np.maximum(prices.std(axis=0), least)
    surprises, forecasts = (prices - means) / deviations, []
    for turn in turns_so_far(last):
        clues, is_asked = price_clues(turn, means, deviations)
        forecasts.append([_fitted(clues[part], surprises[part]) for part in (~is_asked, is_asked)])
    return Aim(np.zeros(AIM_WEIGHTS), means, deviations, np.array(forecasts))


def _fitted(clues: Floats, surprises: Floats) -> Floats:
    """Slopes by ridge regression, and the deviation that they leave."""
    slopes = np.linalg.solve(clues.T @ clues + np.eye(clues.shape[1]), clues.T @ surprises)
    misses = surprises - clues @ slopes
    return np.append(slopes, max(np.sqrt((misses @ misses + 1) / (len(misses) + 1)), 0.5))
