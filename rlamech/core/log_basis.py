"""What the figures of a market rest on, where its bidders come from a log of past auctions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

Drawn = Literal["whole", "pooled", "recovered"]


class Estimate(Protocol):
    def resampled(self, rng: np.random.Generator) -> "Estimate":
        """Return what another log like this one would have given."""


@dataclass(frozen=True, eq=False)
class LogBasis:
    drawn: Drawn
    bids: int
    # However many auctions are simulated, their mean is no surer than that of so many real ones.
    worth: float = math.inf
    estimates: Sequence[Estimate] = ()  # within the seats, whose error takes a bootstrap

    def __add__(self, other: "LogBasis") -> "LogBasis":
        """Of two bidders with a log each."""
        worth, estimates = min(self.worth, other.worth), [*self.estimates, *other.estimates]
        return LogBasis(max(self.drawn, other.drawn), self.bids + other.bids, worth, estimates)
