"""A race between tilts, for auctions of bundles in which only thousands of draws can be afforded.

All runners meet the same draws. After each leg the worse half or more drop out, and the leaders are
joined by their sums, and by larger and smaller copies of the best.
"""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.strategies import Truthful
from rlamech.agents.tilts import Tilt, plain_tilts
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategy

_LEGS = 4
_LEAST_DRAWS = 4


class TiltSearch:
    name = "tilt"

    def weight(self, market: Market, seat: int) -> float:
        asks_bundles = not (market.valuation.lists_items or market.seats[seat].is_direct)
        return float(asks_bundles and len(market.bidders_behind(seat)) == 1)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        if not self.weight(arena.market, arena.index):
            raise InputError("the learner tilt needs one bidder, who is asked about bundles")
        racing = plain_tilts(arena.market.is_adaptive)
        if isinstance(start, Tilt):
            racing = [start, *_offspring([start, *racing[: len(racing) // 2]])]
        totals: dict[Tilt, tuple[float, int]] = {}  # of gains, and of draws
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
            racing = leaders + _offspring(leaders[:3]) * (legs_left > 2)
        return best


def _offspring(leaders: list[Tilt]) -> list[Tilt]:
    first, *others = (lie.weights for lie in leaders)
    return [Tilt(each) for each in (2 * first, first / 2, *(first + other for other in others))]
