"""One sealed round: a direct bid, or the paper's questions, which are all put at once."""

from collections.abc import Sequence

from rlamech.core.arrays import Floats
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Answers, Game, State, Turns
from rlamech.core.mechanism import Offer
from rlamech.core.robustification import BaseBids


class Sealed(Game):
    has_reports = ends_in_one_sale = takes_false_names = True
    note = ""

    def start(self, batch: AuctionBatch) -> State:
        return SealedState(batch)


class SealedState(State):
    def __init__(self, batch: AuctionBatch) -> None:
        super().__init__(batch)
        self._answers: Answers = {}

    def turns(self) -> Turns:
        return {} if self._answers else self.batch.opening

    def apply(self, answers: Answers) -> None:
        self._answers = answers

    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        return self.batch.clear(self.base_bids(), seats)

    def base_bids(self) -> list[BaseBids]:
        """An earlier playing of this batch has the bids of whoever gave the very same answers."""
        known = self.batch.memo
        for seat, answers in self._answers.items():
            if seat not in known or known[seat][0] is not answers:
                known[seat] = answers, self.batch.bids_of(seat, answers)
        return [known[seat][1] for seat in range(self.market.bidders)]

    def report(self, seat: int) -> Floats:
        return self.market.seats[seat].read(self.batch.questions(seat), self._answers[seat])
