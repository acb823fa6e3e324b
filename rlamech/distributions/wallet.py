"""Klemperer's wallet game: each sees what is in her own wallet, and all of them are for sale."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution
from rlamech.distributions.keys import PriorKeys
from rlamech.io.sources import Sources


@dataclass(frozen=True)
class Wallets(JointDistribution):
    bidders: int

    has_signals = True

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        signals = rng.random((count, self.bidders))
        value = np.einsum("bn->b", signals)[:, None]  # quicker than a sum over short rows
        return np.stack(np.broadcast_arrays(signals, value), axis=2)

    def ranges(self, seat: int) -> Box:
        return Box(np.zeros(2), np.array([1.0, self.bidders]))

    def role(self, seat: int) -> int:
        return 0


class WalletKeys(PriorKeys):
    """Signals on [0, 1], and their sum as the value to all."""

    def build(self, bidders: int, rank: int | None, sources: Sources) -> JointDistribution:
        return Wallets(bidders)
