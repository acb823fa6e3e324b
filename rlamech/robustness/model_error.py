"""The paper's ε: the Prokhorov distance between true types and the model's, or a stand-in."""

from dataclasses import dataclass

import numpy as np

from rlamech.core.randomness import stream
from rlamech.core.seat import Seat
from rlamech.core.true_types import ExactTypes
from rlamech.io.model import Model
from rlamech.robustness.distances import MAX_PAIRS, prokhorov_distance

_QUANTILE, _USERS = 0.95, 40  # of residuals; and how many are drawn, where they are not listed


@dataclass(frozen=True)
class ModelError:
    size: float
    is_estimate: bool  # if so, the theorem's hypothesis is not known to hold


def model_error(seat: Seat, fitted: Model | None, norm: float) -> ModelError:
    """Measure ε. `fitted` is the model whose held-out users are this seat's true types, if any."""
    distribution, prior = seat.distribution, seat.prior
    if distribution.stated_error is not None:
        return ModelError(distribution.stated_error, False)
    if fitted is not None and fitted.training_types is not None:
        types, latent = fitted.training_types, fitted.prior_types
        weights = None
    else:
        listing = distribution.listing() or (distribution.sample(stream(0, "error"), _USERS), None)
        type_params, weights = listing
        users = distribution.types(type_params)
        types, latent = users.dense, users.latent
    fits = ExactTypes(seat.archetypes, prior.nearest(latent, norm)).dense
    residuals = np.linalg.norm(types - fits, norm, axis=1)
    size = float(np.quantile(residuals, _QUANTILE, method="inverted_cdf", weights=weights))
    finite = prior.finite
    if weights is None or finite is None or len(types) * len(finite.support) > MAX_PAIRS:
        return ModelError(size, True)
    # Residuals say nothing of whether the prior gives the types their right probabilities.
    believed = ExactTypes(seat.archetypes, finite.support).dense
    distance = prokhorov_distance(types, weights, believed, finite.probabilities, norm)
    return ModelError(max(size, distance), False)
