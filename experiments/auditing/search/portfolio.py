"""The search for one party's best strategy, in rounds.

In the first round every learner gets a little, and in the second the two that found most get more,
or only a little if they agree. Where draws are ample, the learners that improve step by step run a
short heat, and get the rest only if they lead or nothing is found. What that saves goes to judging.
A budget well above the usual one goes on to further rounds of many tasks. A learner's tasks all
start from the best lie that its earlier ones found, or from their merger if it can merge lies. A
last round scores what is left standing. No part of this depends on the number of workers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena, Learner
from rlamech.agents.learners import (
    budget_weight,
    heat_share,
    is_built_in,
    is_of_use,
    learns_one_round,
    least_auctions,
    merged_lie,
    needs_of,
)
from rlamech.agents.learners.given import GivenLie
from rlamech.agents.learners.induction import Induction
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Truthful, from_the_truth
from rlamech.deviations.needs import require
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import SeatBudget
from rlamech.experiments.auditing.job import Job, job
from rlamech.experiments.results.figures import LearnerRow, LearningPoint
from rlamech.experiments.results.summary import GIVEN
from rlamech.experiments.running.work import Rounds

_FINALISTS = 2
_SELECTION_SHARE = 0.22  # of a round's budget, spent on comparing what was found
_TRAINING_SHARE = 0.1  # the same, where there is only the truth to compare with
_SCORING_SHARE = 0.08  # of the further rounds' budget
_CURVE_POINTS = 40
_AMPLE = 1_000_000  # auctions in a first round, of which a part is enough to compare learners
_AGREEMENT, _LEAST_SECOND = 0.02, 0.2  # of the gain, and of the second round's budget


@dataclass(frozen=True, eq=False)
class Attempt:
    """What one learner came back with."""

    strategy: Strategy
    gain: float  # on the selection draws, which a seat's attempts of one round share
    auctions: int
    curve: Floats  # rows of (auctions used, gain while training)


def thinned(curve: Sequence[tuple[int, float]]) -> Floats:
    """A learning curve as means over at most `_CURVE_POINTS` stretches."""
    points = np.array(curve, dtype=np.float64).reshape(-1, 2)
    if len(points) <= _CURVE_POINTS:
        return points
    return np.array(
        [(part[-1, 0], part[:, 1].mean()) for part in np.array_split(points, _CURVE_POINTS)]
    )


def learn(
    arena: Arena, learner: Learner, start: Strategy | None, selection_key: Key, draws: int
) -> Attempt:
    """Run a learner, and score its lie and its `start` on `draws` that all of a round share."""
    selection = arena.another((2 + (start is not None)) * draws, stream(*selection_key))
    strategy: Strategy = Truthful()
    with arena.keeping(selection.budget):
        if arena.remaining:
            own = arena.in_one_round() if learns_one_round(learner, arena.side) else arena
            require(own.side, f"the learner {learner.name}", *needs_of(learner))
            strategy = learner.learn(own, start)
    if not callable(getattr(strategy, "answers", None)):
        raise InputError(
            f"the learner {learner.name} returned {type(strategy).__name__}, which has no method "
            "answers(situation)"
        )
    lies = [strategy] if start is None else [strategy, start]
    gains = selection.gains(lies, draws)
    spent = arena.spent + selection.spent
    return Attempt(lies[gains.argmax()], float(gains.max()), spent, thinned(arena.curve))


@dataclass(eq=False)
class _Record:
    """What one learner has found so far."""

    learner: Learner
    lie: Strategy = field(default_factory=Truthful)
    gain: float = 0.0
    scored_in: int = 0  # the last round in which `gain` was measured
    merger: Strategy | None = None  # of the lies of that round, which has not been scored yet
    auctions: int = 0
    curve: list[LearningPoint] = field(default_factory=list)
    credit: float = 0.0  # the tasks that it is owed

    @property
    def start(self) -> Strategy | None:
        return self.merger or (self.lie if self.scored_in else None)

    def add(self, attempts: Sequence[Attempt], round_number: int) -> None:
        best = max(attempts, key=lambda attempt: attempt.gain)
        self.lie, self.gain, self.scored_in = best.strategy, best.gain, round_number
        self.merger = merged_lie(self.learner, [attempt.strategy for attempt in attempts])
        self.curve += [
            LearningPoint(self.auctions + int(used) * len(attempts), gain)
            for used, gain in best.curve.tolist()
        ]
        self.auctions += sum(attempt.auctions for attempt in attempts)


class Portfolio:
    def __init__(
        self,
        side: Side,
        key: Key,
        learners: Sequence[Learner],
        budget: SeatBudget,
        is_training: bool = False,
        lies: Sequence[Strategy] = (),
    ) -> None:
        """In training there is one learner, which is run whether or not it suits the seat.

        Each of the user's `lies` is the start of one more learner.
        """
        self.key, self.party = key, side.party
        self.budget, self._records = budget, [_Record(learner) for learner in learners]
        for number, lie in enumerate(lies, 1):
            start = from_the_truth(lie, side.baseline)
            self._records.append(_Record(GivenLie(f"{GIVEN} {number}"), merger=start))
        self._is_training, self._side = is_training, side
        self.saved = 0  # auctions, by the race

    def rounds(self, results: dict[str, Any]) -> Rounds:
        """The tasks of each round. Their results must be in `results` before the next is asked."""
        budget = self.budget
        first, second = (
            int(each / budget.pieces) for each in (budget.first_search, budget.second_search)
        )
        weights = [(record, self._weight(record)) for record in self._records]
        frugal = [
            pair
            for pair in weights
            if least_auctions(pair[0].learner, self._side) <= first + second
        ]
        weights = frugal if any(weight for _, weight in frugal) else weights
        if len(weights) <= _FINALISTS or not second:
            yield from self._learn(1, weights, first + second, results)
        else:
            yield from self._race(weights, first, second, results)
        if budget.pieces > 1 and any(weight for _, weight in weights):
            further = budget.first_search + budget.second_search - first - second
            yield from self._further_rounds(further, second // 2, results)

    def lies(self) -> list[Strategy]:
        """What each learner found, best first."""
        return [record.lie for record in self._ranking()]

    def choice(self) -> tuple[str | None, Strategy, float]:
        """The lie to freeze: its learner, itself, and its gain on the selection draws."""
        best = self._ranking()[0]
        return (
            (best.learner.name, best.lie, best.gain) if best.gain > 0 else (None, Truthful(), 0.0)
        )

    def best_built_in(self) -> Learner | None:
        """The learner that found most, if it is sure to start afresh when it is run again."""
        best = self._ranking()[0]
        is_own = is_built_in(best.learner) and not isinstance(best.learner, GivenLie)
        return best.learner if is_own and best.gain > 0 else None

    def summary(self) -> list[LearnerRow]:
        """A learner whose lie loses is left with the truth, which gains 0."""
        best = self._ranking()[0]
        return [
            LearnerRow(
                bidder=self.party.behind[0],
                party=self.party.stored,
                name=record.learner.name,
                auctions=record.auctions,
                gain=max(record.gain, 0.0),
                chosen=record is best and record.gain > 0,
                curve=record.curve,
            )
            for record in self._records
        ]

    def _race(
        self,
        weights: Sequence[tuple[_Record, float]],
        first: int,
        second: int,
        results: dict[str, Any],
    ) -> Rounds:
        total = sum(weight for _, weight in weights) or 1.0
        heats = [(r, w * heat_share(r.learner) if first >= _AMPLE else w) for r, w in weights]
        heat_budget = int(first * sum(weight for _, weight in heats) / total)
        yield from self._learn(1, heats, heat_budget, results)
        self._plan_around_leader()
        # Where nothing was found, the budget goes to the learners listed first.
        leader, runner_up = finalists = self._ranking()[:_FINALISTS]
        prospects = {record: self._prospects(record, 0.2) for record in finalists}
        is_found, unit = leader.gain > 0, second / (sum(prospects.values()) or 1.0)
        if is_found and first >= _AMPLE:
            apart = 1 - max(runner_up.gain, 0.0) / leader.gain
            unit *= float(np.clip(apart / _AGREEMENT, _LEAST_SECOND, 1.0))
        shares = {record: unit * own for record, own in prospects.items()}
        for (record, whole), (_, heat) in zip(weights, heats, strict=True):
            if whole > heat and (record is leader or not is_found):
                shares[record] = shares.get(record, 0.0) + first * (whole - heat) / total
        final_budget = int(sum(shares.values()))
        self.saved = max(first + second - heat_budget - final_budget, 0)
        yield from self._learn(2, list(shares.items()), final_budget, results)

    def _plan_around_leader(self) -> None:
        """A lie for one round takes no account of later ones, so `induction` goes on from it."""
        leader = self._ranking()[0]
        if learns_one_round(leader.learner, self._side) and self._side.market.game.turns > 1:
            for record in self._records:
                if isinstance(record.learner, Induction):
                    record.lie, record.gain = leader.lie, leader.gain * (1 + 1e-9)

    def _further_rounds(self, budget: int, piece: int, results: dict[str, Any]) -> Rounds:
        scoring = int(_SCORING_SHARE * budget)
        count = max((budget - scoring) // max(piece, 1), 2)
        rounds = max(round(math.log2(count)) - 1, 1)
        each = max(count // rounds // 2 * 2, 2)
        for number in range(3, 3 + rounds):
            seated = [(record, 1.0) for record in self._share_out(each)]
            yield from self._learn(number, seated, (budget - scoring) // rounds, results)
        yield from self._score(3 + rounds, scoring, each, results)

    def _share_out(self, tasks: int) -> Iterator[_Record]:
        """Share out tasks by prospects. Even a learner that has found nothing gets a few."""
        weights = np.array([self._prospects(record, 0.04) for record in self._records])
        for _ in range(tasks):
            for record, share in zip(self._records, weights / weights.sum(), strict=True):
                record.credit += share
            next_up = max(self._records, key=lambda record: record.credit)
            next_up.credit -= 1
            yield next_up

    def _learn(
        self,
        number: int,
        weights: Sequence[tuple[_Record, float]],
        budget: int,
        results: dict[str, Any],
    ) -> Rounds:
        """One round, with a task for each of `weights`."""
        # Selection plays the truth, the new lie and, if there is one, the old one.
        plays = sum(2 + (number > 1 or record.start is not None) for record, _ in weights)
        share = _TRAINING_SHARE if self._is_training else _SELECTION_SHARE
        draws = max(int(share * budget) // plays, 1)
        unit = max(budget - plays * draws, 0) / np.sum([*(weight for _, weight in weights), 1e-9])
        tasks: dict[int, list[Job]] = {}
        for record, weight in weights:
            place = self._records.index(record)
            own = tasks.setdefault(place, [])
            key = (*self.key, "learn", self.party.label, place, number)
            if own:
                key += (len(own),)
            start, selection = record.start, (self.key[0], "selection", self.party.label, number)
            cost = int(weight * unit) + (2 + (start is not None)) * draws
            own.append(job(self._side, key, cost, learn, record.learner, start, selection, draws))
        yield [task for own in tasks.values() for task in own]
        for place, own in tasks.items():
            self._records[place].add([results[task.name] for task in own], number)

    def _score(self, number: int, budget: int, parts: int, results: dict[str, Any]) -> Rounds:
        best = max(record.gain for record in self._records)
        rivals = [
            (record, lie)
            for record in self._records
            for lie in (record.lie, record.merger)
            if lie is not None and record.gain > max(best / 2, 0.0)
        ]
        if not (rivals and (draws := budget // parts // (len(rivals) + 1))):
            return
        key, lies = (*self.key, "score", self.party.label), [lie for _, lie in rivals]
        cost = (len(lies) + 1) * draws
        tasks = [job(self._side, (*key, i), cost, Arena.gains, lies, draws) for i in range(parts)]
        yield tasks
        gains = np.mean([results[task.name] for task in tasks], axis=0)
        for place in np.argsort(gains):  # so that each learner ends with its best
            record, record.lie = rivals[place]
            record.gain, record.scored_in = float(gains[place]), number
        self._ranking()[0].auctions += sum(task.cost for task in tasks)

    def _weight(self, record: _Record) -> float:
        """Skip a learner that applies only to other seats. One that applies to none was asked for
        by name, and so is run."""
        weight = budget_weight(record.learner, self._side)
        return weight or float(self._is_training or not is_of_use(record.learner, self._side))

    def _prospects(self, record: _Record, floor: float) -> float:
        """Return its weight: less if it is well behind, or has little use for more draws."""
        best = max(each.gain for each in self._records)
        closeness = (max(record.gain, 0.0) / best) ** 4 if best > 0 else 1.0
        return max(closeness, floor) * self._weight(record) ** 0.5

    def _ranking(self) -> list[_Record]:
        """Those that were scored last come first, since their scores rest on more draws."""
        return sorted(self._records, key=lambda record: (-record.scored_in, -max(record.gain, 0.0)))
