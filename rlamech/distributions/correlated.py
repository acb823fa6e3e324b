"""Two textbook models in which the bidders' types are correlated."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.joint import JointDistribution
from rlamech.distributions.keys import PriorKeys
from rlamech.io.keys import Share
from rlamech.io.sources import Sources

_HIGHEST = np.array([1.0, 1.0, 2.0])  # of the values in LLG


@dataclass(frozen=True)
class LlgValues(JointDistribution):
    """Ausubel and Baranov's two local bidders, on [0, 1], and a global one, on [0, 2]."""

    correlation: float  # the chance that the two locals have the same value

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        values = rng.random((count, 3)) * _HIGHEST
        values[:, 1] = np.where(rng.random(count) < self.correlation, values[:, 0], values[:, 1])
        return values[..., None]

    def ranges(self, seat: int) -> Box:
        return Box(np.zeros(1), _HIGHEST[[seat]])

    def role(self, seat: int) -> int:
        return seat // 2


class LlgKeys(PriorKeys):
    """Two local bidders on [0, 1], and a global one on [0, 2]."""

    correlation: Share = 0.0  #: The chance that the locals' values are equal.

    def build(self, bidders: int, rank: int | None, sources: Sources) -> JointDistribution:
        if bidders != 3:
            raise InputError("prior: llg needs three bidders: two local ones, then the global one")
        return LlgValues(self.correlation)


@dataclass(frozen=True)
class MineralRights(JointDistribution):
    """The common value V is uniform on [0, 1], and each signal on [0, 2V]."""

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
    """One value V on [0, 1], and signals on [0, 2V]."""

    def build(self, bidders: int, rank: int | None, sources: Sources) -> JointDistribution:
        return MineralRights(bidders)
