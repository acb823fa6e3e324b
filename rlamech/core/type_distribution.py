"""Who comes to one seat, and what things are truly worth to her.

A type is named by a short row of numbers, its *parameters*: her values, say, or her row in a
table. They can be stored and sent to a bidder, and `types(type_params)` always gives the same
types.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution
from rlamech.core.true_types import Types


class TypeDistribution(ABC):
    uniform_count: int  # how many U[0,1) numbers one draw takes
    bounds: Box  # holds every type: (d,) each
    is_held_out = False  # whether these are a sample of users, standing in for new ones
    table: Floats | None = None  # the users, if it draws from a fixed list of them
    stated_error: float | None = None  # the paper's ε, if it makes types to that error
    is_exact = False  # whether every type is Az, for a z of the prior
    is_bounded = True  # whether `bounds` are known to hold, and cut off no tail
    is_sampled = False  # whether the archetypes are fitted to a sample from the prior
    is_surveyed = False  # whether `bounds` rest on a sample, and so may be passed
    movable: Box | None = None  # where `moved` can put a latent part, if it can move one
    # Set where the seats are drawn together. `draw` then gives examples of her type alone.
    joint: JointDistribution | None = None

    @property
    def has_signals(self) -> bool:
        """Whether what she knows differs from what things are worth to her."""
        return self.joint is not None and self.joint.has_signals

    @property
    def is_plain(self) -> bool:
        """Bounded, and independent of her rivals', as the paper assumes."""
        return self.is_bounded and self.joint is None

    @cached_property
    def largest_entry(self) -> float:
        """Of any type, in size; 1 if all are zero."""
        return float(max(self.bounds.high.max(), -self.bounds.low.min())) or 1.0

    @abstractmethod
    def draw(self, uniforms: Floats) -> Floats:
        """(batch, uniform_count) -> parameters."""

    @abstractmethod
    def types(self, type_params: Floats) -> Types:
        """What she knows."""

    def signals(self, type_params: Floats) -> Floats:
        """What she knows at the start, as a `SignalRegion` has it."""
        return self.types(type_params).latent

    @cached_property
    def signal_size(self) -> int:
        return self.signals(self.draw(np.zeros((1, self.uniform_count)))).shape[1]

    def values(self, type_params: Floats, known: Types) -> Types:
        """What her utility goes by. With private values, that is what she knows."""
        return known

    @abstractmethod
    def listing(self) -> tuple[Floats, Floats] | None:
        """The parameters and probability of every type, or None if they are too many to list."""

    @abstractmethod
    def holds(self, type_params: Floats) -> bool:
        """Whether stored `type_params` name types of this distribution."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.draw(rng.random((count, self.uniform_count)))

    def sample_values(self, rng: np.random.Generator, count: int) -> Types:
        type_params = self.sample(rng, count)
        return self.values(type_params, self.types(type_params))

    def moved(self, type_params: Floats, latent: Floats) -> Floats:
        """Parameters of possible types whose latent part is as near `latent` as can be arranged."""
        return type_params
