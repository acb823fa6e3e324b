"""Types that are drawn for all bidders at once, and so may be correlated.

A bidder's type then says something about her rivals. So she cannot be given another type while
they keep theirs, as searches do with independent types. The nearest thing to fixing her type is to
keep only the draws in which her signal falls in a small region.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Bools, Floats, any_in_row
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.randomness import stream

_ROUND_CELLS = 2**19  # numbers drawn at once, while looking for signals in a region
_PATIENCE = 50  # times the draws that a region's chance calls for


@dataclass(frozen=True, eq=False)
class SignalRegion:
    seats: Sequence[int]  # whose signals, side by side, must lie in it
    low: Floats
    high: Floats
    chance: float  # about

    def contains(self, profiles: Floats) -> Bools:
        signals = profiles[:, list(self.seats), : len(self.low) // len(self.seats)]
        signals = signals.reshape(len(profiles), -1)
        return ~any_in_row((signals < self.low) | (signals > self.high))


class JointDistribution(ABC):
    has_signals = False  # whether what a bidder sees differs from what things are worth to her
    surveyed_draws: int | None = None  # from which `ranges` were estimated; None if they are known
    has_secrets = False  # whether it draws what no bidder knows at the start, beside her value
    context: "JointDistribution | None" = None  # the draw of a context, on which types may depend
    is_public = False  # whether bidders see that context
    region_note = "Types are drawn together"
    listed_auctions = math.inf  # where it draws whole auctions from a list
    # Of a context: whether its first number says how many came, who then fill the first seats;
    # and which of its numbers, if any, all values are in proportion to.
    counts_bidders = False
    scale: int | None = None

    @property
    def halves(self) -> tuple["JointDistribution", "JointDistribution"]:
        """The draws for searching and for judging. No listed auction is in both."""
        return self, self

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, bidders, k) types. With signals, k signals and then k values for each bidder.

        The rows must be independent of each other.
        """

    @abstractmethod
    def ranges(self, seat: int) -> Box:
        """Holds each of the numbers that `sample` gives for `seat`."""

    def sample_given(self, rng: np.random.Generator, contexts: Floats) -> Floats:
        return self.sample(rng, len(contexts))

    def contexts(self, type_params: Floats) -> Floats | None:
        """Return (rounds, batch, c), if any one seat's parameters hold contexts."""
        return None

    def role(self, seat: int) -> int:
        """Seats with the same role can be swapped without changing the distribution."""
        return seat

    def examples(self, count: int) -> Floats:
        """Some draws, always the same. They guide searches, and no measurement uses them."""
        return self.sample(stream(0, "examples"), count)

    def sample_within(
        self, rng: np.random.Generator, count: int, region: SignalRegion | None
    ) -> Floats:
        if region is None:
            return self.sample(rng, count)
        kept, missing, drawn, size = [], count, 0, min(count, 256)
        while missing > 0:
            if drawn > _PATIENCE * count / region.chance:
                raise InputError(
                    f"bidder {region.seats[0]} hardly ever has a signal in this region"
                )
            profiles = self.sample(rng, size)
            kept.append(profiles[region.contains(profiles)])
            missing, drawn = missing - len(kept[-1]), drawn + size
            size = int(min(1.1 * missing / region.chance, _ROUND_CELLS / profiles[0].size)) + 16
        return np.concatenate(kept)[:count]
