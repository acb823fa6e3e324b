"""A bidder who learns as she plays. She lives in her Ray actor, or in the seller's process."""

import copy
from typing import NamedTuple, cast

import numpy as np

from rlamech.agents.bidder import TypeDraw
from rlamech.agents.online.feedback import Feedback, OnlineLearner
from rlamech.core.arrays import Floats
from rlamech.core.mechanism import Offer
from rlamech.core.randomness import stream
from rlamech.core.seat import Seat, Situation, Strategy, Turn
from rlamech.core.utility import Settlement
from rlamech.io.records import are_storable


class Told(NamedTuple):
    """What the seller tells her after an auction. It comes with her next turn."""

    offer: Offer
    price: Floats | None
    bids: Floats | None
    alternatives: Offer | None


class LearningBidder:
    """Her types are drawn for a stretch of rounds at once, and a round has a row for each run."""

    def __init__(self, seat: Seat, index: int, agent: Strategy, is_learning: bool) -> None:
        if is_learning and are_storable([agent]):  # its arrays may be shared, or read-only
            agent = copy.deepcopy(agent)
        self._seat, self._index, self._agent = seat, index, agent
        self._learner = cast(OnlineLearner, agent) if is_learning else None
        self._answered: Situation | None = None  # her latest turn in this auction

    def begin(self, draw: TypeDraw, runs: int) -> None:
        type_params = draw.type_params(self._seat, self._index)
        self._rounds = iter(type_params.reshape(-1, runs, type_params.shape[1]))
        self._rng = stream(*draw.key, "play", self._index)
        self._settlements: list[Settlement] = []
        self._said: list[tuple[Floats, Floats]] = []  # in each turn: her answers, and the truth
        self._next_round()

    def answer(self, turn: Turn | None, told: Told | None) -> tuple[Floats, Floats | None] | None:
        """Return her answers, and any others that she weighs."""
        if told is not None:
            self._settle(told)
            self._next_round()
        if turn is None:
            return None
        truthful = self._seat.situation_in(self._types, [turn], self._answered, self._rng)
        answered = self._answered = truthful.after(self._agent)
        self._said.append((answered.answers, truthful.answers))
        return answered.answers, self._learner.alternatives if self._learner else None

    def end(self, told: Told) -> tuple[Floats, Floats]:
        """Return her settlements, (rounds, 3, runs), and her mean answer and true one, (2, runs).

        They go to the experimenter, and have no effect on any auction.
        """
        self._settle(told)
        settlements: Floats = np.array(self._settlements)
        said = [np.hstack(part) for part in zip(*self._said, strict=True)]
        if not (said and said[0].size):
            return settlements, np.zeros((2, settlements.shape[2]))
        allowed = self._seat.channel.allowed.resized(said[0].shape[1])
        return settlements, allowed.clip(np.array(said)).mean(axis=2)

    def agent(self) -> Strategy:
        return self._agent

    def _next_round(self) -> None:
        self._type_params = next(self._rounds)
        self._types = self._seat.distribution.types(self._type_params)
        self._answered = None

    def _settle(self, told: Told) -> None:
        utility, distribution = self._seat.utility, self._seat.distribution
        settled = utility.settle(distribution.values(self._type_params, self._types), *told.offer)
        self._settlements.append(settled)
        if self._learner is None or self._answered is None:
            return
        alternatives, runs = None, len(self._type_params)
        if told.alternatives is not None:
            tiled = np.tile(self._type_params, (len(told.alternatives[1]) // runs, 1))
            values = distribution.values(tiled, distribution.types(tiled))
            alternatives = utility.settle(values, *told.alternatives).utilities.reshape(-1, runs)
        own = settled.utilities, told.offer[0], settled.payments
        self._learner.learn(Feedback(self._answered, *own, told.price, told.bids, alternatives))
