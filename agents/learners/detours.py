"""Lies that need many coordinates changed together: thresholds on counts and sums, and windows.

A rebate for buying sixteen items of twenty is invisible to a search along one or two coordinates.
So this looks for reports at which her utility jumps, works out the shape of the set behind each
jump, and sends every type who is near enough to the nearest report in it.
"""

from collections.abc import Sequence

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.jumps import Jumps, find_jumps, shapes_behind, survey_cost
from rlamech.agents.strategies.targets import Detour, Detours, Target
from rlamech.core.arrays import Floats
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import ALONE, INDEPENDENT, MONEY, REPORTS
from rlamech.deviations.side import Side

_MOST_SURVEYS, _MOST_DETOURS = 3, 4
_MOST_DRAWS = 2**18  # for choosing one detour


class DetourSearch:
    name, least_auctions = "detours", 100_000
    needs = (REPORTS, ALONE, INDEPENDENT, MONEY)

    def weight(self, side: Side) -> float:
        """No built-in rule has such sets."""
        is_useful = side.market.mechanism.is_black_box and side.seat.rank >= 3
        return 3.5 if is_useful and side.finite_bids is None else 0.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        survey = survey_cost(arena.seat.rank)
        if arena.remaining < 1.5 * survey:
            return start or Truthful()
        spare = (arena.remaining - survey) // 4
        known = start.detours if isinstance(start, Detours) else []
        prizes = {detour.target: detour.prize for detour in known}
        jumps = find_jumps(arena, min(int(0.55 * arena.remaining), 3 * spare))
        for _ in range(_MOST_SURVEYS):
            jumps = _unexplained(arena, jumps, list(prizes))
            if not len(jumps) or arena.remaining < survey + spare:
                break
            prizes |= dict.fromkeys(shapes_behind(arena, jumps), float(jumps.sizes[0]))
            jumps = jumps[1:]
        return _best_detours(arena, prizes) if prizes else Truthful()


def _unexplained(arena: Arena, jumps: Jumps, targets: Sequence[Target]) -> Jumps:
    """Those that do not lie on the edge of a known set."""
    box, is_new = arena.seat.accepted_reports, np.ones(len(jumps), dtype=bool)
    for target in targets:
        back = jumps.before + 100 * (jumps.before - jumps.after)
        gaps = (np.abs(target.nearest(back, box) - back) / box.scale).max(axis=1, initial=0.0)
        is_new &= (gaps == 0) | (gaps > 1e-2)
    return jumps[np.flatnonzero(is_new)]


def _best_detours(arena: Arena, prizes: dict[Target, float]) -> Detours:
    """Add the detour that gains most to those before it, while one clearly gains."""
    chosen: list[Detour] = []
    waiting, total = list(prizes), 0.0
    while waiting and len(chosen) < _MOST_DETOURS:
        share = 0.7 if len(waiting) > 1 else 1.0
        draws = min(int(share * arena.remaining) // (len(waiting) + 2), _MOST_DRAWS)
        if draws < 64:
            break
        gains, lengths = _try_targets(arena, Detours(chosen), waiting, draws)
        fits = [
            (*_best_reach(gains[place], lengths[power - 1, place]), power, place)
            for place in range(len(waiting))
            for power in (1, 2)
        ]
        gain, reach, power, place = max(fits)
        if gain <= 0:
            break
        target = waiting.pop(place)
        chosen.append(Detour(target, power, reach, prizes[target]))
        arena.log(total := total + gain / draws)
    # Too few types may be near a set to show in the mean. The worst type still needs to know of it.
    first, prize = next(iter(prizes.items()))
    return Detours(chosen or [Detour(first, 1, prize, prize)])


def _try_targets(
    arena: Arena, so_far: Detours, targets: Sequence[Target], draws: int
) -> tuple[Floats, Floats]:
    """On each draw, what going on to each target adds; and how far that is, by powers 1 and 2."""
    gains, lengths = [], []
    for count in arena.market.batches(draws):
        view = arena.view(count)
        situation = view.situation()
        usual = so_far.best(situation)[0]
        lies = np.array(
            [*(each.nearest(usual, arena.seat.accepted_reports) for each in targets), usual]
        )
        found = arena.report_gains(view, situation, len(lies), lies.__getitem__)
        gains.append(found[:-1] - found[-1])
        lengths.append([(np.abs(lies[:-1] - usual) ** power).sum(axis=2) for power in (1, 2)])
    return np.hstack(gains), np.concatenate(lengths, axis=2)


def _best_reach(gains: Floats, lengths: Floats) -> tuple[float, float]:
    """The total gain of all detours up to the best length, and that length. It is 0 if unclear."""
    order = np.argsort(lengths, kind="stable")
    totals = np.cumsum(gains[order])
    cut = int(totals.argmax())
    is_clear = totals[cut] > 3 * np.linalg.norm(gains[order[: cut + 1]]) and lengths[order[cut]] > 0
    return float(totals[cut] * is_clear), float(lengths[order[cut]]) * (1 + 1e-9)
