"""Where a search looks for lies.

It must be able to reach every bid that the mechanism accepts. But where values have a long tail,
or the range is far wider than her values, evenly spread bids would nearly all be absurd. So a
search works in *shares*, from 0 to 1 on each axis. They are even over her ordinary reports, and
grow geometrically from there to the ends of the range.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.seat import Player

_ORDINARY = (0.02, 0.95)  # the quantiles between which a report counts as ordinary
_NARROW = 0.2  # of the range; where ordinary reports span more, shares are even throughout


@dataclass(frozen=True, eq=False)
class Region:
    box: Box  # all that is accepted
    core: Box  # the part over which shares are even

    @classmethod
    def of(cls, seat: Player) -> "Region":
        box, distribution = seat.accepted_reports, seat.distribution
        type_params = distribution.draw(
            spread_uniforms(stream(0, "region"), 512, distribution.uniform_count)
        )
        protocol = seat.places[0].protocol
        if not (protocol.bids_are_types and protocol.is_by_report):
            return cls(box, box)
        return cls.around(box, distribution.types(type_params).latent)

    @classmethod
    def around(cls, box: Box, reports: Floats) -> "Region":
        """Return the region of `box`, for one whose usual reports are like these."""
        core = Box(*np.quantile(box.clip(reports), _ORDINARY, axis=0))
        is_narrow = (core.width > 1e-9 * np.abs(core.high)) & (core.width < _NARROW * box.width)
        if not is_narrow.any():
            return cls(box, box)
        ends = np.where(is_narrow, [core.low, core.high], [box.low, box.high])
        return cls(box, Box(*ends))

    def on(self, axes: Ints) -> "Region":
        box, core = (Box(each.low[axes], each.high[axes]) for each in (self.box, self.core))
        return Region(box, box if box.same_as(core) else core)

    def at(self, shares: Floats) -> Floats:
        """Shares outside [0, 1] give points on the faces of the box."""
        if self.core is self.box:
            return self.box.clip(self.box.at(shares))
        (below, down), (above, up) = self._flanks
        line = np.clip(shares, 0, 1) * (below + 1 + above) - below
        steps = np.clip(line, 0, 1)
        steps += np.expm1(up * np.maximum(line - 1, 0)) - np.expm1(down * np.maximum(-line, 0))
        points = np.where(shares <= 0, self.box.low, self.box.clip(self.core.at(steps)))
        return np.where(shares >= 1, self.box.high, points)

    def shares(self, points: Floats) -> Floats:
        steps = (points - self.core.low) / self.core.scale
        if self.core is self.box:
            return steps
        (below, down), (above, up) = self._flanks
        line = np.clip(steps, 0, 1)
        line += np.log1p(np.maximum(steps - 1, 0)) / up - np.log1p(np.maximum(-steps, 0)) / down
        return (line + below) / (below + 1 + above)

    def moved(self, points: Floats, steps: Floats) -> Floats:
        """`points`, after `steps` in shares. A step of 0 leaves a coordinate exactly as it is."""
        if self.core is self.box:
            return self.box.clip(points + steps * self.box.width)
        return self.box.clip(np.where(steps == 0, points, self.at(self.shares(points) + steps)))

    def grid(self, points_per_axis: int) -> Floats:
        axes = len(self.box.low)
        return self.at(Box(np.zeros(axes), np.ones(axes)).grid(points_per_axis))

    @property
    def _flanks(self) -> list[tuple[Floats, Floats]]:
        """Below the core and above it: the flank's weight, at most the core's, and its growth."""
        gaps = (self.core.low - self.box.low, self.box.high - self.core.high)
        lengths = [np.log1p(gap / self.core.scale) for gap in gaps]
        return [(np.minimum(length, 1.0), np.maximum(length, 1.0)) for length in lengths]
