"""Summarise a prior by a few types."""

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.limits import require_within
from rlamech.core.prior import Prior
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.distributions.clustering import reduce_types
from rlamech.distributions.finite import FinitePrior

_SAMPLE = 2**14  # draws that stand for a continuous prior
_MAX_REDUCTION = 2_000_000_000


def reduced(prior: Prior, types: int | None) -> Prior:
    if types is None:
        return prior
    points = len(prior.finite.support) if prior.finite else _SAMPLE
    work = points * len(prior.box.low) * min(types, points)
    require_within(work, _MAX_REDUCTION, "prior.reduce: points times coordinates times types")
    return FinitePrior(*reduce_types(*stand_ins(prior), types, stream(0, "reduce")))


def stand_ins(prior: Prior) -> tuple[Floats, Floats]:
    """Points and weights that represent a prior."""
    if prior.finite:
        return prior.finite.support, prior.finite.probabilities
    uniforms = spread_uniforms(stream(0, "stand-ins"), _SAMPLE, prior.uniform_count)
    return prior.sample(uniforms), np.full(_SAMPLE, 1 / _SAMPLE)
