"""Where true types are a list of users and reports are long, each follows a model of the items."""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.learners.climb import LISTED_USERS
from rlamech.agents.search.item_model import modelled_lies, suits_item_model
from rlamech.agents.strategies.fixed import Truthful
from rlamech.agents.strategies.menus import AnchoredMenu
from rlamech.core.seat import Strategy
from rlamech.deviations.needs import REPORTS, Need
from rlamech.deviations.side import Side

_LONG_REPORTS = Need(
    "additive buyers, and a rank of 10 or more", lambda side: suits_item_model(side.seat)
)


class ItemModel:
    name = "items"
    needs = (REPORTS, LISTED_USERS, _LONG_REPORTS)

    def weight(self, side: Side) -> float:
        return 0.5

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        listing = arena.seat.distribution.listing()
        assert listing is not None
        if start is not None or arena.remaining < 2:  # a second run would find the same
            return start or Truthful()
        users = arena.situation_of(listing[0])
        lies = modelled_lies(arena, users, arena.remaining)
        return AnchoredMenu(users.types.latent, lies, np.ones(len(lies)))
