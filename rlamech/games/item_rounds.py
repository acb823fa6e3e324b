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
from rlamech.core.randomness import stream
from rlamech.core.robustification import BaseBids
from rlamech.elicitation.item_rounds import ContestedProtocol
from rlamech.games.questions import QuestionsInRounds, QuestionsState


class ItemRounds(QuestionsInRounds):
    def __init__(self, sizes: list[int], is_sorted: bool = False, noise: float = 0.0) -> None:
        """With `noise`, an item is drawn with a chance that goes as its stake to the power
        1 / noise. A liar then learns less from her questions, and cannot steer them exactly."""
        super().__init__(sizes, is_sorted)
        self.noise = noise

    def start(self, batch: AuctionBatch) -> State:
        return ItemState(batch, self)


class ItemState(QuestionsState):
    def __init__(self, batch: AuctionBatch, game: ItemRounds) -> None:
        super().__init__(batch, game)
        self._noise = game.noise
        self._stakes: list[Floats] = []  # by seat, behind this round's questions

    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        return self.batch.clear(self.base_bids(), seats)

    def base_bids(self) -> list[BaseBids]:
        return [BaseBids(self._posterior(seat)[0]) for seat in range(self.market.bidders)]

    def suppose(self, seat: int, questions: Ints) -> Floats:
        """With noise, one draw of the questions says little, so go by their chance."""
        misfits = super().suppose(seat, questions)
        if not (self._noise and self.round):
            return misfits
        return _surprise(self._stakes[seat] / self._noise, questions)

    def prices(self, seat: int) -> Floats:
        """Return the bids that she has to beat in the end: (batch, d)."""
        return self._to_beat([each.bids for each in self.base_bids()])[seat]

    def next_questions(self) -> list[Ints]:
        seats = range(self.market.bidders)
        estimates, covariances = zip(*map(self._posterior, seats), strict=True)
        gaps = np.nan_to_num(np.abs(self._to_beat(estimates) - estimates), copy=False)
        self._stakes = [
            _stakes(gaps[i], self._protocol(i).variances(self.asked[:, i], covariances[i]))
            for i in seats
        ]
        scores = self._stakes
        if self._noise:  # Gumbel's, with which the highest are such a draw
            rng = stream(self.batch.mechanism_seed, "questions", self.round)
            # Seat by seat, so that a false name leaves the others their luck.
            luck = rng.standard_exponential(gaps.shape, np.float32) + np.float32(1e-30)
            scores = list(scores - self._noise * np.log(luck))
        return [_highest(own, self.sizes[self.round]) for own in scores]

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


def _surprise(scores: Floats, items: Ints) -> Floats:
    """Return about minus the log chance that Gumbel noise puts these `items` on top.

    Each of the n must beat the best of the rest, which then scores about log(Σ exp(score) / n).
    """
    chosen, rest = np.take_along_axis(scores, items, axis=1), scores.copy()
    np.put_along_axis(rest, items, -np.inf, axis=1)
    top = np.maximum(rest.max(axis=1, keepdims=True), -1e300)
    odds = np.maximum(np.exp(rest - top).sum(axis=1, keepdims=True), 1.0) / items.shape[1]
    return np.logaddexp(0, top + np.log(odds) - chosen).sum(axis=1)


def _stakes(gaps: Floats, variances: Floats) -> Floats:
    """Return the logarithm of the welfare that an answer about each item is expected to add.

    That welfare is σ·(φ(x) − x·Φ(−x)) with x = gap / σ. This approximation is within 6%, and cannot
    underflow. Items of variance 0 have been asked about already.
    """
    ratios, squares = _stake_terms(gaps, variances)
    return np.log(ratios, out=ratios) - squares


@compiled(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
def _stake_terms(gaps: Floats, variances: Floats) -> tuple[Floats, Floats]:
    ratios, squares = np.empty(gaps.shape), np.empty(gaps.shape)
    for auction in range(len(gaps)):
        for item in range(gaps.shape[1]):
            is_open = variances[auction, item] > 0
            deviation = np.sqrt(variances[auction, item] if is_open else 1.0)
            x = gaps[auction, item] / deviation
            ratios[auction, item] = deviation / (1 + x * (x + np.sqrt(x * x + 6.28)) / 2)
            squares[auction, item] = x * x / 2 if is_open else np.inf
    return ratios, squares


@compiled()
def _highest(scores: Floats, count: int) -> Ints:
    """Return the places of the `count` highest in each row, highest first."""
    chosen, kept = np.empty((len(scores), count), np.int64), np.empty(count)
    for auction in range(len(scores)):
        for item, score in enumerate(scores[auction]):
            if item >= count and score <= kept[count - 1]:
                continue
            place = min(item, count - 1)
            while place and kept[place - 1] < score:
                kept[place], chosen[auction, place] = kept[place - 1], chosen[auction, place - 1]
                place -= 1
            kept[place], chosen[auction, place] = score, item
    return chosen
