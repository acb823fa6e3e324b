"""Learners that compare whole rules for answering: fixed ones, tilts and aims."""

from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.rules import best_rule, offspring, plain_aim
from rlamech.agents.strategies.aims import Aim
from rlamech.agents.strategies.tilts import Tilt, plain_tilts
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import (
    Imitate,
    Inflate,
    InfluentialLie,
    OwnFit,
    OwnValues,
    Shade,
    Truthful,
)
from rlamech.deviations.needs import BUNDLES, CONTESTED_ITEMS, REPORTS
from rlamech.deviations.side import Side


def has_own_learner(side: Side) -> bool:
    """Whether `aim` or `tilt` does far better than a general learner. They are made for
    truthful bidders under a built-in rule."""
    is_usual = not side.strategies and not side.market.mechanism.is_black_box
    is_asked = CONTESTED_ITEMS.is_met(side) or BUNDLES.is_met(side)
    return is_usual and is_asked and not REPORTS.is_met(side)


class FixedLies:
    name = "fixed"

    def weight(self, side: Side) -> float:
        return 0.0 if has_own_learner(side) else 0.25

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        seat = arena.seat
        answers = arena.situations(256).answers
        spread = float((answers.size and answers.std()) or seat.channel.allowed.scale.max())
        lies: list[Strategy] = [
            *(Shade(factor) for factor in (0.0, 0.25, 0.5, 0.7, 0.9, 0.97)),
            *(Inflate(size * spread) for size in (0.03, 0.1, 0.3, 1.0)),
        ]
        if arena.side.baseline is not None:
            lies.append(OwnValues())
        if REPORTS.is_met(arena.side):  # which these lies imitate
            lies += [InfluentialLie(size * spread, 2) for size in (-0.5, 0.5)]
            lies += [Imitate(arena.typical[0]), Imitate(seat.accepted_reports.high), OwnFit()]
        count = arena.remaining // (len(lies) + 1)
        if not count:
            return Truthful()
        gains = arena.gains(lies, count)
        arena.log(max(gains.max(), 0.0))
        return lies[gains.argmax()] if gains.max() > 0 else Truthful()


_STEPS = np.array([0.3, 0.3, 0.4, 0.4, 0.4, 0.1])  # for each weight
# Blurred prices show her a gain that is far from the truth. And she may pay her own bid.
_LEAPS = np.array(
    [[0, 0, 0, 0, 1.5, 0], [0, 0, 0, 0, 3, 0], [0, 0, 0, 0, -1.5, 0], [0, 0, 0, 0, 0, 1]]
)


class AimSearch:
    name = "aim"
    needs = (CONTESTED_ITEMS,)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        plain = start if isinstance(start, Aim) else plain_aim(arena)
        changes = [*np.diag(_STEPS), *-np.diag(_STEPS), *_LEAPS]
        varied = [replace(plain, weights=plain.weights + change) for change in changes]
        return best_rule(arena, [plain, *varied], plain.weights)


class TiltSearch:
    name = "tilt"
    needs = (BUNDLES,)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        plain = plain_tilts(arena.market)
        if isinstance(start, Tilt):
            return best_rule(arena, [start, *offspring([start, *plain[: len(plain) // 2]])])
        return best_rule(arena, plain)
