"""The tasks of an ex-post audit.

No strategy can be frozen here, since the best lie depends on the rivals' bids. What is frozen is
the search. It runs in each fresh profile, on draws of its own, and the lie that it returns is then
told by the real bidders, on other draws.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.arena import Meter
from rlamech.agents.bidder import Deviation, TypeDraw
from rlamech.agents.search.informed import (
    LEAST_TRIES,
    MOST_REPEATS,
    Effort,
    Trials,
    best_lies,
    fresh_gains,
    profiles_at_once,
    repeats_at_random,
    repeats_needed,
    thorough_tries,
)
from rlamech.agents.search.worst_profile import ProfileLies, find_worst_profile, simplified
from rlamech.core.arrays import Floats
from rlamech.core.market import Market, split
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies
from rlamech.deviations.party import Party
from rlamech.deviations.party_market import PartyMarket
from rlamech.deviations.profiles import KnownBids, Profiles
from rlamech.experiments.auditing.judging.judge import Findings, LieTask, on_rung
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.running.work import KeyedTask, Simulation

_PROBED = 512  # profiles, for the luck of the mechanism
_CHECKS = 16  # runs of a profile, to see whether chance has a say in it


@dataclass(frozen=True, eq=False)
class _PartyTask(KeyedTask):
    party: Party
    strategies: Strategies

    def market(self, simulation: Simulation) -> PartyMarket:
        return PartyMarket.of(simulation.market, self.party, self.strategies)


@dataclass(frozen=True, eq=False)
class TrialSearchTask(_PartyTask):
    """The repeats that a try needs, and the mean gain of a brief search."""

    cost: int

    def run(self, simulation: Simulation) -> tuple[int, float]:
        market, rng = self.market(simulation), stream(*self.key)
        probed = Profiles.draw(market, max(min(self.cost // 8, _PROBED), 1), rng)
        repeats = repeats_at_random(KnownBids(market, probed), rng)
        left = self.cost - 4 * len(probed)
        tries = max(min(thorough_tries(market.seat.rank) // 4, left // (64 * repeats)), LEAST_TRIES)
        effort = Effort(tries, repeats)
        count = min(left // (effort.auctions + 2 * repeats), profiles_at_once(market, effort))
        if not count:
            return repeats, 0.0
        known = KnownBids(market, Profiles.draw(market, count, rng))
        lies, gains = best_lies(known, effort, rng)
        again = fresh_gains(known, lies, repeats, rng)
        needed = max(repeats, repeats_needed(gains, again, repeats))
        return needed, float(np.maximum(gains, 0).mean())


class _RepeatedLieTask(LieTask):
    """It also tallies the mean gain of each profile."""

    def _findings(
        self,
        market: Market,
        type_draw: TypeDraw,
        draws: dict[str, Floats],
        largest: dict[str, float],
    ) -> Findings:
        assert self.deviation.profiles is not None
        findings, count = (
            super()._findings(market, type_draw, draws, largest),
            len(self.deviation.profiles),
        )
        for rung in range(len(self.caps)):
            means = draws[on_rung("gain", rung)].reshape(count, -1).mean(axis=1)
            findings.tallies[on_rung("profile", rung)] = Tally.of(means)
        return findings


@dataclass(frozen=True, eq=False)
class ProfilesTask(_PartyTask):
    """Search `count` fresh profiles, and judge the lie of each `judged` times."""

    count: int
    effort: Effort
    judged: int
    caps: Sequence[float]
    rounding: float
    hint: Floats | None = None  # the worst profile's lie, which each profile tries

    @property
    def cost(self) -> int:
        return self.count * (self.effort.auctions + 2 * self.judged)

    def run(self, simulation: Simulation) -> Findings:
        market, findings = self.market(simulation), Findings.none()
        if call_size := market.call_size:  # no call may span two profiles
            call_size = math.gcd(self.judged, 1 << (call_size.bit_length() - 1))
            simulation = replace(simulation, market=replace(market.real, call_size=call_size))
        step = max(market.batch_size // self.judged, 1)
        for part, count in enumerate(split(self.count, profiles_at_once(market, self.effort))):
            profiles = Profiles.draw(market, count, stream(*self.key, "profiles", part))
            rng = stream(*self.key, "search", part)
            lies, gains = best_lies(KnownBids(market, profiles), self.effort, rng, hint=self.hint)
            order = rng.permutation(count)  # code that seeds itself repeats the luck of each row
            for start in range(0, count, step):
                rows = order[start : start + step]
                cases = ProfileLies(profiles, lies)[rows]
                draws = len(cases) * self.judged
                batches = Batches((*self.key, "judge", part, start), draws, draws)
                told = cases.deviation(self.party, gains[rows] > self.rounding)
                findings += _RepeatedLieTask(batches, self.strategies, told, self.caps).run(
                    simulation
                )
        return findings


@dataclass(frozen=True, eq=False)
class ProfileCase:
    """One profile and lie. Where no chance was seen in it, `outcomes` has the party's payment and
    utility, first with the truth and then with the lie."""

    case: ProfileLies
    outcomes: Floats | None


@dataclass(frozen=True, eq=False)
class WorstProfile:
    worst: ProfileCase
    simplest: ProfileCase
    gain: float  # on the draws that chose it
    auctions: int

    def deviation(self, party: Party) -> Deviation:
        return self.worst.case.deviation(party)


@dataclass(frozen=True, eq=False)
class WorstProfileTask(_PartyTask):
    effort: Effort
    cost: int
    rounding: float

    def run(self, simulation: Simulation) -> WorstProfile:
        market, rng = self.market(simulation), stream(*self.key)
        meter = Meter(market.mechanism, self.cost)
        market, checks = replace(market, mechanism=meter), min(_CHECKS, self.cost // 40)
        tidying = min(self.cost // 10, 4_096 * MOST_REPEATS)
        searching = self.cost - tidying - 4 * checks
        worst, gain = find_worst_profile(market, self.effort, searching, rng)
        if gain <= self.rounding:
            unproved = ProfileCase(worst, None)
            return WorstProfile(unproved, unproved, 0.0, meter.spent)
        simplest = simplified(market, worst, self.effort.repeats, tidying, rng)
        cases = [
            ProfileCase(each, _outcomes(market, each, checks, rng)) for each in (worst, simplest)
        ]
        return WorstProfile(cases[0], cases[1], gain, meter.spent)


def _outcomes(
    market: PartyMarket, case: ProfileLies, checks: int, rng: np.random.Generator
) -> Floats | None:
    if checks < _CHECKS:
        return None
    trials = Trials(KnownBids(market, case.profiles), np.arange(1), checks, rng)
    runs = np.hstack(
        [part for each in (trials.truth, trials.settle(case.lies)) for part in each[1:]]
    )
    return runs[0] if np.allclose(runs, runs[0], rtol=1e-5, atol=0) else None
