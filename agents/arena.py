"""Where a learner practises: her own simulation of the auction, with a budget.

She knows the rules and the distribution of her opponents, so she can simulate them. She is shown
her own types, questions and utilities, and never an opponent's type or the seller's draws. None
of these draws is used to judge what she finds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from rlamech.agents.search.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.bidder_view import BidderView
from rlamech.core.errors import InputError
from rlamech.core.interview import InterviewView
from rlamech.core.joint import SignalRegion
from rlamech.core.market import Market
from rlamech.core.mechanism import Mechanism, Memo, Outcome, PackageMechanism
from rlamech.core.randomness import draw_seed, spread_uniforms
from rlamech.core.seat import Situation, Strategies, Strategy
from rlamech.envs.vector import MisreportVectorEnv


class Learner(Protocol):
    """A search for a profitable lie: anything with a `name` and a method `learn`.

    Examples:
        >>> from rlamech.agents import Shade
        >>> from rlamech.experiments import audit
        >>> class Guess:
        ...     name = "guess"
        ...     def learn(self, arena, start):
        ...         return Shade(0.5)
        >>> round(audit("first_price", budget=200_000, learners=[Guess()]).mean_regret.estimate, 2)
        0.08
    """

    name: str

    def learn(self, arena: "Arena", start: Strategy | None) -> Strategy:
        """Spend at most `arena.remaining` auctions, and return the best strategy found.

        `start` is what this learner returned before, if the audit has given it more budget.
        """


class Meter(Mechanism):
    """Counts the auctions that a search runs, and holds it to its budget."""

    def __init__(self, mechanism: Mechanism, budget: int) -> None:
        self.mechanism, self.budget, self.spent = mechanism, budget, 0
        self.auction_seconds = mechanism.auction_seconds

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        return self.in_calls(bids, rng, None)

    def in_calls(self, bids: Floats, rng: np.random.Generator, size: int | None) -> Outcome:
        self.charge(len(bids))
        return self.mechanism.in_calls(bids, rng, size)

    def for_seat(self, seat: int, bids: Floats, rng: np.random.Generator, memo: Memo) -> Outcome:
        self.charge(len(bids))
        return self.mechanism.for_seat(seat, bids, rng, memo)

    def charge(self, auctions: int) -> None:
        if self.spent + auctions > self.budget:
            raise InputError(
                f"a learner asked for {auctions:,} auctions with {self.budget - self.spent:,} "
                "left. Check arena.remaining, and count the truth as well as each lie."
            )
        self.spent += auctions

    @property
    def by_packages(self) -> PackageMechanism | None:
        """Whoever runs it so must `charge` for that."""
        return self.mechanism.by_packages

    def distinct_bids(self, seat: int) -> Floats | None:
        return self.mechanism.distinct_bids(seat)


class Arena:
    """A learner's own simulation of the auction, with a budget. The audit makes these.

    Args:
        market: the assembled auction.
        seat: hers.
        strategies: how the bidders play, by seat.
        budget: the auctions that she may run.
        rng: the generator that she should draw from, as `arena.rng`.

    Examples:
        >>> from rlamech.agents import Shade
        >>> from rlamech.experiments import train
        >>> class Scan:
        ...     name = "scan"
        ...     def learn(self, arena, start):
        ...         lies = [Shade(0.1), Shade(0.5), Shade(0.9)]
        ...         return lies[arena.gains(lies, arena.remaining // 4).argmax()]
        >>> train("first_price", budget=50_000, learner=Scan()).policy.strategy
        Shade(factor=0.5)
    """

    def __init__(
        self,
        market: Market,
        seat: int,
        strategies: Strategies,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        self._meter = Meter(market.mechanism, budget)
        self.market = replace(market, mechanism=self._meter)
        self.index, self.seat, self.strategies, self.rng = seat, market.seats[seat], strategies, rng
        self.curve: list[tuple[int, float]] = []

    @property
    def spent(self) -> int:
        return self._meter.spent

    @property
    def remaining(self) -> int:
        """Auctions left. The truth and each lie on the same draw count one each."""
        return self._meter.budget - self._meter.spent

    def log(self, gain: float) -> None:
        """Add a point to the learning curve."""
        self.curve.append((self.spent, float(gain)))

    def env(self, num_envs: int, **options: Any) -> MisreportVectorEnv:
        """`rlamech/Misreport-v0` for this seat, batched and seeded.

        A step costs 2 * num_envs. Copies share the truth, so with them it is less.
        """
        self.market.require_fixed_questions(
            "every built-in learner but tilt and aim, and arena.env,"
        )
        env = MisreportVectorEnv(
            num_envs, scenario=self.market, seat=self.index, opponents=self.strategies, **options
        )
        env.np_random = np.random.default_rng(draw_seed(self.rng))
        return env

    def gains(self, strategies: Sequence[Strategy], count: int) -> Floats:
        """Each strategy's mean gain on the same `count` draws; costs (len + 1) * count."""
        totals = np.zeros(len(strategies))
        for batch in self.market.batches(count):
            view = self.interviews(batch) if self.market.is_adaptive else self.view(batch)
            totals -= self.utility_of(view, None).sum()
            totals += [self.utility_of(view, strategy).sum() for strategy in strategies]
        return totals / count

    def utility_of(self, view: BidderView | InterviewView, lie: Strategy | None) -> Floats:
        if isinstance(view, InterviewView) and self.market.asks_bundles:  # those pass the meter by
            self._meter.charge(len(view))
        return view.utility_of(lie)

    def interviews(self, count: int) -> InterviewView:
        return InterviewView.draw(self.market, self.index, count, self.rng, self.strategies)

    def situations(self, count: int) -> Situation:
        """A batch of her own types and questions. It runs no auction, and costs nothing."""
        return self.situation_of(self.own_type_params(count))

    def own_type_params(self, count: int) -> Floats:
        distribution = self.seat.distribution
        return distribution.draw(spread_uniforms(self.rng, count, distribution.uniform_count))

    def situation_of(self, type_params: Floats) -> Situation:
        rows = self.seat.protocol.ask(
            self.rng.random((len(type_params), self.seat.protocol.uniform_count))
        )
        truthful = self.seat.situation(type_params, rows, self.rng)
        return truthful.after(self.strategies.get(self.index))

    @cached_property
    def typical(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of her reports, if she does not deviate."""
        reports = self.situations(512).report
        return reports.mean(axis=0), np.maximum(reports.std(axis=0), 0.02 * self.region.core.scale)

    @cached_property
    def region(self) -> Region:
        return Region.of(self.seat)

    def view(
        self, count: int, spread: bool = True, within: SignalRegion | None = None
    ) -> BidderView:
        """Spread rows are even as a whole, but not within every n-th row."""
        self.market.require_fixed_questions("every built-in learner but tilt and aim")
        return BidderView.draw(
            self.market, self.index, count, self.rng, self.strategies, spread=spread, within=within
        )

    def views(self, draws: int) -> Iterator[BidderView]:
        """Nearly `draws` in all, in batches of a power of two, which spread most evenly."""
        while draws:
            count = 1 << (min(draws, self.market.batch_size, 4_096).bit_length() - 1)
            yield self.view(count)
            draws = draws - count if draws - count >= count / 4 else 0

    def report_gains(
        self, view: BidderView, situation: Situation, count: int, lies: Callable[[slice], Floats]
    ) -> Floats:
        """The gain (count, len(view)) of `count` ways to change her latent reports.

        `lies(part)` gives some of them, shaped (lies, len(view), k). This goes straight to the
        reports that imitation would yield, so it is a guide and no measurement.
        """
        baseline = view.utility(view.baseline_reports(situation))
        gains = np.empty((count, len(view)))
        for part, tiled in view.for_each(count):
            reports = self.seat.reachable(lies(part).reshape(len(tiled), -1))
            gains[part] = tiled.utility(reports).reshape(-1, len(view)) - baseline
        return gains
