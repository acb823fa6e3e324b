"""An axis-aligned box of latent types or reports."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Box:
    low: Floats
    high: Floats

    @classmethod
    def around(cls, boxes: Sequence["Box"]) -> "Box":
        """The smallest box that holds all of `boxes`."""
        return cls(np.min([b.low for b in boxes], axis=0), np.max([b.high for b in boxes], axis=0))

    @classmethod
    def joined(cls, boxes: Sequence["Box"]) -> "Box":
        """The box whose axes are those of `boxes`, one after another."""
        return cls(np.concatenate([b.low for b in boxes]), np.concatenate([b.high for b in boxes]))

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def scale(self) -> Floats:
        """The width, with 1 on flat axes: safe to divide by."""
        return np.where(self.width > 0, self.width, 1.0)

    def clip(self, points: Floats) -> Floats:
        raised = np.maximum(points, self.low)
        return np.minimum(raised, self.high, out=raised)

    def at(self, shares: Floats) -> Floats:
        """The points that lie the given shares of the way along each axis."""
        return self.low + shares * self.width

    def outside(self, points: Floats) -> Floats:
        """How far each coordinate lies beyond the box, as a share of its width."""
        return np.abs(points - self.clip(points)) / self.scale

    def same_as(self, other: "Box") -> bool:
        return np.array_equal(self.low, other.low) and np.array_equal(self.high, other.high)

    def split(self, parts: int) -> list["Box"]:
        return list(map(Box, np.split(self.low, parts), np.split(self.high, parts)))

    def resized(self, axes: int) -> "Box":
        """Return a box of so many axes, which repeats this one's."""
        return Box(np.resize(self.low, axes), np.resize(self.high, axes))

    def with_origin(self) -> "Box":
        return Box(np.minimum(self.low, 0.0), np.maximum(self.high, 0.0))

    def grid(self, points_per_axis: int) -> Floats:
        """A regular grid that includes the corners."""
        axes = np.linspace(self.low, self.high, points_per_axis).T
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def image(self, matrix: Floats) -> "Box":
        """The smallest box that holds `matrix @ z` for every z in this one."""
        centre, reach = matrix @ self.at(np.array(0.5)), np.abs(matrix) @ self.width / 2
        return Box(centre - reach, centre + reach)
