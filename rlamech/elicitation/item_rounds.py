"""Questions about single items, in rounds that go to the items that are most contested.

The seller takes a type to be Az plus an independent error in each item, all Gaussian. Her estimate
of an item that she has asked about is the answer, and of any other it is the posterior mean. The
opening round is a design that is the same for everyone in a seat. Each later round asks a bidder
about the items where her answer is expected to add most welfare: those that are uncertain, and
whose estimate is near the best of her rivals'. The final estimates are the bids.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch, Offer
from rlamech.core.compiled import compiled
from rlamech.core.errors import InputError
from rlamech.core.interview import AdaptiveElicitation, Interview
from rlamech.core.market import Market
from rlamech.core.mechanism import Memo
from rlamech.core.robustification import BaseBids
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

    def interview(self, market: Market, count: int, seed: int, memo: Memo) -> Interview:
        return ItemInterview(market, count, seed)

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


class ItemInterview(Interview):
    def __init__(self, market: Market, count: int, seed: int) -> None:
        super().__init__(market, count)
        self._protocols = [cast(ContestedProtocol, seat.protocol) for seat in market.seats]
        self._auction = AuctionBatch(market, count, np.random.default_rng(seed))

    @cached_property
    def base_bids(self) -> list[BaseBids]:  # type: ignore[override]
        return [BaseBids(self._posterior(seat)[0]) for seat in range(self._market.bidders)]

    def offers(self, seats: Sequence[int]) -> list[Offer]:
        return self._auction.clear(self.base_bids, seats)

    def prices(self, seat: int) -> Floats:
        """(batch, d): the bids that she has to beat in the end."""
        return self._to_beat([each.bids for each in self.base_bids])[seat]

    def _next_questions(self) -> list[Ints]:
        estimates, covariances = zip(
            *map(self._posterior, range(len(self._protocols))), strict=True
        )
        gaps, questions = np.abs(self._to_beat(estimates) - estimates), []
        for seat, protocol in enumerate(self._protocols):
            variances = protocol.variances(self._asked[:, seat], covariances[seat])
            questions.append(_most_contested(gaps[seat], variances, self._sizes[self._rounds]))
        return questions

    def _posterior(self, seat: int) -> tuple[Floats, Floats]:
        estimates, covariance = self._protocols[seat].posterior(*self.transcript(seat))
        return self._market.seats[seat].accepted_reports.clip(estimates), covariance

    def _to_beat(self, estimates: Sequence[Floats]) -> Floats:
        """For each seat, the highest of the reserve and of her rivals' estimates."""
        first = second = np.broadcast_to(self._protocols[0].reserves, estimates[0].shape)
        for own in estimates:
            first, second = np.maximum(first, own), np.maximum(second, np.minimum(first, own))
        return np.array([np.where(own < first, first, second) for own in estimates])


@compiled()
def _most_contested(gaps: Floats, variances: Floats, count: int) -> Ints:
    """The items whose answers are expected to add most welfare, best first.

    That is σ·(φ(x) − x·Φ(−x)) with x = gap / σ. This ranks by the logarithm of an approximation
    that is within 6% and cannot underflow. Items of variance 0 have been asked about already.
    """
    chosen, scores = np.empty((len(gaps), count), np.int64), np.empty(count)
    for auction in range(len(gaps)):
        kept = 0
        for item in range(gaps.shape[1]):
            if variances[auction, item] <= 0:
                continue
            deviation = np.sqrt(variances[auction, item])
            x = gaps[auction, item] / deviation
            score = np.log(deviation / (1 + x * (x + np.sqrt(x * x + 6.28)) / 2)) - x * x / 2
            place = min(kept, count - 1)
            if kept == count and score <= scores[place]:
                continue
            while place and scores[place - 1] < score:
                scores[place], chosen[auction, place] = (
                    scores[place - 1],
                    chosen[auction, place - 1],
                )
                place -= 1
            scores[place], chosen[auction, place] = score, item
            kept = min(kept + 1, count)
    return chosen
