"""Constant relative risk aversion: a surplus x is worth x^(1 − aversion).

A loss is worth minus the utility of an equal gain, as in the literature on learned auctions.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rlamech.core.arrays import SINGLE_ROUNDING, Floats
from rlamech.core.true_types import Types
from rlamech.core.utility import Utility
from rlamech.core.valuation import Valuation
from rlamech.io.keys import Amount
from rlamech.io.sources import Sources
from rlamech.utilities.nonlinear import NonlinearKeys, NonlinearUtility


@dataclass(frozen=True, eq=False)
class Crra(NonlinearUtility):
    power: float

    has_known_range = True

    def of(self, worths: Floats, payments: Floats) -> Floats:
        surplus = worths - payments
        size = np.abs(surplus)
        size *= size > SINGLE_ROUNDING * np.abs(payments)  # a root would magnify rounding
        return np.copysign(size**self.power, surplus)

    def span(self, money: float) -> float:
        return 2 * (money / 2) ** self.power


class CrraKeys(NonlinearKeys):
    aversion: Annotated[Amount, Field(lt=1)]

    def build(self, valuation: Valuation, examples: Types, sources: Sources) -> Utility:
        return Crra(valuation, self.divisible, 1 - self.aversion)
