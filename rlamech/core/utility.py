"""How a bidder ranks outcomes.

Everything that compares a lie with the truth does so through this interface, and knows nothing of
how value and price combine.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from rlamech.core.arrays import Floats
from rlamech.core.true_types import Types
from rlamech.core.valuation import Valuation


class Settlement(NamedTuple):
    """What came of a batch of auctions for one seat: (batch,) each."""

    values: Floats  # of what she ends up with; they add up to welfare
    payments: Floats  # they add up to revenue
    utilities: Floats


@dataclass(frozen=True, eq=False)
class Utility(ABC):
    valuation: Valuation

    may_decline = False  # whether she refuses an outcome by which she would lose

    @property
    def is_linear(self) -> bool:
        """In the allocation and the payment. If so, the mean outcome of a bid is all that matters,
        and is worth `types.dense @ allocation - payment`."""
        return False

    @abstractmethod
    def settle(self, types: Types, allocation: Floats, payments: Floats) -> Settlement:
        """Each type with her own outcome. `allocation` is (batch, items)."""

    @abstractmethod
    def cross(self, types: Types, allocations: Floats, payments: Floats) -> Floats:
        """Every type's utility for every outcome: (types, outcomes)."""
