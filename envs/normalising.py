"""Observations and actions on scales that suit a learner.

Under a protocol, the lies that pay are small corrections: a report and the latent type behind it
are nearly equal, and it is their difference that matters. Archetypes are also far from orthogonal,
so a move of one size may be harmless in one direction and ruinous in another.
"""

from dataclasses import dataclass, replace

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.randomness import stream
from rlamech.core.seat import Player, Situation
from rlamech.deviations.side import Side
from rlamech.envs.controls import Controls

LARGEST_OBSERVATION = 5.0
_SAMPLE = 2_048
_DEVIATIONS = 3  # of her reports, for an action of 1


@dataclass(frozen=True, eq=False)
class Whitening:
    """Makes observations uncorrelated, with unit variance."""

    mean: Floats
    matrix: Floats | None  # None leaves them as they are

    @classmethod
    def of(cls, observations: Floats) -> "Whitening":
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(observations.T.astype(np.float64))))
        floor = 1e-4 * variances.max() + 1e-6
        return cls(
            observations.mean(axis=0), (axes / np.sqrt(np.maximum(variances, floor))) @ axes.T
        )

    def __call__(self, observations: Floats) -> Floats:
        if self.matrix is None:
            return observations
        whitened = (observations - self.mean) @ self.matrix
        return np.clip(whitened, -LARGEST_OBSERVATION, LARGEST_OBSERVATION)


def normalised(controls: Controls, side: Side) -> tuple[Controls, Whitening]:
    """From a fixed sample of her own types, so that every copy of an environment agrees."""
    seat, rng = side.seat, stream(0, "normalising")
    rows = seat.ask(rng, _SAMPLE)
    sample = seat.situation(seat.distribution.sample(rng, _SAMPLE), rows, rng).after(side.baseline)
    if controls.action == "latent":
        controls = replace(controls, moves=_even_moves(sample))
    return controls, Whitening.of(controls.observe(sample))


def value_metric(seat: Player) -> Floats:
    """R such that a change d of her report changes her values by |R d|."""
    if seat.archetypes is None:
        return np.eye(seat.rank)
    return np.asarray(np.linalg.qr(seat.archetypes, mode="r"))


def _even_moves(sample: Situation) -> Floats:
    seat, box = sample.seat, sample.seat.own_reports
    metric = np.diag(1 / box.scale) if seat.archetypes is None else value_metric(seat)
    spread = np.sqrt((box.clip(sample.report) @ metric.T).var(axis=0).mean())
    whole_range = np.linalg.norm(metric @ box.scale) / seat.rank**0.5
    size = _DEVIATIONS * spread if spread > 1e-9 * whole_range else whole_range
    return size * np.linalg.inv(metric).T / box.scale
