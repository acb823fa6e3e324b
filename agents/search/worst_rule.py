"""The search behind `regret.max` where questions come in rounds: a type, and how she answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Deviation
from rlamech.agents.learners.aim import plain_aim
from rlamech.agents.search.racing import Rule
from rlamech.agents.strategies.tilts import plain_tilts
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy
from rlamech.deviations.party import Party

_LEGS = 4
_LIES = 3  # for each type
_FIRST_DRAWS, _MOST_TYPES = 4, 256


@dataclass(frozen=True, eq=False)
class RuleCase:
    type_params: Floats  # one row
    lie: Rule
    gain: float = 0.0  # on the draws that chose it
    auctions: int = 0

    def deviation(self, party: Party) -> Deviation:
        return Deviation(party, self.lie, self.type_params)


def find_worst_rule(arena: Arena, found: Sequence[Strategy]) -> RuleCase:
    """Types race, each with the best rule that was `found` and with some plain ones of her own."""
    known = [lie for lie in found if isinstance(lie, Rule)][:1]
    if arena.market.asks_bundles:
        plain: Sequence[Rule] = plain_tilts(has_rounds=True)
    else:  # an aim suits itself to her type
        plain = [] if known else [plain_aim(arena)]
    lies = min(len(known) + len(plain), _LIES)
    count = max(arena.remaining // (_LEGS * _FIRST_DRAWS * (lies + 1)), 1)
    types = np.unique(arena.own_type_params(min(count, _MOST_TYPES)), axis=0)
    racing = [
        RuleCase(own[None], lie)
        for own in types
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


def _gains(arena: Arena, cases: Sequence[RuleCase], count: int) -> Floats:
    """Summed over `count` draws of her rivals, which all cases share."""
    rivals, truths, gains = arena.interviews(count), dict[bytes, float](), []
    for case in cases:
        view = rivals.with_types(np.repeat(case.type_params, count, axis=0))
        if (name := case.type_params.tobytes()) not in truths:
            truths[name] = arena.utility_of(view, None).sum()
        gains.append(arena.utility_of(view, case.lie).sum() - truths[name])
    return np.array(gains)
