"""What games have in common whose questions come in rounds, and depend on earlier answers.

Every seat is asked in every round. A false name comes by answering the opening round. If it is
silent there, it has stayed away, and nothing that it says later is heard.
"""

from abc import abstractmethod

import numpy as np

from rlamech.core.arrays import Floats, Ints
from rlamech.core.auction_batch import AuctionBatch
from rlamech.core.game import Answers, Game, State, Turns
from rlamech.core.market import Market
from rlamech.core.seat import Turn

_OUT_OF_PLACE = 0.2


class QuestionsInRounds(Game):
    has_no_roles = ends_in_one_sale = True
    note = (
        "Questions come in rounds, so her answers steer them, and they tell her something of her "
        "rivals. The paper's theorem does not cover that."
    )

    def __init__(self, sizes: list[int], is_sorted: bool = False) -> None:
        """If a round's questions are sorted, their order says nothing."""
        self.sizes, self.is_sorted = sizes, is_sorted
        self.takes_false_names = sizes[0] > 0

    def turn_sizes(self, market: Market) -> list[int]:
        return self.sizes


class QuestionsState(State):
    def __init__(self, batch: AuctionBatch, game: QuestionsInRounds) -> None:
        super().__init__(batch)
        self.sizes, self.round, self._is_sorted = game.turn_sizes(self.market), 0, game.is_sorted
        self.asked = np.zeros((batch.count, self.market.bidders, 0), np.int64)
        self.heard = np.zeros(self.asked.shape)
        self.is_absent = np.zeros(self.asked.shape[:2], bool)
        self._turns: Turns = batch.opening

    def turns(self) -> Turns:
        return self._turns

    def apply(self, answers: Answers) -> None:
        seats = list(enumerate(self.market.seats))
        heard = np.stack([seat.channel.allowed.clip(answers[i]) for i, seat in seats], axis=1)
        if self.round == 0:
            self.is_absent = np.column_stack([seat.stays_away(heard[:, i]) for i, seat in seats])
        heard[self.is_absent] = 0.0
        asked = np.stack([turn.questions for turn in self._turns.values()], axis=1)
        self.asked, self.heard = np.dstack([self.asked, asked]), np.dstack([self.heard, heard])
        self.round += 1
        questions = self.next_questions() if self.round < len(self.sizes) else []
        questions = list(map(np.sort, questions)) if self._is_sorted else questions
        self._turns = dict(enumerate(map(Turn, questions)))

    def suppose(self, seat: int, questions: Ints) -> Floats:
        """Count the questions that would not have come, and a little for any out of place."""
        own = self._turns[seat].questions
        self._turns = {**self._turns, seat: Turn(questions)}
        is_missing = (questions[..., None] != own[:, None]).all(axis=2)
        return (is_missing + _OUT_OF_PLACE * (not self._is_sorted) * (questions != own)).sum(axis=1)

    def transcript(self, seat: int) -> tuple[Ints, Floats]:
        """Return the questions put to her, and her answers as they were heard."""
        return self.asked[:, seat], self.heard[:, seat]

    @abstractmethod
    def next_questions(self) -> list[Ints]:
        """Return each seat's questions for this `round`: (batch, questions)."""
