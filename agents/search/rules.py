"""Rules for answering that have a few weights each, and a race between them.

The leaders of a leg are joined by their sums, and by larger and smaller copies of the best.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.aims import Aim
from rlamech.agents.strategies.fixed import Truthful
from rlamech.agents.strategies.tilts import Tilt
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy

Rule = Tilt | Aim
_LEGS = 4
_LEAST_DRAWS = 4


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
