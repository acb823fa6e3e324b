"""A race between tilts, for auctions of bundles in which only thousands of draws are affordable."""

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import offspring, race
from rlamech.agents.strategies.tilts import Tilt, plain_tilts
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategy


class TiltSearch:
    name = "tilt"

    def weight(self, market: Market, seat: int) -> float:
        return float(market.asks_bundles and len(market.bidders_behind(seat)) == 1)

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        if not self.weight(arena.market, arena.index):
            raise InputError("the learner tilt needs one bidder, who is asked about bundles")
        plain = plain_tilts(arena.market.is_adaptive)
        if isinstance(start, Tilt):
            return race(arena, [start, *offspring([start, *plain[: len(plain) // 2]])])
        return race(arena, plain)
