"""Fixed strategies: baselines for the learners, and ready-made opponents."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.false_names import FalseName


@dataclass(frozen=True)
class Truthful:
    """Give the true answers.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("first_price", budget=50_000, strategies={0: Truthful()})
        >>> round(result.to_dict()["strategic_play"]["revenue"]["estimate"], 1)  # 2/3
        0.7
    """

    def answers(self, situation: Situation) -> Floats:
        return situation.answers


@dataclass(frozen=True)
class Shade:
    """Give `factor` times each true answer.

    Args:
        factor: 0.5 bids half.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("first_price", budget=50_000, strategies=Shade(0.5))
        >>> round(result.to_dict()["strategic_play"]["revenue"]["estimate"], 1)  # 1/3
        0.3
    """

    factor: float = 0.5

    def answers(self, situation: Situation) -> Floats:
        return self.factor * situation.answers


@dataclass(frozen=True)
class Inflate:
    """Add `amount` to each true answer.

    Args:
        amount: it may be negative.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("second_price", budget=50_000, strategies=Inflate(0.1))
        >>> round(result.to_dict()["strategic_play"]["revenue"]["estimate"], 1)  # about 1/3 + 0.1
        0.4
    """

    amount: float = 0.1

    def answers(self, situation: Situation) -> Floats:
        return situation.answers + self.amount


@dataclass(frozen=True, eq=False)
class Imitate:
    """Answer as the latent type `latent` would, whatever her own type is.

    Args:
        latent: one number for each coordinate of a report.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("first_price", budget=50_000, strategies=Imitate([0.2]))
        >>> round(result.to_dict()["strategic_play"]["revenue"]["estimate"], 1)  # all bid 0.2
        0.2
    """

    latent: Sequence[float] | Floats

    def answers(self, situation: Situation) -> Floats:
        count = len(situation.types)
        if np.shape(self.latent) != (situation.seat.rank,):
            rank = situation.report.shape[1]  # a game that has no reports says so here
            raise InputError(f"the type to imitate needs {rank} coordinates, not {self.latent}")
        return situation.imitate(np.tile(self.latent, (count, 1)), np.ones(count, dtype=bool))


@dataclass(frozen=True, eq=False)
class Rescale:
    """Report `scales` times her usual report, plus `shifts`."""

    scales: Floats
    shifts: Floats

    def answers(self, situation: Situation) -> Floats:
        return situation.imitate(self.scales * situation.report + self.shifts)


@dataclass(frozen=True)
class OwnValues:
    """Give the true answers, where her usual strategy would not."""

    def answers(self, situation: Situation) -> Floats:
        answers = []
        for part in situation.seat.by_place(situation):
            if part.answers.shape[1]:
                seat = part.seat.places[0]
                true = replace(part, answers=seat.usual_answers(part.types, part.questions))
                answers.append(true.after(seat.intended).answers)
        return np.hstack(answers)


@dataclass(frozen=True, eq=False)
class Chain:
    """Each of `steps` changes the answers of the one before."""

    steps: Sequence[Strategy]

    def answers(self, situation: Situation) -> Floats:
        return reduce(Situation.after, self.steps, situation).answers

    @property
    def is_mixed(self) -> bool:
        return any(getattr(step, "is_mixed", False) for step in self.steps)


def from_the_truth(strategy: Strategy, baseline: Strategy | None) -> Strategy:
    """Return a lie that takes the place of `baseline`. Any other lie changes its answers."""
    return strategy if baseline is None else Chain([OwnValues(), strategy])


@dataclass(frozen=True)
class OwnFit:
    """Answer as the latent type that fits all her values best, which undoes the sampling error.

    A false name stays as it is, since it would only bid against her.
    """

    def answers(self, situation: Situation) -> Floats:
        places = situation.seat.places
        is_false = np.repeat([isinstance(each, FalseName) for each in places], places[0].rank)
        return situation.imitate(np.where(is_false, situation.report, situation.types.latent))


@dataclass(frozen=True)
class InfluentialLie:
    """Add `amount` to the `count` answers on which her reported total value depends most.

    Args:
        amount: it may be negative.
        count: how many answers change.

    Examples:
        >>> from rlamech.experiments import audit
        >>> result = audit("second_price", budget=50_000, strategies=InfluentialLie(0.1))
        >>> round(result.to_dict()["strategic_play"]["revenue"]["estimate"], 1)  # about 1/3 + 0.1
        0.4
    """

    amount: float = 0.1
    count: int = 1

    def answers(self, situation: Situation) -> Floats:
        influence = np.abs(situation.seat.influence(situation.questions))
        places = np.argsort(-influence, axis=1, kind="stable")[:, : int(self.count)]
        answers = situation.answers.copy()
        answers[np.arange(len(answers))[:, None], places] += self.amount
        return answers
