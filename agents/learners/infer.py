"""A bidder who infers her rivals as she plays, and rehearses each answer against them.

In every turn but the first she tries changes to her usual answers, against one profile of rivals
that fits what she has seen. She keeps the best only if it also pays against her whole sample of
them. So where her turns tell her nothing, she mostly keeps to her usual answers.
"""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.rivals import Rehearsal, Suspects, most_replays
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.needs import ALONE, INDEPENDENT, ROUNDS
from rlamech.deviations.side import Side

_SIZES = math.log(0.1), math.log(1.2)  # of a change, as a share of her largest answer in that turn
_MARGIN = 0.5  # standard errors, by which a change must pay


class InferRivals:
    """Stands for that bidder among the learners. An audit tries her once the others are done."""

    name, needs = "infer", (ROUNDS, ALONE, INDEPENDENT)

    def learn(self, arena: Arena, start: Strategy | None) -> NoReturn:
        raise InputError(
            "the learner infer plans as she plays, so there is no policy to train. Give her to an "
            "audit."
        )


@dataclass(frozen=True)
class Effort:
    """What she spends on one turn of one auction."""

    cast: int = 2_048  # the most types that a rival is suspected to be
    sweeps: int = 4  # in her second turn; later replays are longer, and so fewer
    sample: int = 8  # profiles of rivals, against which a change must pay
    steps: int = 3
    tries: int = 16  # in each step

    @classmethod
    def for_side(cls, side: Side) -> "Effort":
        return (
            cls(cast=16, sweeps=0, sample=4, steps=1, tries=6) if side.market.is_costly else cls()
        )

    def most_auctions(self, side: Side) -> int:
        """Return the most that one auction costs, with the lie and without."""
        planning = self.sample + self.steps * (self.tries + self.sample)
        turns = range(1, side.turns)
        return 2 + sum(planning + most_replays(side, self.cast, self.sweeps, t) for t in turns)


@dataclass(frozen=True, eq=False)
class Inferring:
    """She knows `side`: the rules, the distribution of her rivals, and how they play."""

    side: Side
    effort: Effort

    def answers(self, situation: Situation) -> Floats:
        if not situation.round:
            return situation.answers
        rng, count = situation.rng, len(situation.answers)
        assert rng is not None
        suspects = situation.recall(self) or Suspects(self.side, count, self.effort.cast, rng)
        situation.memory[self] = suspects
        suspects.update(situation, self.effort.sweeps)
        return self._rehearsed(situation, suspects, rng)

    def _rehearsed(
        self, situation: Situation, suspects: Suspects, rng: np.random.Generator
    ) -> Floats:
        effort, answers = self.effort, situation.answers
        auctions, sample = np.arange(len(answers)), suspects.likeliest(effort.sample)
        everyone = suspects.rehearsal(situation, auctions, sample)
        standing = _utilities(everyone, answers)
        for step in range(effort.steps):
            one = suspects.rehearsal(situation, auctions, sample[:, [step % effort.sample]])
            tries = answers + _changes(situation, effort.tries, rng)
            tries = situation.seat.channel.allowed.clip(tries)
            best = tries[np.argmax([one.utility(each) for each in tries], axis=0), auctions]
            gains = _utilities(everyone, best) - standing
            pays = gains.mean(axis=1) > _MARGIN * gains.std(axis=1) / effort.sample**0.5
            answers = np.where(pays[:, None], best, answers)
            standing += pays[:, None] * gains
        return answers


def inferred_gains(arena: Arena, lie: Strategy, draws: int) -> Floats:
    """Return what she gains beyond `lie`, in each of so many fresh auctions."""
    with arena.telling(lie):
        inferring = Inferring(arena.side, Effort.for_side(arena.side))
        return arena.gains_by_auction([inferring], draws)[1][0]


def _utilities(rehearsal: Rehearsal, answers: Floats) -> Floats:
    return rehearsal.utility(answers[rehearsal.auctions]).reshape(len(answers), -1)


def _changes(situation: Situation, count: int, rng: np.random.Generator) -> Floats:
    """Return (count, batch, answers) of many sizes. Each moves about half of her answers."""
    reach = np.abs(situation.answers).max(axis=1, keepdims=True)
    reach = np.where(reach > 0, reach, situation.seat.own_answers.scale)
    draws = rng.random((count, *situation.answers.shape))
    is_moved = (draws < 0.5) | (draws == draws.min(axis=2, keepdims=True))
    sizes = np.exp(rng.uniform(*_SIZES, (*draws.shape[:2], 1)))
    return reach * sizes * is_moved * rng.normal(size=draws.shape)
