"""The search behind `regret.max` where questions come in rounds: a type, together with a tilt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Deviation
from rlamech.agents.tilts import Tilt, plain_tilts
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy
from rlamech.deviations.party import Party

_LEGS = 4
_LIES = 3  # for each type
_FIRST_DRAWS = 4


@dataclass(frozen=True, eq=False)
class TiltCase:
    type_params: Floats  # one row
    lie: Tilt
    gain: float = 0.0  # on the draws that chose it
    auctions: int = 0

    def deviation(self, party: Party) -> Deviation:
        return Deviation(party, self.lie, self.type_params)


def find_worst_tilt(arena: Arena, found: Sequence[Strategy]) -> TiltCase:
    """Types race, each with the best tilt that was `found` and with some plain ones of her own."""
    count = max(arena.remaining // (_LEGS * _FIRST_DRAWS * (_LIES + 1)), 1)
    plain, known = plain_tilts(has_rounds=True), [lie for lie in found if isinstance(lie, Tilt)][:1]
    racing = [
        TiltCase(own[None], lie)
        for own in arena.own_type_params(count)
        for lie in [*known, *(plain[i] for i in arena.rng.permutation(len(plain)))][:_LIES]
    ]
    totals, draws = np.zeros(len(racing)), 0
    for legs_left in range(_LEGS, 0, -1):
        plays = len(racing) + len({case.type_params.tobytes() for case in racing})
        for size in arena.market.batches(arena.remaining // legs_left // plays):
            totals, draws = totals + _gains(arena, racing, size), draws + size
        leaders = np.argsort(-totals, kind="stable")[: max(len(racing) // 4, 2)]
        racing, totals = [racing[place] for place in leaders], totals[leaders]
    return replace(racing[0], gain=float(totals[0]) / max(draws, 1), auctions=arena.spent)


def _gains(arena: Arena, cases: Sequence[TiltCase], count: int) -> Floats:
    """Summed over `count` draws of her rivals, which all cases share."""
    rivals, truths, gains = arena.interviews(count), dict[bytes, float](), []
    for case in cases:
        view = rivals.with_types(np.repeat(case.type_params, count, axis=0))
        if (name := case.type_params.tobytes()) not in truths:
            truths[name] = arena.utility_of(view, None).sum()
        gains.append(arena.utility_of(view, case.lie).sum() - truths[name])
    return np.array(gains)
