"""The engine: every game is a state machine, and one loop plays it.

A `Game` is rules. Its `State` is a batch of auctions under way, which says whose turn it is, takes
their answers, and in the end gives each seat an outcome. It never sees a type. A `Respondent` is
the other side: she holds types, and turns what she is asked into answers.

A state is never copied. To see what another answer would have brought, start again from the same
`AuctionBatch`, which holds all of the seller's draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.mechanism import Offer
from rlamech.core.randomness import Key, stream
from rlamech.core.robustification import BaseBids
from rlamech.core.seat import Player, Situation, Strategy, Turn
from rlamech.core.true_types import Types

if TYPE_CHECKING:
    from rlamech.core.auction_batch import AuctionBatch
    from rlamech.core.market import Market

Turns = Mapping[int, Turn]  # by seat
Answers = Mapping[int, Floats]  # by seat: (batch, answers in this turn)


class Game(ABC):
    """Rules. Short cuts and bounds go by these properties, so the defaults claim nothing."""

    # Each seat has one turn, whose answers amount to a report. So her rivals' bids do not depend
    # on hers, and every lie is to imitate some report.
    has_reports = False
    has_no_roles = False  # its mechanism alone settles outcomes, and so whether seats fare alike
    ends_in_one_sale = False  # the mechanism is run once, on bids that stand for their types
    shows_seats = False  # a bidder is told who did what, and so may treat one seat otherwise
    takes_false_names = False  # it can be played with further seats, which may stay empty
    has_utility_ceiling = False  # its states give `assured_welfare`
    weights: Floats = np.ones(1)  # of each sale that is settled by itself, in a bidder's utility
    # A `survey` of the game finds these two: the most turns of a seat, and what a turn may show.
    turns = 1
    shown_range = Box(np.empty(0), np.empty(0))
    note = "Bidders answer in rounds, and a lie may use all that earlier rounds have shown."

    @abstractmethod
    def start(self, batch: "AuctionBatch") -> "State": ...

    def turn_sizes(self, market: "Market") -> list[int]:
        """Return the most answers that a seat gives in her first turn, her second, and so on."""
        return [max(seat.protocol.queries for seat in market.seats)] * self.turns


class State(ABC):
    """Any chance must come from `batch`, so that the truth and a lie meet the same luck."""

    overdraft = 0.0  # the most by which any payment has passed what was left of a budget

    def __init__(self, batch: "AuctionBatch") -> None:
        self.batch, self.market = batch, batch.market

    @abstractmethod
    def turns(self) -> Turns:
        """Return what each seat that must answer now is asked; nothing, once the game is over."""

    @abstractmethod
    def apply(self, answers: Answers) -> None:
        """Take the answers to `turns`. They may lie outside what a seat's channel allows."""

    @abstractmethod
    def outcomes(self, seats: Sequence[int]) -> list[Offer]:
        """Return what each of `seats` gets and pays, once the game is over."""

    def suppose(self, seat: int, questions: Ints) -> Floats | float:
        """Put these questions to her in this turn, as one does who replays what she was asked.

        Return how unlike they are to those that the answers so far would have brought: 0 if they
        are the same, or if answers have no say in them.
        """
        return 0.0

    def misfits(self) -> Bools | None:
        """Return (batch, bidders): whose answers do not fit the prior, if the seller can tell."""
        return None

    def base_bids(self) -> list[BaseBids] | None:
        """Return what reached the mechanism from each seat, if that was an array of bids."""
        return None

    def given_bids(self) -> Floats:
        """Return (batch, bidders, numbers) on which the mechanism would run as it did here."""
        bids = [each.bids for each in self.base_bids() or ()]
        return self.batch.as_given(np.stack(bids, axis=1))

    def report(self, seat: int) -> Floats:
        """Return the report that she meant to make, in a game that `has_reports`."""
        raise NotImplementedError

    def assured_welfare(self) -> Floats:
        """Return (batch, bidders): welfare that her rivals' bids reach whatever she says."""
        raise NotImplementedError


def play(states: Sequence[State], answer: Callable[[list[Turns]], Iterable[Answers]]) -> None:
    """Play `states` to the end, side by side, so that one call to the bidders serves them all."""
    while any(turns := [state.turns() for state in states]):
        for state, answers in zip(states, answer(turns), strict=True):
            if answers:
                state.apply(answers)


@dataclass(eq=False)
class Respondent:
    """A bidder, or a party, in one playing of a batch. She remembers her turns."""

    player: Player
    places: Sequence[int]  # her seats
    types: Types
    baseline: Strategy | None = None  # how she plays unless she deviates
    lie: Strategy | None = None
    key: Key | None = None  # of the draws of those strategies
    answered: Situation | None = None  # her latest turn

    def is_asked(self, turns: Turns) -> bool:
        return any(place in turns for place in self.places)

    def situation(self, turns: Turns) -> Situation:
        """Return what she knows now, with the answers that she gives unless she deviates."""
        rng = None
        plays = [self.baseline, self.lie, *(seat.intended for seat in self.player.places)]
        if self.key is not None and any(play is not None for play in plays):
            # Each turn has its own stream, which a lie's draws cannot shift.
            rng = stream(*self.key, *([self.answered.round + 1] if self.answered else []))
        own = [turns.get(place) for place in self.places]
        return self.player.situation_in(self.types, own, self.answered, rng).after(self.baseline)

    def say(self, turns: Turns, answered: Situation) -> dict[int, Floats]:
        """Give the answers of `answered`, each from its own seat."""
        self.answered = answered
        parts = zip(self.places, self.player.by_place(answered), strict=True)
        return {place: part.answers for place, part in parts if place in turns}

    def answer(self, turns: Turns) -> dict[int, Floats]:
        if not self.is_asked(turns):
            return {}
        return self.say(turns, self.situation(turns).after(self.lie))


def answers_of(bidders: Iterable[Respondent], turns: Turns) -> dict[int, Floats]:
    return {seat: said for bidder in bidders for seat, said in bidder.answer(turns).items()}


def played(batch: "AuctionBatch", bidders: Sequence[Respondent]) -> State:
    """Return the end of a batch in which one process plays every part."""
    state = batch.market.game.start(batch)
    play([state], lambda turns: [answers_of(bidders, turns[0])])
    return state
