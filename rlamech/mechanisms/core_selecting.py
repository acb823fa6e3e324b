"""Core-selecting auctions for two local bidders and a global one: LLG (Ausubel and Baranov).

Bidders 0 and 1 want one item each, and bidder 2 wants both or nothing. Each bids one number, and
an allocation of 1 means that she gets what she wants. If the global bidder wins, she pays the sum
of the local bids. If the locals win, they pay her bid between them, and the rules differ in how
they split it: nearest to their VCG prices, to zero, or to their own bids.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Mechanism, Outcome, Setting
from rlamech.io.sources import Sources
from rlamech.mechanisms.keys import MechanismKeys

Rule = Literal["nearest_vcg", "nearest_zero", "nearest_bid"]


@dataclass(frozen=True, eq=False)
class CoreSelecting(Mechanism):
    rule: Rule
    is_anonymous: bool

    is_manipulable = True

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        local, global_bid = bids[:, :2, 0], bids[:, 2:, 0]
        other = local[:, ::-1]
        together = local[:, :1] + other[:, :1]
        least = np.maximum(global_bid - other, 0.0)  # their VCG prices
        targets = {"nearest_vcg": least, "nearest_zero": 0 * local, "nearest_bid": local}
        target = targets[self.rule]
        nearest = (global_bid + target - target[:, ::-1]) / 2
        prices = np.clip(nearest, least, np.minimum(local, global_bid))
        locals_win = together >= global_bid
        wins = np.hstack([locals_win, locals_win, ~locals_win]).astype(float)
        return wins[..., None], wins * np.hstack([prices, together])

    def most_welfare(self, values: Floats) -> Floats:
        return np.maximum(values[:, :2, 0].clip(min=0).sum(axis=1), values[:, 2, 0])


class CoreSelectingKeys(MechanismKeys):
    """Bidders 0 and 1 want one item each, and bidder 2 both. An allocation of 1 is all of it."""

    rule: Rule = "nearest_vcg"  #: How the locals share the global bid.

    def build(self, setting: Setting, sources: Sources) -> Mechanism:
        self.require(len(setting.seats) == 3, "three bidders: two local ones, then the global one")
        self.require(
            setting.has_one_value, "one value for each bidder: leave out items and [model]"
        )
        return CoreSelecting(self.rule, is_anonymous=setting.seats[2] not in setting.seats[:2])
