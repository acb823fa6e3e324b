"""Mineral rights: the common value V is uniform on [0, 1], and each signal on [0, 2V]."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution
from rlamech.distributions.keys import PriorKeys
from rlamech.io.sources import Sources


@dataclass(frozen=True)
class MineralRights(JointDistribution):
    bidders: int

    has_signals = True

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        value = rng.random((count, 1))
        signals = 2 * value * rng.random((count, self.bidders))
        return np.stack(np.broadcast_arrays(signals, value), axis=2)

    def ranges(self, seat: int) -> Box:
        return Box(np.zeros(2), np.array([2.0, 1.0]))

    def role(self, seat: int) -> int:
        return 0


class MineralRightsKeys(PriorKeys):
    def build(self, bidders: int, rank: int | None, sources: Sources) -> JointDistribution:
        return MineralRights(bidders)
