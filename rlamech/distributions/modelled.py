"""True types that follow the model, t = Az, up to a stated error and a share of outliers."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.compiled import compiled
from rlamech.core.prior import Prior
from rlamech.core.randomness import stream
from rlamech.core.true_types import ExactTypes, Types
from rlamech.core.type_distribution import TypeDistribution

_ERROR_PATTERNS = 2**16
_NOISE_PERIOD = 2**17  # the table of errors repeats, so that looking one up stays in the cache


class ModelDistribution(TypeDistribution):
    """t = Az + e with z from the prior and ‖e‖_p ≤ `error`, but for a share of `outliers`.

    The parameters are z and, unless the model is exact, the error pattern and an outlier flag.
    """

    def __init__(
        self,
        archetypes: Floats | None,
        prior: Prior,
        error: float = 0.0,
        outliers: float = 0.0,
        norm: float = 2,
    ) -> None:
        self.archetypes, self.prior, self.error, self.outliers = archetypes, prior, error, outliers
        self.is_bounded, self.movable = prior.is_bounded, prior.usual
        self.stated_error = max(error, outliers)
        self.is_exact = error == 0 and outliers == 0
        self.uniform_count = prior.uniform_count + (0 if self.is_exact else 2)
        self._exact_bounds = prior.box if archetypes is None else prior.box.image(archetypes)
        self.bounds = self._exact_bounds
        if not self.is_exact:
            entries = len(self.bounds.high)
            self._step = error / entries ** (1 / norm)
            noise = stream(0, "errors").integers(256, size=_NOISE_PERIOD, dtype="u1")
            self._noise = np.resize(noise, entries + _ERROR_PATTERNS)
            self.bounds = Box(np.minimum(self.bounds.low, 0.0), self.bounds.high + self._step)

    def draw(self, uniforms: Floats) -> Floats:
        latent = self.prior.sample(uniforms[:, : self.prior.uniform_count])
        if self.is_exact:
            return latent
        is_outlier = uniforms[:, -1] < self.outliers
        return np.column_stack([latent, np.floor(uniforms[:, -2] * _ERROR_PATTERNS), is_outlier])

    def types(self, type_params: Floats) -> Types:
        if self.is_exact:
            return ExactTypes(self.archetypes, type_params)
        exact = ExactTypes(self.archetypes, type_params[:, :-2])
        starts, outliers = type_params[:, -2].astype(np.int64), type_params[:, -1] > 0
        types = NoisyTypes(
            exact, self._noise, starts, self._step, outliers, self._exact_bounds.high
        )
        if self.archetypes is None:
            types.latent = types.dense
        elif outliers.any():  # the fit to an outlier is, on average, half the top of the box
            types.latent = np.where(outliers[:, None], self.prior.box.high / 2, exact.latent)
        return types

    def listing(self) -> tuple[Floats, Floats] | None:
        if self.is_exact and (finite := self.prior.finite):
            return finite.support, finite.probabilities
        return None

    def holds(self, type_params: Floats) -> bool:
        rank = len(self.prior.box.low)
        latent, rest = type_params[:, :rank], type_params[:, rank:]
        if type_params.shape[1] != (rank if self.is_exact else rank + 2):
            return False
        return bool(((rest >= 0) & (rest < _ERROR_PATTERNS)).all()) and self.prior.holds(latent)

    def moved(self, type_params: Floats, latent: Floats) -> Floats:
        return np.hstack([self.prior.usual_type_near(latent), type_params[:, latent.shape[1] :]])


@dataclass(eq=False)
class NoisyTypes(Types):
    """t = Az ± `step` in every entry, except for outliers, who are uniform on [0, `tops`].

    A type's signs are a window, beginning at its `start`, into one long table of random bytes.
    No value is pushed below zero, so the error is at most `step` in each entry.
    """

    exact: ExactTypes
    noise: Ints  # random bytes
    starts: Ints
    step: float
    outliers: Bools
    tops: Floats

    def __post_init__(self) -> None:
        self.latent = self.exact.latent

    def at(self, rows: Ints) -> Floats:
        noise = self.noise.take((rows + self.starts[:, None]) & (_NOISE_PERIOD - 1))
        return self._perturb(self.exact.at(rows), noise, self.tops[rows[self.outliers]])

    def _dense(self) -> Floats:
        noise = sliding_window_view(self.noise, len(self.tops))[self.starts]
        return self._perturb(self.exact.dense, noise, self.tops)

    def _perturb(self, exact: Floats, noise: Ints, outlier_tops: Floats) -> Floats:
        values = _add_signed_steps(exact, noise, self.step)
        values[self.outliers] = noise[self.outliers] / 255 * outlier_tops
        return values


@compiled()
def _add_signed_steps(exact: Floats, noise: Ints, step: float) -> Floats:
    values = np.empty(exact.shape)
    for entry in range(exact.shape[0]):
        for place in range(exact.shape[1]):
            value = exact[entry, place]
            sign = 2.0 * (noise[entry, place] >> 7) - 1.0
            values[entry, place] = max(value + step * sign, min(value, 0.0))
    return values
