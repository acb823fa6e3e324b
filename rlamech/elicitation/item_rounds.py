"""What a seller believes about single items, from a bidder's answers about some of them.

A type is taken to be Az plus an independent error in each item, all Gaussian. The estimate of an
item that was asked about is the answer, and of any other it is the posterior mean. The opening
round is a design that is the same for everyone in a seat. `games/item_rounds.py` chooses the rest.
"""

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.elicitation import AdaptiveElicitation
from rlamech.core.errors import InputError
from rlamech.elicitation.design import Moments, choose_rows

_OPENING_SHARE, _CLOSING_ROUNDS = 0.4, 3
_NOISE_FLOOR = 1e-6  # of the largest variance; keeps exact models solvable past k questions


def item_round_sizes(queries: int, closing_rounds: int | None) -> list[int]:
    later = queries - round(_OPENING_SHARE * queries)
    closing = closing_rounds or max(min(_CLOSING_ROUNDS, later), 1)
    if closing > later:
        raise InputError(
            f"queries = {queries} is too few: it leaves {later} after the opening round, for "
            f"{closing} closing round{'s' * (closing > 1)}"
        )
    return [queries - later, *((later + place) // closing for place in reversed(range(closing)))]


class ContestedProtocol(AdaptiveElicitation):
    def __init__(
        self, archetypes: Floats, moments: Moments, sizes: list[int], reserves: Floats
    ) -> None:
        self.round_sizes, self.queries, self.reserves = sizes, sum(sizes), reserves
        self._mean, self._factors = moments.entry_mean, moments.entry_factors
        self._noise = moments.noise + _NOISE_FLOOR * (moments.variances().max() or 1.0)
        self._opening = choose_rows(archetypes, moments, sizes[0])
        self.query_cost = (4 + len(self._factors)) * archetypes.shape[0] * len(sizes) // sum(sizes)

    def ask(self, uniforms: Floats) -> Ints:
        return np.tile(self._opening, (len(uniforms), 1))

    def estimates(self, items: Ints, answers: Floats) -> Floats:
        """(batch, d), from her `answers` about `items`."""
        return self.posterior(items, answers)[0]

    def posterior(self, items: Ints, answers: Floats) -> tuple[Floats, Floats]:
        """The estimates, and the covariance (batch, k, k) of the factors that items share."""
        covariance, weighted = self._conditioned(items)
        factors = ((answers - self._mean[items])[:, None] @ weighted @ covariance)[:, 0]
        estimates = self._mean + factors @ self._factors
        np.put_along_axis(estimates, items, answers, axis=1)
        return estimates, covariance

    def variances(self, items: Ints, covariance: Floats) -> Floats:
        """Of each value around its estimate. It is 0 for the `items` that were asked about."""
        shared = np.einsum("bkd,kd->bd", covariance @ self._factors, self._factors)
        variances = np.maximum(shared, 0.0) + self._noise
        np.put_along_axis(variances, items, 0.0, axis=1)
        return variances

    def spillovers(self, items: Ints, count: int) -> Floats:
        """(batch, count, d): how the last `count` answers move the estimates of unasked items."""
        covariance, weighted = self._conditioned(items)
        effects = weighted[:, items.shape[1] - count :] @ covariance @ self._factors
        np.put_along_axis(effects, items[:, None], 0.0, axis=2)
        return effects

    def _conditioned(self, items: Ints) -> tuple[Floats, Floats]:
        asked = self._factors.T[items]
        weighted = asked / self._noise[items][..., None]
        precision = np.eye(len(self._factors)) + asked.swapaxes(1, 2) @ weighted
        return np.linalg.inv(precision), weighted
