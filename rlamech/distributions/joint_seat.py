"""One seat's side of a joint draw: what the seller believes of her, and her true types."""

from functools import cached_property

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.box import Box
from rlamech.core.joint import JointDistribution
from rlamech.core.true_types import ExactTypes, Types
from rlamech.core.type_distribution import TypeDistribution
from rlamech.distributions.marginals import USUAL_TAIL_CHANCE
from rlamech.distributions.sampled import SampledPrior

_MOST_EXAMPLES, _EXAMPLE_CELLS = 2**14, 2**22


def examples_of(joint: JointDistribution) -> Floats:
    """Return enough draws to stand for the distribution, wherever one seat is looked at alone."""
    count = max(min(_MOST_EXAMPLES, _EXAMPLE_CELLS // joint.examples(2)[0].size), 64)
    return joint.halves[0].examples(count)


class JointSeatPrior(SampledPrior):
    """The marginal of a bidder's signals. Its box holds her values too, since she may bid them."""

    uniform_count = 1

    def __init__(self, joint: JointDistribution, seat: int, examples: Floats) -> None:
        self.joint, self.examples = joint, np.ascontiguousarray(examples[:, seat])
        self.rank = examples.shape[2] // (1 + joint.has_signals)
        ranges = joint.ranges(seat)
        low, high = (end.reshape(-1, self.rank) for end in (ranges.low, ranges.high))
        self.box = Box(low.min(axis=0), high.max(axis=0))

    @cached_property
    def usual(self) -> Box:
        chances = [USUAL_TAIL_CHANCE, 1 - USUAL_TAIL_CHANCE]
        bulk = Box(*np.quantile(self.examples.reshape(-1, self.rank), chances, axis=0))
        has_tail = (bulk.width > 0) & (bulk.width < 0.75 * self.box.width)
        return Box(*np.where(has_tail, [bulk.low, bulk.high], [self.box.low, self.box.high]))

    def sample(self, uniforms: Floats) -> Floats:
        return self.example(uniforms)[:, : self.rank]

    def example(self, uniforms: Floats) -> Floats:
        return self.examples[(uniforms[:, 0] * len(self.examples)).astype(np.int64)]


class JointSeatDistribution(TypeDistribution):
    """The parameters are her signals, and then her values if those differ."""

    uniform_count, stated_error = 1, 0.0

    def __init__(self, archetypes: Floats | None, prior: JointSeatPrior) -> None:
        self.archetypes, self.prior, self.joint = archetypes, prior, prior.joint
        self.is_bounded = prior.joint.surveyed_draws is None
        self.is_exact = not prior.joint.has_signals
        self.bounds = prior.box if archetypes is None else prior.box.image(archetypes)

    def draw(self, uniforms: Floats) -> Floats:
        return self.prior.example(uniforms)

    def types(self, type_params: Floats) -> Types:
        return ExactTypes(self.archetypes, type_params[:, : self.prior.rank].copy())

    def values(self, type_params: Floats, known: Types) -> Types:
        if not self.has_signals:
            return known
        return ExactTypes(self.archetypes, type_params[:, -self.prior.rank :].copy())

    def listing(self) -> None:
        return None

    def holds(self, type_params: Floats) -> bool:
        return type_params.shape[1] == self.prior.examples.shape[1]
