"""What the robustification takes from data: the paper's ε, or constants in place of the paper's.

ε is the Prokhorov distance between true types and the model's, or a stand-in. To calibrate
constants, truthful auctions are simulated among training users. Each is left out of the prior, the
design and the posterior while she bids, as a new user would be. Held-out users are never read.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.robustification import Constants
from rlamech.core.seat import Seat
from rlamech.core.true_types import ExactTypes
from rlamech.games.sale import truthful_sale
from rlamech.io.model import Model
from rlamech.robustness.distances import MAX_PAIRS, prokhorov_distance
from rlamech.utilities.quasilinear import Quasilinear

_QUANTILE, _USERS = 0.95, 40  # of residuals; and how many are drawn, where they are not listed
_AUCTIONS, _COSTLY_AUCTIONS = 30_000, 400
_MAX_CELLS = 30_000_000


def calibrate(
    rehearsals: Sequence[Market], ir_violation: float, given: dict[str, float]
) -> Constants:
    """The constants for the markets `rehearsals`, but for those that are `given`.

    δ is 0: the grid serves the paper's proof, and in a measured auction only adds error. The radius
    is twice the furthest that any report lay from the support, and unlimited if all were on it.
    The discount is the least that leaves at most the share `ir_violation` of bidders with a loss.
    """
    distances, losses = _rehearse(rehearsals, {**given, "discount": 0.0})
    least = max(float(np.quantile(losses, 1 - ir_violation, method="higher")), 0.0)
    radius = 2 * float(distances.max()) or Constants.radius
    return Constants(**{"radius": radius, "discount": least, **given})


def _rehearse(rehearsals: Sequence[Market], given: dict[str, float]) -> tuple[Floats, Floats]:
    """Every simulated bidder's distance from the support, and her payment less her value."""
    distances, losses = [np.zeros(1)], []
    for fold, rehearsal in enumerate(rehearsals):
        market = rehearsal.with_constants(**given)
        auctions = min(_AUCTIONS, _MAX_CELLS // (market.bidders * market.seat_width))
        auctions = min(auctions, _COSTLY_AUCTIONS) if market.is_costly else auctions
        rng, accepting = stream(0, "calibration", fold), Quasilinear(market.valuation)
        for count in market.batches(max(auctions // len(rehearsals), 1)):
            auction = AuctionBatch(market, count, rng)
            sale = truthful_sale(auction, market.draw_types(rng, count))
            for types, offer in zip(sale.types, sale.offers, strict=True):
                losses.append(-accepting.settle(types, *offer).utilities)
            distances += sale.distances
    return np.concatenate(distances), np.concatenate(losses)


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
