"""Values that fall from each unit to the next, as multi-unit auctions assume."""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.prior import Prior
from rlamech.distributions.sampled import SampledPrior


class SortedPrior(SampledPrior):
    """The draws of a prior whose coordinates are alike and independent, highest first."""

    def __init__(self, unsorted: Prior) -> None:
        self.unsorted, self.box, self.uniform_count = unsorted, unsorted.box, unsorted.uniform_count
        self.is_bounded, self.has_variance = unsorted.is_bounded, unsorted.has_variance

    @property
    def usual(self) -> Box:
        return self.unsorted.usual

    def sample(self, uniforms: Floats) -> Floats:
        return -np.sort(-self.unsorted.sample(uniforms), axis=1)

    def usual_type_near(self, points: Floats) -> Floats:
        return -np.sort(-self.unsorted.usual_type_near(points), axis=1)

    def holds(self, points: Floats) -> bool:
        return self.unsorted.holds(points) and bool((np.diff(points, axis=1) <= 0).all())
