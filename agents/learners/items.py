"""Where true types are a list of users and reports are long, each follows a model of the items."""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.climb import can_climb
from rlamech.agents.search.item_model import modelled_lies, suits_item_model
from rlamech.agents.strategies.fixed import Truthful
from rlamech.agents.strategies.menus import AnchoredMenu
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategy


class ItemModel:
    name = "items"

    def weight(self, market: Market, seat: int) -> float:
        return 0.5 * (can_climb(market, seat) and suits_item_model(market.seats[seat]))

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        listing = arena.seat.distribution.listing()
        if listing is None or not self.weight(arena.market, arena.index):
            raise InputError(
                "the learner items needs additive buyers from a list of users, and a rank of 10 or "
                "more"
            )
        if start is not None or arena.remaining < 2:  # a second run would find the same
            return start or Truthful()
        users = arena.situation_of(listing[0])
        lies = modelled_lies(arena, users, arena.remaining)
        return AnchoredMenu(users.types.latent, lies, np.ones(len(lies)))
