"""How an answer reaches the seller: as a number or by yes/no price queries, perhaps with noise."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Bools, Floats
from rlamech.core.box import Box


@dataclass(frozen=True, eq=False)
class PriceSearch:
    """A binary search for each answer, by questions "would you pay this price?"."""

    low: Floats
    high: Floats

    @classmethod
    def over(cls, allowed: Box, shape: tuple[int, ...]) -> "PriceSearch":
        return cls(np.broadcast_to(allowed.low, shape), np.broadcast_to(allowed.high, shape))

    @property
    def prices(self) -> Floats:
        """The next prices to ask; once the search ends, the seller's estimates."""
        return (self.low + self.high) / 2

    def after(self, yes: Bools) -> "PriceSearch":
        prices = self.prices
        return PriceSearch(np.where(yes, prices, self.low), np.where(yes, self.high, prices))


@dataclass(frozen=True, eq=False)
class Channel:
    """Every way of replying to a binary search is the truthful way for some number.

    So a bidder chooses numbers in either case, and with `price_rounds` the seller learns only
    the replies that they imply.
    """

    allowed: Box  # answers outside it are clipped
    noise: float = 0.0  # each answer is off by a uniform amount of at most this
    price_rounds: int = 0  # yes/no questions for each answer; 0 asks for the number

    @property
    def error(self) -> float:
        """The most by which the seller can mishear one allowed answer."""
        rounding = self.allowed.width.max() / 2 ** (self.price_rounds + 1)
        return float(self.noise + (rounding if self.price_rounds else 0.0))

    def transmit(self, answers: Floats, noise_uniforms: Floats | None) -> Floats:
        """What the seller hears. Without `noise_uniforms`, what the bidder expects her to."""
        heard = self.allowed.clip(answers)
        if self.noise and noise_uniforms is not None:
            heard = heard + self.noise * (2 * noise_uniforms - 1)
        if not self.price_rounds:
            return heard
        search = PriceSearch.over(self.allowed, heard.shape)
        for _ in range(self.price_rounds):
            search = search.after(heard >= search.prices)
        return search.prices
