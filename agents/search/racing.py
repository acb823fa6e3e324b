"""A race between rules for answering, each of which has a few weights.

All runners meet the same draws. After each leg the worse half or more drop out. The leaders are
joined by their sums, and by larger and smaller copies of the best, measured from some `origin`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.strategies.aims import Aim
from rlamech.agents.strategies.fixed import Truthful
from rlamech.agents.strategies.tilts import Tilt
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy

Rule = Tilt | Aim

_LEGS = 4
_LEAST_DRAWS = 4


def race(arena: Arena, runners: Sequence[Rule], origin: Floats | float = 0.0) -> Strategy:
    """The winner, or the truth if no runner beats it."""
    racing, totals = list(runners), dict[Rule, tuple[float, int]]()  # of gains, and of draws
    best: Strategy = Truthful()
    for legs_left in range(_LEGS, 0, -1):
        for_all = min(_LEAST_DRAWS * (len(racing) + 1), 2 * arena.remaining // 3)
        budget = max(arena.remaining // legs_left, for_all)
        if not (racing := racing[: max(budget // _LEAST_DRAWS - 1, 0)]):
            continue
        draws = budget // (len(racing) + 1)
        for lie, gain in zip(racing, arena.gains(racing, draws), strict=True):
            total, count = totals.get(lie, (0.0, 0))
            totals[lie] = total + gain * draws, count + draws
        # One that never changes an outcome is no better than the truth, so it comes last.
        means = {lie: totals[lie][0] / totals[lie][1] or -np.inf for lie in racing}
        leaders = sorted(racing, key=lambda lie: -means[lie])[: max(len(racing) // 4, 2)]
        best = leaders[0] if means[leaders[0]] > 0 else Truthful()
        arena.log(max(means[leaders[0]], 0.0))
        racing = leaders + offspring(leaders[:3], origin) * (legs_left > 2)
    return best


def offspring(leaders: Sequence[Rule], origin: Floats | float = 0.0) -> list[Rule]:
    first, *others = (lie.weights - origin for lie in leaders)
    changes = (2 * first, first / 2, *(first + other for other in others))
    return [replace(leaders[0], weights=origin + change) for change in changes]
