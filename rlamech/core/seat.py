"""One bidder's place in an auction, and what she knows when she must answer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from rlamech.core.arrays import Bools, Floats, Ints, any_in_row
from rlamech.core.box import Box
from rlamech.core.channel import Channel
from rlamech.core.elicitation import Elicitation
from rlamech.core.errors import InputError
from rlamech.core.prior import Prior
from rlamech.core.true_types import SomeTypes, Types
from rlamech.core.type_distribution import TypeDistribution
from rlamech.core.utility import Utility


@dataclass(frozen=True, eq=False)
class Turn:
    """What the seller puts to one seat. Her channel says which answers are allowed."""

    questions: Ints  # (batch, questions); no columns where she is asked for her report itself
    shown: Floats | None = None  # (batch, m): all that she is told


@dataclass(frozen=True, eq=False)
class Player(ABC):
    """The public facts of whoever one strategy answers for: a seat, or all the seats of a party."""

    archetypes: Floats | None
    distribution: TypeDistribution  # where true types come from
    protocol: Elicitation
    channel: Channel
    accepted_reports: Box  # the bids that the mechanism accepts, as latent reports
    own_answers: Box  # the answers that go with `own_reports`
    utility: Utility

    @property
    @abstractmethod
    def own_reports(self) -> Box:
        """From 0 to the top of her own prior. It scales observations, actions and policies, so
        that they mean the same whatever the mechanism accepts."""

    @property
    @abstractmethod
    def places(self) -> Sequence["Seat"]:
        """The seats that she answers from."""

    @cached_property
    def confined(self) -> Self:
        """This seat, if the mechanism accepted her own range and no other.

        Only plain types have a range that all their sensible bids keep to.
        """
        if self.accepted_reports.same_as(self.own_reports) or not self.distribution.is_plain:
            return self
        channel = replace(self.channel, allowed=self.own_answers)
        return replace(self, channel=channel, accepted_reports=self.own_reports)

    @property
    def claims(self) -> Box:
        """Holds the values that any accepted bid claims."""
        return (
            self.accepted_reports
            if self.archetypes is None
            else self.accepted_reports.image(self.archetypes)
        )

    @property
    def rank(self) -> int:
        return len(self.accepted_reports.low)

    @property
    def entries(self) -> int:
        """Of a type: the paper's d."""
        return len(self.distribution.bounds.low)

    @cached_property
    def largest_entry(self) -> float:
        """Of the archetype matrix, in size."""
        return 1.0 if self.archetypes is None else float(np.abs(self.archetypes).max())

    @cached_property
    def row_sum(self) -> float:
        """‖A‖∞."""
        return 1.0 if self.archetypes is None else float(np.abs(self.archetypes).sum(axis=1).max())

    @property
    def is_direct(self) -> bool:
        return self.protocol.is_direct

    @property
    def asks_bundles(self) -> bool:
        """Whether questions are bit masks of items."""
        return not (self.places[0].utility.valuation.lists_items or self.is_direct)

    @property
    def noise_uniforms(self) -> int:
        return self.protocol.queries if self.channel.noise else 0

    @property
    def most_questions(self) -> int:
        """The most questions that this bidder can be asked."""
        return self.protocol.distinct_queries * max(self.channel.price_rounds, 1)

    def read(self, rows: Ints, answers: Floats, noise_uniforms: Floats | None = None) -> Floats:
        """The seller's side of the protocol: answers -> latent reports.

        A solution outside the box of reports is clipped to it, which moves it no further from
        any type within it.
        """
        heard = self.channel.transmit(answers, noise_uniforms)
        if self.is_direct:
            return heard
        return self.accepted_reports.clip(
            self.protocol.recover(rows, self.protocol.asked_once(rows, heard))
        )

    def imitate(self, rows: Ints, latent: Floats) -> Floats:
        return self.protocol.imitate(rows, self.accepted_reports.clip(latent), self.channel.allowed)

    def reachable(self, latent: Floats) -> Floats:
        """The reports that come of trying to imitate `latent`, where that can be known ahead."""
        if self.protocol.uniform_count or self.is_direct:
            return self.accepted_reports.clip(latent)
        rows = self.protocol.ask(np.empty((len(latent), 0)))
        return self.read(rows, self.imitate(rows, latent))

    def influence(self, rows: Ints) -> Floats:
        """How fast the sum of her reported entries grows with each answer: (batch, queries)."""
        return self.protocol.influence(rows, self._entry_sums)

    @cached_property
    def _entry_sums(self) -> Floats:
        return np.ones(self.rank) if self.archetypes is None else self.archetypes.sum(axis=0)

    def ask(self, rng: np.random.Generator, count: int) -> Ints:
        """Draw her opening questions."""
        return self.protocol.ask(rng.random((count, self.protocol.uniform_count)))

    def situation(
        self, type_params: Floats, rows: Ints, rng: np.random.Generator | None = None
    ) -> "Situation":
        """Return her opening turn, if she is truthful. Give `rng` if a strategy is to answer."""
        return self.situation_of(self.distribution.types(type_params), rows, rng)

    def situation_of(
        self, types: Types, rows: Ints, rng: np.random.Generator | None = None
    ) -> "Situation":
        return self.situation_in(types, [*map(Turn, self.protocol.rows_by_place(rows))], None, rng)

    @abstractmethod
    def situation_in(
        self,
        types: Types,
        turns: Sequence[Turn | None],
        earlier: "Situation | None",
        rng: np.random.Generator | None,
    ) -> "Situation":
        """Return any turn, if she is truthful. `turns` has None for a place that is not asked."""

    @abstractmethod
    def by_place(self, situation: "Situation") -> list["Situation"]:
        """Return the part of `situation` that each of her places has."""


