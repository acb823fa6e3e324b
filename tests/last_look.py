"""A small game with a state of its own, since its seats move at different times."""

import sys

import numpy as np

from rlamech.core.game import Game, State
from rlamech.core.seat import Turn
from rlamech.mechanisms.highest_bid import ItemAuctions, Price
from rlamech.mechanisms.keys import MechanismKeys
from rlamech.scenario.kinds import MECHANISMS


class LastLook(Game):
    """All but the last bidder bid. She is shown the best bid, and then bids. It is first price."""

    def start(self, batch):
        return LastLookState(batch)


class LastLookState(State):
    def __init__(self, batch):
        super().__init__(batch)
        self.bids = []

    def turns(self):
        *early, last = range(self.market.bidders)
        if not self.bids:
            return {seat: self.batch.opening[seat] for seat in early}
        if len(self.bids) == last:
            return {last: Turn(self.batch.questions(last), np.max(self.bids, axis=0))}
        return {}

    def apply(self, answers):
        for seat in sorted(answers):
            self.bids.append(self.market.seats[seat].channel.allowed.clip(answers[seat]))

    def outcomes(self, seats):
        allocation, payments = self.batch.base_outcome(self.bids)
        return [(allocation[:, seat], payments[:, seat]) for seat in seats]


class LastLookKeys(MechanismKeys):
    def build(self, setting, sources):
        self.require_one_parameter(setting)
        return ItemAuctions(setting, Price.FIRST, np.zeros(1))

    def game(self, setting):
        return LastLook()


def register(patch):
    """As its file in rlamech/games/, and its line in kinds.py, would."""
    patch.setitem(sys.modules, "rlamech.games.last_look", sys.modules[__name__])
    patch.setitem(MECHANISMS.built_in, "last_look", "games.last_look:LastLookKeys")
