"""From measurements to intervals, under what has been learned about the mechanism.

A confidence bound needs independent draws, and a limit on what one draw can lose. For a built-in
mechanism both are known. For a user's, the checks say which draws are independent, and how large
a rare payment can be.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.agents.worst_case.by_region import affordable_draws
from rlamech.core.market import Market
from rlamech.core.randomness import Key
from rlamech.core.seat import Strategies, Strategy
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.judging.judge import EXPOSED, Findings, LieTask, under_cap
from rlamech.experiments.auditing.judging.play import PlayTask, has_full_information
from rlamech.experiments.auditing.judging.soundness import Soundness, Tail
from rlamech.experiments.auditing.judging.splitting import split_measurement
from rlamech.experiments.auditing.judging.stakes import stake_caps
from rlamech.experiments.auditing.judging.statistics import RISK, Tally
from rlamech.experiments.results.figures import Interval
from rlamech.io.records import are_storable


@dataclass(frozen=True, eq=False)
class Inference:
    market: Market
    caps: list[float]  # on a bidder's stake
    soundness: Soundness
    runs_user_code: bool  # as the mechanism, or as a strategy
    tails: Sequence[Tail] = ()
    threat: Threat = field(default_factory=Threat)
    rare_values: Sequence[Tail] = ()  # beyond the range of a user's draw
    declared_loss: float | None = None  # the most that any lie of this threat can lose

    @classmethod
    def of(
        cls,
        market: Market,
        soundness: Soundness,
        strategies: Sequence[Strategy],
        budget: int,
        threat: Threat,
    ) -> "Inference":
        """`budget` is the auctions for one seat. Smaller calls give narrower bounds and take
        longer, so both the size of calls and their number grow with its root."""
        if "call" in (soundness.mechanism.unit, soundness.strategies.unit):
            market = replace(market, call_size=max(math.isqrt(budget) // 16, 2))
        plays = [*strategies, *(seat.intended for seat in set(market.seats))]
        runs_user_code = market.mechanism.is_black_box or not are_storable(plays)
        loss = market.mechanism.largest_loss if threat.seats == 1 else None
        caps = stake_caps(market)
        return cls(market, caps, soundness, runs_user_code, threat=threat, declared_loss=loss)

    @property
    def rounding(self) -> float:
        return self.threat.seats * self.market.rounding * self.market.utility_span(self.caps[-1])

    def lie_tasks(
        self, key: Key, budget: int, strategies: Strategies, deviation: Deviation
    ) -> list[LieTask]:
        pieces = split_measurement(
            self.market, key, affordable_draws(budget // 2, deviation.region), self.runs_user_code
        )
        return [LieTask(batches, strategies, deviation, self.caps) for batches in pieces]

    def play_tasks(self, key: Key, budget: int, strategies: Strategies) -> list[PlayTask]:
        with_benchmark = not strategies and has_full_information(self.market)
        pieces = split_measurement(
            self.market, key, budget // (1 + with_benchmark), self.runs_user_code
        )
        return [PlayTask(batches, strategies, with_benchmark, self.caps[-1]) for batches in pieces]

    def regret(self, findings: Findings, risk: float) -> Interval:
        """What a lie shows of regret, which is never below 0, since she can keep to the truth."""
        if not findings.auctions:
            return Interval(0.0, 0.0, None)
        lower, name = max(self._lowers(findings, risk))
        estimate = findings.tallies["gain"].mean
        if lower > max(estimate, 0.0):  # it loses at high stakes, where she need not tell it
            estimate = findings.tallies[name].mean
        if not self.soundness.allows_proof:
            lower = 0.0
        return Interval(estimate if estimate > self.rounding else 0.0, max(lower, 0.0), None)

    def least_gain(self, findings: Findings, risk: float) -> float:
        """A lower bound on the gain of the lie just as it was told, at every stake that came."""
        largest = findings.largest
        if EXPOSED in findings.tallies:  # the risk is split, since either bound may be used
            if largest["exposure"] <= largest["exposure cap"]:
                return self._exposed_lower(findings, risk / 2)
            return self._lower(findings, 0, risk / 2)
        whole = [j for j, cap in enumerate(self.caps) if not j or largest["stake"] <= cap]
        return max(self._lower(findings, level, risk) for level in whole)

    def gain(self, findings: Findings, risk: float) -> Interval:
        """A two-sided interval for that gain, which may be negative. A rare gain that the draws
        have missed is bounded as a rare loss is, though no declaration limits it."""
        upper = -replace(self, declared_loss=None).least_gain(-findings, risk / 2)
        return Interval(findings.tallies["gain"].mean, self.least_gain(findings, risk / 2), upper)

    def foreseen(self, trial: Findings, auctions: int, risk: float, doubt: float) -> float:
        """Return the lower bound that so many `auctions` would give, if they went as a `trial` did,
        with a mean that is lower by `doubt` standard errors."""
        tallies = {}
        for name, tally in trial.tallies.items():
            count = max(tally.count * auctions // trial.auctions, 1)
            mean = tally.mean - doubt * tally.standard_error
            tallies[name] = replace(tally.resized(count), mean=mean, batches=1)
        return max(self._lowers(replace(trial, tallies=tallies, residuals={}), risk))[0]

    def least_provable(self, draws: int, risk: float) -> float:
        """A lie that gained this much on each of so many independent draws would just be proved."""
        levels = range(len(self.caps))
        gains = {under_cap("gain", level): np.zeros(draws) for level in levels}
        payments = {under_cap("payment", level): 0.0 for level in levels}
        steady = Findings.of(replace(self.market, call_size=None), draws, gains, None, **payments)
        return -max(self._lowers(steady, risk))[0]

    def is_plain_gain(self, findings: Findings) -> bool:
        """Whether a gain is beyond ordinary noise, though perhaps not proved."""
        if not findings.auctions:
            return False
        tally = findings.tallies["gain"]
        stake = min(self.caps[-1], self.market.value_spread or math.inf)
        unseen = 6 * self.threat.seats * self.market.utility_span(stake) / findings.auctions
        noise = 4 * findings.tallies.get("profile", tally).standard_error + unseen + self.rounding
        return tally.mean > noise

    def is_proved_loss(self, findings: Findings, name: str, risk: float) -> bool:
        """Whether a tally of losses has a mean above 0, whatever rare prize it has missed."""
        tally, cap, span = findings.tallies[name], self.caps[0], self.market.utility_span
        if tally.mean <= self.rounding or not self.soundness.allows_proof:
            return False
        money = min(cap, self.market.largest_value) + self.payment_spread(0.0, cap)
        tails = [*self.tails, *self._unknown_values]
        unseen = _unseen(tails, 1.0, 0.0, self.independent_draws(tally), risk / 2)
        lower = self._bet(findings, name, max(span(money), -tally.least), risk / 2)
        return lower > unseen * span(money) / money + self.rounding

    def amount(self, tally: Tally, *, is_money: bool) -> Interval:
        """A two-sided interval for revenue, which `is_money`, or for welfare."""
        reach = tally.reach_by_batches(RISK / 2) if self._doubts_independence else 0.0
        tally = self._independent(tally)
        plain = tally.interval()
        lower = min(plain.lower, tally.mean - reach)
        upper = max(plain.upper or 0, tally.mean + reach)
        if not any(utility.is_seller for utility in self.market.utilities):
            lower = max(lower, min(tally.least, 0.0))  # no amount is negative, unless one was seen
        if is_money:
            charges = [tail for tail in self.tails if tail.size > 0]
            subsidies = [tail for tail in self.tails if tail.size < 0]
            if declared := self._payment_range:
                subsidies = [Tail(min(declared[0], 0.0), np.empty(0))]
                charges = [Tail(max(declared[1], 0.0), np.empty(0))]
            upper += _unseen(charges, 1.0, tally.most, tally.count, RISK / 2)
            lower -= _unseen(subsidies, 1.0, -tally.least, tally.count, RISK / 2)
        return Interval(tally.mean, lower, upper)

    def unseen_tail(self, spread: float, draws: int, risk: float) -> float:
        """What the known tails could add to a mean of `draws` whose payments kept to `spread`."""
        return _unseen(self.tails, 1.0, spread, draws, risk)

    def unseen_value(self, draws: int, risk: float) -> float:
        """What the rare values that `draws` have all missed could add to a mean."""
        return _unseen(self.rare_values, 1.0, 0.0, draws, risk)

    def payment_spread(self, seen: float, cap: float) -> float:
        """As it is declared; or else no wider than the stakes, or than it was seen to be."""
        declared = self._payment_range
        return max(cap, seen) if declared is None else max(declared[1], 0) - min(declared[0], 0)

    def independent_draws(self, tally: Tally) -> int:
        return self._independent(tally).count

    def _lowers(self, findings: Findings, risk: float) -> list[tuple[float, str]]:
        """Return the bound under each cap, with the name of its tally. They hold together."""
        if EXPOSED in findings.tallies:
            return [(self._exposed_lower(findings, risk), EXPOSED)]
        levels = range(len(self.caps))
        return [(self._lower(findings, j, risk), under_cap("gain", j)) for j in levels]

    def _exposed_lower(self, findings: Findings, risk: float) -> float:
        cap = findings.largest["exposure cap"]
        return self._bet(findings, EXPOSED, cap, risk) - self.rounding

    def _lower(self, findings: Findings, level: int, risk: float) -> float:
        name, cap = under_cap("gain", level), self.caps[level]
        risk /= len(self.caps)
        seats, span = self.threat.seats, self.market.utility_span  # amounts are for each seat
        rounding = seats * self.market.rounding * span(cap)
        spread = self.payment_spread(findings.largest[under_cap("payment", level)] / seats, cap)
        money = min(cap, self.market.largest_value) + spread
        seen = findings.largest.get(under_cap("utility", level), 0.0)
        largest_loss = max(seats * span(money), span(seats * money), seen)
        profiles = findings.tallies.get(under_cap("profile", level))
        if (declared := self.declared_loss) is not None and declared < largest_loss:
            return self._bet(findings, name, declared + rounding, risk, profiles) - rounding
        risk /= 1 + bool(self.tails) + bool(self._unknown_values)
        draws, items = self.independent_draws(findings.tallies[name]), self.market.valuation.items
        unseen = _unseen(self.tails, cap / self.caps[-1], spread, draws, risk)
        unseen += _unseen(self._unknown_values, items, 0.0, draws, risk)
        lower = self._bet(findings, name, largest_loss, risk, profiles)
        return lower - seats * unseen * span(money) / money - rounding

    def _bet(
        self, findings: Findings, name: str, loss: float, risk: float, profiles: Tally | None = None
    ) -> float:
        """Return a lower bound on the mean of a tally whose draws lose at most `loss`."""
        tally = findings.tallies[name]
        residuals = None if self.soundness.unit == "place" else findings.residuals.get(name)
        lower = self._independent(tally).lower_bound(loss, risk, profiles, residuals)
        if self._doubts_independence:
            lower = min(lower, tally.mean - tally.reach_by_batches(risk))
        return lower

    @property
    def _payment_range(self) -> tuple[float, float] | None:
        """As it is declared for one auction, over all the rounds of an episode."""
        declared, length = self.market.mechanism.payment_range, self.market.game.weights.sum()
        return declared and (declared[0] * float(length), declared[1] * float(length))

    @property
    def _unknown_values(self) -> Sequence[Tail]:
        """Those that she could meet without knowing it, and so could lose by a lie."""
        return self.rare_values if self.market.has_signals else ()

    @property
    def _doubts_independence(self) -> bool:
        """A shared draw that the checks have missed would still show between batches."""
        return self.runs_user_code and self.market.call_size is None

    def _independent(self, tally: Tally) -> Tally:
        if self.soundness.unit != "place":
            return tally
        return tally.at_most(min(tally.count // tally.batches, self.market.largest_call))


def _unseen(tails: Sequence[Tail], scale: float, seen: float, draws: int, risk: float) -> float:
    """A tail that `draws` have all missed has a chance of at most ln(1/risk) / draws."""
    missed = math.log(1 / risk) / draws
    excesses = [max(abs(t.size) * scale - max(seen, 0), 0.0) * min(t.chance, missed) for t in tails]
    return max(excesses, default=0.0)