@dataclass(frozen=True, eq=False)
class Seat(Player):
    """One bidder's place. Bidders who are alike share one object."""

    prior: Prior  # what the seller believes about z
    intended: "Strategy | None" = None  # what counts as truthful, if that is not to give her type
    attendance: float = 1.0  # the chance that she comes
    budget: float = math.inf  # for all the rounds of a repeated auction

    is_false_name = False

    @cached_property
    def own_reports(self) -> Box:
        return self.prior.usual.with_origin() if self.protocol.bids_are_types else self.own_answers

    @property
    def places(self) -> Sequence["Seat"]:
        return [self]

    def usual_answers(self, types: Types, rows: Ints) -> Floats:
        return self.protocol.truthful(types, rows)

    def stays_away(self, answers: Floats) -> Bools:
        """Return whether she is absent from each auction. Only a false name ever is."""
        return np.zeros(len(answers), bool)

    def situation_in(
        self,
        types: Types,
        turns: Sequence[Turn | None],
        earlier: "Situation | None",
        rng: np.random.Generator | None,
    ) -> "Situation":
        turn = turns[0] or Turn(np.empty((len(types), 0), np.int64))
        types = types.in_round(earlier.round + 1 if earlier else 0)
        answers = np.empty((len(types), 0))
        if turns[0] and (self.is_direct or turn.questions.shape[1]):
            answers = self.usual_answers(types, turn.questions)
        situation = Situation(self, types, turn.questions, answers, earlier, rng, turn.shown)
        return situation.after(self.intended)

    def by_place(self, situation: "Situation") -> list["Situation"]:
        return [situation]


class Strategy(Protocol):
    """Anything that answers a batch of questions.

    Examples:
        >>> from rlamech.experiments import audit
        >>> class Half:
        ...     def answers(self, situation):
        ...         return situation.answers / 2
        >>> audit("first_price", budget=50_000, strategies=Half()).mean_regret.lower
        0.0
    """

    def answers(self, situation: "Situation") -> Floats:
        """One list of answers for each auction, shaped like `situation.answers`."""


