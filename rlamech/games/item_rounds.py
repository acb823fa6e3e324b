"""Questions about single items, in rounds that go to the items that are most contested.

After the opening round, a bidder is asked about the items where her answer is expected to add most
welfare: those that are uncertain, and whose estimate is near the best of her rivals'. The final
estimates are the bids.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.compiled import compiled
from rlamech.core.game import State
from rlamech.core.mechanism import Offer
from rlamech.core.robustification import BaseBids
from rlamech.elicitation.item_rounds import ContestedProtocol
from rlamech.games.questions import QuestionsInRounds, QuestionsState


class ItemRounds(QuestionsInRounds):
    def start(self, batch: AuctionBatch) -> State:
        return ItemState(batch)


class ItemState(QuestionsState):
    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        return self.batch.clear(self.base_bids(), seats)

    def base_bids(self) -> list[BaseBids]:
        return [BaseBids(self._posterior(seat)[0]) for seat in range(self.market.bidders)]

    def prices(self, seat: int) -> Floats:
        """Return the bids that she has to beat in the end: (batch, d)."""
        return self._to_beat([each.bids for each in self.base_bids()])[seat]

    def next_questions(self) -> list[Ints]:
        seats = range(self.market.bidders)
        estimates, covariances = zip(*map(self._posterior, seats), strict=True)
        gaps = np.nan_to_num(np.abs(self._to_beat(estimates) - estimates), copy=False)
        questions = []
        for seat in seats:
            variances = self._protocol(seat).variances(self.asked[:, seat], covariances[seat])
            questions.append(_most_contested(gaps[seat], variances, self.sizes[self.round]))
        return questions

    def _protocol(self, seat: int) -> ContestedProtocol:
        return cast(ContestedProtocol, self.market.seats[seat].protocol)

    def _posterior(self, seat: int) -> tuple[Floats, Floats]:
        """The estimates of a name that stays away are NaN."""
        estimates, covariance = self._protocol(seat).posterior(*self.transcript(seat))
        estimates[self.is_absent[:, seat]] = np.nan
        return self.market.seats[seat].accepted_reports.clip(estimates), covariance

    def _to_beat(self, estimates: Sequence[Floats]) -> Floats:
        """Return, for each seat, the highest of the reserve and of her rivals' estimates."""
        first = second = np.broadcast_to(self._protocol(0).reserves, estimates[0].shape)
        for own in estimates:
            first, second = np.fmax(first, own), np.fmax(second, np.minimum(first, own))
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
