"""The game of a mechanism that is a generator: it yields what each is shown, and gets new bids."""

from collections.abc import Sequence

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Answers, Game, State, Turns
from rlamech.core.mechanism import Offer, Outcome, Run, resumed
from rlamech.core.seat import Turn


class Rounds(Game):
    has_no_roles = True

    def start(self, batch: AuctionBatch) -> State:
        return RoundsState(batch)


class RoundsState(State):
    def __init__(self, batch: AuctionBatch) -> None:
        super().__init__(batch)
        self._turns = batch.opening
        self._bids: list[Floats] = []
        self._run: Run
        self._outcome: Outcome

    def turns(self) -> Turns:
        return self._turns

    def apply(self, answers: Answers) -> None:
        batch, seats = self.batch, list(enumerate(self.market.seats))
        heard = np.stack([seat.channel.allowed.clip(answers[i]) for i, seat in seats], axis=1)
        bids = batch.as_given(heard)
        if not self._bids:
            rng = np.random.default_rng(batch.mechanism_seed)
            self._run = self.market.mechanism.rounds(bids.copy(), rng, self.market.call_size)
        shown = resumed(self._run, bids.copy() if self._bids else None)
        self._bids.append(bids)
        if isinstance(shown, tuple):
            self._turns, self._outcome = {}, shown
            if self.market.mechanism.is_black_box and batch.has_come is not None:
                batch.require_no_ghosts(np.min(self._bids, axis=0)[..., : heard.shape[2]], shown[0])
        else:
            by_seat = shown.swapaxes(0, 1).copy()
            self._turns = {i: Turn(batch.questions(i), by_seat[i]) for i, _ in seats}

    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        allocation, payments = self._outcome
        return [self.batch.if_present(i, (allocation[:, i], payments[:, i])) for i in seats]

    def given_bids(self) -> Floats:
        return np.dstack(self._bids)
