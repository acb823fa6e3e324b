"""A race between tilts, for auctions of bundles in which only thousands of draws are affordable."""

from rlamech.agents.arena import Arena
from rlamech.agents.search.rules import best_rule, offspring
from rlamech.agents.strategies.tilts import Tilt, plain_tilts
from rlamech.core.seat import Strategy
from rlamech.deviations.needs import BUNDLES


class TiltSearch:
    name = "tilt"
    needs = (BUNDLES,)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        plain = plain_tilts(arena.market)
        if isinstance(start, Tilt):
            return best_rule(arena, [start, *offspring([start, *plain[: len(plain) // 2]])])
        return best_rule(arena, plain)
