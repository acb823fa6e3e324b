"""Mean regret ex post: each fresh profile is searched by itself, and its best lie is judged.

No strategy can be frozen here, since the best lie depends on the rivals' bids. What is frozen is
the search. It runs in each fresh profile, on draws of its own, and the lie that it returns is then
told by the real bidders, on other draws.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case
from rlamech.agents.search.informed import (
    LEAST_TRIES,
    Effort,
    best_lies,
    fresh_gains,
    profiles_at_once,
    repeats_at_random,
    repeats_needed,
    thorough_tries,
)
from rlamech.agents.worst_case.by_profile import ProfileLies
from rlamech.core.arrays import Floats
from rlamech.core.market import Market, split
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.party import Party
from rlamech.deviations.profiles import Profiles, known_profiles, point_size
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import SeatBudget
from rlamech.experiments.auditing.job import job
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.judge import Findings, LieTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.results.figures import LearnerRow
from rlamech.experiments.running.work import Rounds, Simulation

_PROBED = 512  # profiles, for the luck of the mechanism
_TASKS = 16
_ENOUGH_PROFILES, _MANY_PROFILES = 4_000, 100_000
_JUDGING = 0.06  # auctions with the lie, for each one of the search


class ProfileSearch:
    """It stands where a `Portfolio` does in an interim audit."""

    name = "profiles"

    def __init__(self, inference: Inference, key: Key, side: Side, budget: SeatBudget) -> None:
        self.inference, self.key, self.side, self.budget = inference, key, side, budget

    def rounds(self, results: dict[str, Any]) -> Rounds:
        """A brief search shows how much luck the mechanism has."""
        side, budget = self.side, int(self.budget.first_search / self.budget.pieces)
        if self.budget.judge_mean:  # or else it only compares rings
            budget //= 16
        key = (*self.key, "trial", side.party.label)
        trial = job(side, key, budget, _brief_search)
        yield [trial]
        repeats, self._gain = results[trial.name]
        whole = self.budget.first_search + self.budget.second_search + self.budget.judge_mean
        self._searched, self._left = budget, whole - budget
        self.effort = Effort(self._tries(self._left / repeats), repeats, self.inference.rounding)

    def _tries(self, affordable: float) -> int:
        """A small budget cuts the search of each profile short, before it leaves too few."""
        rank, tries = point_size(self.side), affordable / (1 + 2 * _JUDGING)
        thorough = thorough_tries(rank)
        wanted = thorough * max(tries / thorough / _MANY_PROFILES, 1) ** 0.5
        least = min(12 * rank + 12, max(tries // 100, LEAST_TRIES))
        return int(min(max(tries / _ENOUGH_PROFILES, least), wanted))

    def lies(self) -> list[Strategy]:
        return []

    def choice(self) -> tuple[str | None, Strategy, float]:
        return self.name, Truthful(), self._gain

    def judging_tasks(self, key: Key, worst: Case) -> list["ProfilesTask"]:
        side, effort = self.side, self.effort
        judged = 1 << round(math.log2(max(_JUDGING * effort.auctions, 1)))
        judged = min(judged, 1 << (side.real.batch_size.bit_length() - 1))
        profiles = self._left // (effort.auctions + 2 * judged)
        counts = split(profiles, max(math.ceil(profiles / (_TASKS * self.budget.pieces)), 1))
        self._searched += profiles * effort.auctions
        caps, hint = self.inference.caps, worst.point if worst.gain > 0 else None
        return [
            ProfilesTask((*key, i), side.party, side.strategies, count, effort, judged, caps, hint)
            for i, count in enumerate(counts)
        ]

    def summary(self) -> list[LearnerRow]:
        return [
            LearnerRow(
                bidder=self.side.party.behind[0],
                party=self.side.party.stored,
                name=self.name,
                auctions=self._searched,
                gain=self._gain,
                chosen=self._gain > self.inference.rounding,
                curve=[],
            )
        ]


def _brief_search(arena: Arena) -> tuple[int, float]:
    """Return the repeats that a try needs, and the mean gain of a brief search."""
    side, rng = arena.side, arena.rng
    probed = Profiles.draw(side, max(min(arena.budget // 8, _PROBED), 1), rng)
    repeats = repeats_at_random(known_profiles(side, probed), rng)
    left = arena.budget - 4 * len(probed)
    tries = max(min(thorough_tries(point_size(side)) // 4, left // (64 * repeats)), LEAST_TRIES)
    effort = Effort(tries, repeats)
    count = min(left // (effort.auctions + 2 * repeats), profiles_at_once(side, effort))
    if not count:
        return repeats, 0.0
    known = known_profiles(side, Profiles.draw(side, count, rng))
    lies, gains = best_lies(known, effort, rng)
    again = fresh_gains(known, lies, repeats, rng)
    needed = max(repeats, repeats_needed(gains, again, repeats))
    return needed, float(np.maximum(gains, 0).mean())


@dataclass(frozen=True, eq=False)
class ProfilesTask:
    """Search `count` fresh profiles, and judge the lie of each `judged` times."""

    key: Key
    party: Party
    strategies: Strategies
    count: int
    effort: Effort
    judged: int
    caps: Sequence[float]
    hint: Floats | None = None  # the worst profile's lie, which each profile tries

    @property
    def name(self) -> str:
        return "-".join(map(str, self.key[1:]))

    @property
    def cost(self) -> int:
        return self.count * (self.effort.auctions + 2 * self.judged)

    def logged_auctions(self, market: Market) -> float:
        return market.joint.listed_auctions if market.joint else math.inf

    def run(self, simulation: Simulation) -> Findings:
        side, findings = Side.of(simulation.market, self.party, self.strategies), Findings.none()
        if call_size := side.market.call_size:  # no call may span two profiles
            call_size = math.gcd(self.judged, 1 << (call_size.bit_length() - 1))
            simulation = replace(simulation, market=replace(side.real, call_size=call_size))
        step = max(side.market.batch_size // self.judged, 1)
        for part, count in enumerate(split(self.count, profiles_at_once(side, self.effort))):
            profiles = Profiles.draw(side, count, stream(*self.key, "profiles", part))
            rng = stream(*self.key, "search", part)
            lies, gains = best_lies(
                known_profiles(side, profiles), self.effort, rng, hint=self.hint
            )
            order = rng.permutation(count)  # code that seeds itself repeats the luck of each row
            for start in range(0, count, step):
                rows = order[start : start + step]
                cases = ProfileLies(profiles, lies)[rows]
                draws = len(cases) * self.judged
                batches = Batches((*self.key, "judge", part, start), draws, draws)
                told = cases.deviation(side, gains[rows] > self.effort.rounding)
                task = LieTask(batches, self.strategies, told, self.caps, by_profile=True)
                findings += task.run(simulation)
        return findings
