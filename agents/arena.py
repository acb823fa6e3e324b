"""Where a learner practises: her own simulation of the auction, with a budget.

She knows the rules and the distribution of her opponents, so she can simulate them. She is shown
her own types, questions and utilities, and never an opponent's type or the seller's draws. None
of these draws is used to judge what she finds.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.agents.region import Region
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed, spread_uniforms
from rlamech.core.seat import Situation, Strategies, Strategy
from rlamech.deviations.bidder_view import BidderView, draw_view
from rlamech.deviations.party import Party
from rlamech.deviations.side import Meter, Side
from rlamech.deviations.view import View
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


class Arena:
    """A learner's own simulation of the auction, with a budget. The audit makes these.

    Args:
        market: the assembled auction.
        seat: hers, or a party that learns as one.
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
        seat: int | Party,
        strategies: Strategies,
        budget: int,
        rng: np.random.Generator,
    ) -> None:
        self.budget, self._meter = budget, Meter(budget)
        self.side = replace(Side.of(market, seat, strategies), meter=self._meter)
        self.market, self.seat, self.rng = self.side.market, self.side.seat, rng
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

        A batch of episodes costs 2 * num_envs. Copies share the truth, so with them it is less.
        """
        env = MisreportVectorEnv(num_envs, scenario=self.side, **options)
        env.np_random = np.random.default_rng(draw_seed(self.rng))
        return env

    def gains(self, strategies: Sequence[Strategy], count: int) -> Floats:
        """Each strategy's mean gain on the same `count` draws; costs (len + 1) * count."""
        totals = np.zeros(len(strategies))
        for batch in self.market.batches(count):
            view = self.any_view(batch, spread=True)
            totals -= view.utility_of(None).sum()
            totals += [view.utility_of(strategy).sum() for strategy in strategies]
        return totals / count

    def gains_by_auction(self, lies: Sequence[Strategy], count: int) -> tuple[Floats, Floats]:
        """Return her types in `count` independent auctions, and the gain of each lie in each."""
        type_params, gains = [], []
        for view in map(self.any_view, self.market.batches(count)):
            baseline = view.utility_of(None)
            type_params.append(view.type_params.copy())
            gains.append([view.utility_of(lie) - baseline for lie in lies])
        return np.vstack(type_params), np.hstack(gains)

    def situations(self, count: int) -> Situation:
        """Draw her own types and opening questions. That runs no auction, and costs nothing."""
        return self.situation_of(self.own_type_params(count))

    def own_type_params(self, count: int) -> Floats:
        distribution = self.seat.distribution
        return distribution.draw(spread_uniforms(self.rng, count, distribution.uniform_count))

    def situation_of(self, type_params: Floats) -> Situation:
        return self.side.situation(type_params, self.rng)

    @cached_property
    def typical(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of her reports, if she does not deviate."""
        reports = self.situations(512).report
        return reports.mean(axis=0), np.maximum(reports.std(axis=0), 0.02 * self.region.core.scale)

    @cached_property
    def region(self) -> Region:
        return Region.of(self.seat)

    def any_view(self, count: int, spread: bool = False) -> View:
        """Draw auctions in which to try strategies."""
        return draw_view(self.side, count, self.rng, spread)

    def view(self, count: int, spread: bool = True) -> BidderView:
        """Draw auctions in which to try reports.

        Spread rows are even as a whole, but not within every n-th row.
        """
        return BidderView.draw(self.side, count, self.rng, spread=spread)

    def another(self, budget: int, rng: np.random.Generator) -> "Arena":
        return Arena(self.side.real, self.side.party, self.side.strategies, budget, rng)

    def in_one_round(self) -> "Arena":
        """Return an arena for one sealed round of this game, which spends the same budget."""
        side = self.side.in_one_round()
        arena = Arena(side.real, side.party, side.strategies, self.budget, self.rng)
        arena.side, arena._meter = replace(arena.side, meter=self._meter), self._meter
        return arena

    @contextmanager
    def telling(self, lie: Strategy) -> Iterator[None]:
        """Until the block ends, `lie` gives her usual answers, and gains are over it."""
        side, self.side = self.side, replace(self.side, start=lie)
        yield
        self.side = side

    @contextmanager
    def holding(self, deviation: Deviation, auctions: int) -> Iterator[None]:
        """Until the block ends, draw only those who tell this lie, and at most so many auctions."""
        side = self.side
        self.side = replace(side, held_type=deviation.type_params, held_region=deviation.region)
        with self.keeping(self.remaining - auctions):
            yield
        self.side = side

    @contextmanager
    def keeping(self, auctions: int) -> Iterator[None]:
        """Put so many auctions aside until the block ends."""
        self._meter.budget -= auctions
        yield
        self._meter.budget += auctions

    def views(self, draws: int) -> Iterator[BidderView]:
        """Nearly `draws` in all, in batches of a power of two, which spread most evenly."""
        while draws:
            count = 1 << (min(draws, self.market.batch_size, 4_096).bit_length() - 1)
            yield self.view(count)
            draws = draws - count if draws - count >= count / 4 else 0

    def mean_report_gains(
        self, draws: int, count: int, lies: Callable[[Situation, slice], Floats]
    ) -> Floats:
        """Return the means of `report_gains` over so many fresh `draws`."""
        totals = np.zeros(count)
        for view in map(self.view, self.market.batches(draws)):
            situation = view.situation()
            gains = self.report_gains(view, situation, count, partial(lies, situation))
            totals += gains.sum(axis=1)
        return totals / draws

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