Strategies = Mapping[int, Strategy]  # by seat; a seat that is not listed is truthful


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a strategy may use, for a batch of auctions. The audit makes these.

    Args:
        seat: the public rules of her place.
        types: what she knows. `types.dense` is her values, or with signals only her signal.
            `types.context` is the context, if it is public.
        questions: (batch, queries) rows of the archetype matrix; no columns for direct reports.
        answers: (batch, queries): what she says unless she deviates. At first, it is the truth.
        earlier: in a game with rounds, her last turn, as she answered it.
        rng: her own generator, from which a mixed strategy takes its draws.
        shown: (batch, m): what the game tells her in this turn, if anything.
        memory: a dict in which a strategy may leave a note under its own key. In later turns,
            `recall(key)` returns it.

    Examples:
        >>> from rlamech.experiments import audit
        >>> class SquareHalved:
        ...     def answers(self, situation):
        ...         return situation.imitate(situation.report**2 / 2)
        >>> audit("all_pay", budget=50_000, strategies=SquareHalved()).mean_regret.lower
        0.0
    """

    seat: Player
    types: Types
    questions: Ints
    answers: Floats
    earlier: "Situation | None" = None
    rng: np.random.Generator | None = None
    shown: Floats | None = None
    memory: dict[Any, Any] = field(default_factory=dict, kw_only=True)
    round: int = field(default=0, init=False)  # how many rounds she has answered

    def __post_init__(self) -> None:
        object.__setattr__(self, "round", 0 if self.earlier is None else self.earlier.round + 1)

    @cached_property
    def report(self) -> Floats:
        """The latent report (batch, k) that `answers` amount to."""
        return self.seat.read(self.questions, self.answers)

    def imitate(self, latent: Floats, where: Bools | None = None) -> Floats:
        """Answers that amount to `latent`, in the auctions `where`; elsewhere `answers` stand."""
        if where is None:
            where = any_in_row(latent != self.report)
        if self.seat.is_direct:
            return np.where(where[:, None], latent, self.answers)
        answers = self.answers.copy()
        answers[where] = self.seat.imitate(self.questions[where], latent[where])
        return answers

    def recall(self, key: Any) -> Any:
        """The latest note that an earlier turn of this episode has under `key`, or None."""
        turn = self.earlier
        while turn is not None and key not in turn.memory:
            turn = turn.earlier
        return None if turn is None else turn.memory[key]

    def part(self, rows: slice) -> "Situation":
        """Some of its auctions."""
        part = None
        for turn in turns_so_far(self):
            asked = SomeTypes(turn.types, rows), turn.questions[rows], turn.answers[rows]
            shown = None if turn.shown is None else turn.shown[rows]
            memory = turn.memory.setdefault((rows.start, rows.stop), {})
            part = Situation(turn.seat, *asked, part, turn.rng, shown, memory=memory)
        assert part is not None
        return part

    def after(self, strategy: Strategy | None) -> "Situation":
        """The situation in which `strategy`'s answers stand, if there are any to give."""
        if strategy is None or not self.answers.shape[1]:
            return self
        answers = np.asarray(strategy.answers(self), dtype=np.float64)
        if answers.shape != self.answers.shape or not np.isfinite(answers).all():
            raise InputError(
                f"the strategy {type(strategy).__name__} must return finite answers of shape "
                f"{self.answers.shape}; it returned shape {answers.shape}, with "
                f"{np.count_nonzero(~np.isfinite(answers))} that are not finite"
            )
        return replace(self, answers=answers)


def confined_answers(answers: Callable[[Situation], Floats], situation: Situation) -> Floats:
    """Return the `answers` of one who has learned to count on being clipped to her own range."""
    if (seat := situation.seat.confined) is situation.seat:
        return answers(situation)
    return seat.own_answers.clip(answers(replace(situation, seat=seat)))


def staying_out(seat: Player, box: Box) -> Floats:
    """The point of `box` that wants nothing: a bid of 0, or the highest ask."""
    return box.high if seat.utility.is_seller else box.clip(np.zeros(len(box.low)))


def turns_so_far(situation: Situation) -> list[Situation]:
    """Return her turns in order, of which `situation` is the last."""
    turns = [situation]
    while turns[-1].earlier is not None:
        turns.append(turns[-1].earlier)
    return turns[::-1]


def transcript(situation: Situation) -> tuple[Ints, Floats]:
    """Return all her questions and answers so far, as the seller hears them."""
    turns, allowed = turns_so_far(situation), situation.seat.channel.allowed
    answers = [allowed.clip(turn.answers) for turn in turns if turn.answers.shape[1]]
    return np.hstack([turn.questions for turn in turns]), np.hstack(answers or [situation.answers])
