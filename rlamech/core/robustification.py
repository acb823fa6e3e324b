"""What may stand between reports and the base mechanism, and change its prices afterwards."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from rlamech.core.arrays import Bools, Floats
from rlamech.core.mechanism import Setting


@dataclass(frozen=True)
class Constants:
    delta: float = 0.0  # side of a cell; 0 means no grid, and so no resampling
    radius: float = math.inf  # a bidder further than this from the support is excluded
    discount: float = 0.0  # total over the three reductions
    cushion: float = 0.0  # of her claimed value, which a winner keeps; 0 is no cap on prices


@dataclass(frozen=True, eq=False)
class BaseBids:
    """One seat's way into the base mechanism, for a batch of auctions."""

    bids: Floats
    admitted: Bools | None = None  # None admits all
    distances: Floats | None = None  # from the support
    claims: Floats | None = None  # best-report mapping: the types that are charged a share...
    shares: Floats | None = None  # ...of their value; NaN where the base price stands


@dataclass(frozen=True, eq=False)
class Robustification(ABC):
    setting: Setting
    constants: Constants
    norm: float
    mapping: Literal["nearest", "best_report", "none"] = "nearest"

    @property
    def has_grid(self) -> bool:
        return self.constants.delta > 0

    @abstractmethod
    def to_bids(self, seat: int, reports: Floats, shifts: Floats, uniforms: Floats) -> BaseBids:
        """`shifts` place each auction's grid, and `uniforms` drive the resampling; both U[0,1)."""

    @abstractmethod
    def charge(
        self, seat: int, base_bids: BaseBids, allocation: Floats, payments: Floats
    ) -> tuple[Floats, Floats]:
        """One seat's final allocation and payments, from those of the base mechanism."""
