"""Races between rules for answering: tilts for bundles, and aims for items in rounds."""

from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.rules import best_rule, offspring, plain_aim
from rlamech.agents.strategies.aims import Aim
from rlamech.agents.strategies.tilts import Tilt, plain_tilts
from rlamech.core.seat import Strategy
from rlamech.deviations.needs import BUNDLES, CONTESTED_ITEMS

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
