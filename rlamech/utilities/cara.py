"""Constant absolute risk aversion: a surplus x is worth (1 − exp(−aversion · x)) / aversion."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Utility
from rlamech.core.valuation import Valuation
from rlamech.io.keys import Positive
from rlamech.io.sources import Sources
from rlamech.utilities.nonlinear import NonlinearKeys, NonlinearUtility

_LARGEST_EXPONENT = 50.0  # past this, a loss grows no worse, so that sums stay finite


@dataclass(frozen=True, eq=False)
class Cara(NonlinearUtility):
    aversion: float

    def of(self, worths: Floats, payments: Floats) -> Floats:
        exponent = np.minimum(self.aversion * (payments - worths), _LARGEST_EXPONENT)
        return -np.expm1(exponent) / self.aversion

    def span(self, money: float) -> float:
        return min(money, 2 / self.aversion)  # of gains and small losses


class CaraKeys(NonlinearKeys):
    """(1 − exp(−`aversion` · x)) / `aversion`."""

    aversion: Positive  #: Above 0.

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Cara(valuation, self.divisible, self.aversion)
