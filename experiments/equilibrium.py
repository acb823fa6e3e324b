"""Look for an equilibrium by self-play, and measure how near the result is to one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rlamech.agents.self_play import Curve, grid_size, learn_together, solve
from rlamech.core.box import Box
from rlamech.core.market import Market
from rlamech.core.randomness import require_seed, stream
from rlamech.core.seat import Seat, Strategy
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.search.portfolio import thinned
from rlamech.experiments.results.result import AuditResult
from rlamech.experiments.training import as_policy, training_budget
from rlamech.scenario.description import Scenario, as_scenario, assemble
from rlamech.scenario.policies import Policy

TOLERANCE = 0.005  # of the range of a bidder's values
_LEAST_CHECK = 20_000  # auctions for one seat


def self_play(
    scenario: Scenario | str | Path, seed: int = 0, budget: int | None = None
) -> dict[int, Policy]:
    """Let all bidders learn at once. Pass the policies to `audit(strategies=...)` to check them.

    A small game is first solved on a grid. If that leaves too much regret, or the game does not
    suit it, the bidders follow their policy gradients. Of two results, the better is returned.

    Args:
        scenario: a Scenario, a file, or a built-in name.
        seed: it settles every number.
        budget: about how many auctions to simulate.

    Returns:
        A policy for each seat.

    Examples:
        >>> policies = self_play("first_price", budget=400_000)
        >>> audit("first_price", budget=100_000, strategies=policies).mean_regret.lower < 0.005
        True
    """
    scenario, seed = as_scenario(scenario), require_seed(seed)
    with threadpool_limits(1):
        market, rng = assemble(scenario).market, stream(seed, "self-play")
        auctions = training_budget(market, budget)
        check = auctions // 8
        size = grid_size(market, auctions // 4) * (check >= _LEAST_CHECK * market.bidders)
        if not size:
            return _policies(market, *learn_together(market, auctions, rng))
        on_grid = _policies(market, *solve(market, size, rng))
        first = Convergence.of(scenario, on_grid, seed + 1, check)
        if first.has_converged:
            return on_grid
        learned = _policies(market, *learn_together(market, auctions // 2, rng))
        second = Convergence.of(scenario, learned, seed + 1, check)
        return on_grid if first.excess <= second.excess else learned


def _policies(market: Market, strategies: list[Strategy], curve: Curve) -> dict[int, Policy]:
    return {
        seat: as_policy(market, strategy, "self-play", thinned(curve))
        for seat, strategy in enumerate(strategies)
    }


@dataclass(frozen=True)
class Convergence:
    """An audit of some play, and the seat in which it is furthest from an equilibrium."""

    result: AuditResult
    seat: int
    regret: float  # the most that any type in that seat was found to gain
    tolerance: float  # for that seat

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        policies: dict[int, Policy],
        seed: int,
        budget: int | None,
        **options: Any,
    ) -> "Convergence":
        market = assemble(scenario).market
        result = audit(scenario, seed, budget, strategies=policies, **options)
        ranges = {seat: _range_of_values(market, seat) for seat in set(market.seats)}
        seats = [
            cls(
                result,
                row.bidder,
                max(row.max.estimate, row.mean.estimate),
                TOLERANCE * ranges[market.seats[row.bidder]],
            )
            for row in result.figures.regret.by_bidder
        ]
        return max(seats, key=lambda each: each.excess)

    @property
    def excess(self) -> float:
        return self.regret / max(self.tolerance, 1e-300)

    @property
    def has_converged(self) -> bool:
        return self.regret <= self.tolerance


def _range_of_values(market: Market, seat: Seat) -> float:
    """What all the items are worth to a keen type, less what they are worth to a cool one."""
    sample = seat.distribution.types(seat.distribution.sample(stream(0, "range"), 4_096))
    if seat.archetypes is None and not seat.is_direct:  # no latent type stands for her values
        wholes = market.valuation.value(sample, np.ones((len(sample), market.valuation.items)))
        return float(np.ptp(np.quantile(wholes, (0.01, 0.99))) or np.abs(wholes).max())
    box = Box(*np.quantile(sample.latent, (0.01, 0.99), axis=0))
    box = box if seat.archetypes is None else box.image(seat.archetypes)
    return float(market.valuation.largest_value(box.width if box.width.any() else np.abs(box.high)))
