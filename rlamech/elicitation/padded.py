"""A protocol for a seat that needs fewer archetypes than the others. The rest are zero."""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.box import Box
from rlamech.core.elicitation import Elicitation


class PaddedProtocol(Elicitation):
    def __init__(self, inner: Elicitation, archetypes: Floats) -> None:
        self.inner, self.archetypes, self._used = inner, archetypes, inner.archetypes.shape[1]
        self.queries, self.uniform_count = inner.queries, inner.uniform_count
        self.planned_queries, self.query_cost = inner.planned_queries, inner.query_cost

    @property
    def distinct_queries(self) -> int:
        return self.inner.distinct_queries

    def ask(self, uniforms: Floats) -> Ints:
        return self.inner.ask(uniforms)

    def recover(self, rows: Ints, answers: Floats) -> Floats:
        return padded(self.inner.recover(rows, answers), self.archetypes.shape[1])

    def influence(self, rows: Ints, direction: Floats) -> Floats:
        return self.inner.influence(rows, direction[: self._used])

    def imitate(self, rows: Ints, latent: Floats, allowed: Box) -> Floats:
        return self.inner.imitate(rows, np.ascontiguousarray(latent[:, : self._used]), allowed)

    def recovery_radius(self, error: float, mishearing: float, norm: float) -> float | None:
        return self.inner.recovery_radius(error, mishearing, norm)


def padded(array: Floats, rank: int) -> Floats:
    """With zeros added to its last axis."""
    extra = rank - array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)]) if extra else array
