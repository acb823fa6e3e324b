"""Rules for answering that have a few weights each, and a race between them.

The leaders of a leg are joined by their sums, and by larger and smaller copies of the best.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.aims import AIM_WEIGHTS, Aim, price_clues
from rlamech.agents.strategies.tilts import Tilt
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy, turns_so_far
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.view import GameView
from rlamech.games.item_rounds import ItemState

Rule = Tilt | Aim
_LEGS = 4
_LEAST_DRAWS = 4
_MOST_CELLS = 2**19  # of prices, that the forecasts are fitted to
_LEAST_SPREAD = 0.25  # of a price, as a share of the spread of values: a reserve has none


def best_rule(arena: Arena, runners: Sequence[Rule], origin: Floats | float = 0.0) -> Strategy:
    """Return the winner, or the truth if none beats it. Weights are measured from `origin`."""
    totals: dict[Rule, tuple[float, int]] = {}  # of gains, and of draws

    def score(rules: list[Rule], leg: int) -> Floats:
        for_all = min(_LEAST_DRAWS * (len(rules) + 1), 2 * arena.remaining // 3)
        budget = max(arena.remaining // (_LEGS - leg), for_all)
        if not (rules := rules[: max(budget // _LEAST_DRAWS - 1, 0)]):
            return np.empty(0)
        draws = budget // (len(rules) + 1)
        for rule, gain in zip(rules, arena.gains(rules, draws), strict=True):
            total, count = totals.get(rule, (0.0, 0))
            totals[rule] = total + gain * draws, count + draws
        # One that never changes an outcome is no better than the truth, so it comes last.
        means = np.array([totals[rule][0] / totals[rule][1] or -np.inf for rule in rules])
        arena.log(max(means.max(), 0.0))
        return means

    def breed(leaders: list[Rule], leg: int) -> list[Rule]:
        return leaders + offspring(leaders[:3], origin) if leg < 2 else leaders

    leaders, means = race(list(runners), _LEGS, score, lambda count: max(count // 4, 2), breed)
    return leaders[0] if means.max(initial=0.0) > 0 else Truthful()


def offspring(leaders: Sequence[Rule], origin: Floats | float = 0.0) -> list[Rule]:
    first, *others = (lie.weights - origin for lie in leaders)
    changes = (2 * first, first / 2, *(first + other for other in others))
    return [replace(leaders[0], weights=origin + change) for change in changes]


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
