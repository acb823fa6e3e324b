"""The paper's ε: the Prokhorov distance between true types and the model's, or a stand-in."""

from dataclasses import dataclass

import numpy as np

from rlamech.distances import MAX_PAIRS, prokhorov_distance
from rlamech.model import Model
from rlamech.populations import ListedPopulation, ModelPopulation
from rlamech.priors.finite import FinitePrior
from rlamech.seat import Seat
from rlamech.true_types import ExactTypes

_QUANTILE = 0.95


@dataclass(frozen=True)
class ModelError:
    size: float
    is_estimate: bool  # if so, the theorem's hypothesis is not known to hold


def model_error(seat: Seat, fitted: Model | None, norm: float) -> ModelError:
    """`fitted` is the model whose held-out users are this seat's true types, if any."""
    population, prior = seat.population, seat.prior
    if isinstance(population, ModelPopulation):
        return ModelError(max(population.error, population.outliers), False)
    assert isinstance(population, ListedPopulation)
    if fitted is not None and fitted.training_types is not None:
        table, latent, weights = fitted.training_types, fitted.prior_types, None
    else:
        table, latent, weights = population.table, population.latent, population.probabilities
    fits = ExactTypes(seat.archetypes, prior.nearest(latent, norm)).dense
    residuals = np.linalg.norm(table - fits, norm, axis=1)
    size = float(np.quantile(residuals, _QUANTILE, method="inverted_cdf", weights=weights))
    if (
        weights is None
        or not isinstance(prior, FinitePrior)
        or len(table) * len(prior.support) > MAX_PAIRS
    ):
        return ModelError(size, True)
    # Residuals say nothing of whether the prior gives the types their right probabilities.
    believed = ExactTypes(seat.archetypes, prior.support).dense
    return ModelError(
        max(size, prokhorov_distance(table, weights, believed, prior.probabilities, norm)), False
    )
