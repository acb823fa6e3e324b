"""Mean outcomes that can be set side by side: of two rules, or of two logs that might have been.

Tasks with the same key meet the same types, so that their differences carry little noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rlamech.core.arrays import Floats
from rlamech.core.game import State
from rlamech.core.market import Market
from rlamech.core.randomness import Key, stream
from rlamech.core.seat import Strategies
from rlamech.experiments.auditing.judging.judge import run_auctions
from rlamech.experiments.auditing.judging.splitting import Batches, MeasurementTask
from rlamech.experiments.auditing.judging.statistics import RISK
from rlamech.experiments.running.work import Simulation

# Utility is that of all bidders together. Units are counted only in procurement.
OUTCOMES = ("revenue", "welfare", "utility", "bought")
RESAMPLES, _RESAMPLING_TASKS = 64, 4
_MOST_RESAMPLED = 2**15  # auctions, for each resampled log


@dataclass(frozen=True, eq=False)
class MeansTask(MeasurementTask):
    strategies: Strategies

    @property
    def cost(self) -> int:
        return self.batches.draws

    def run(self, simulation: Simulation) -> Floats:
        """Return (batches, outcomes)."""
        market, means = simulation.market, []
        for _, (end,), settled in run_auctions(
            simulation, self.batches.type_draws(), self.strategies
        ):
            values, payments, utilities = np.sum([own for (own,) in settled.values()], axis=0)
            bought = _units(end) if market.is_procurement else 0.0
            means.append([payments.mean(), values.mean(), utilities.mean(), bought])
        return np.array(means)


def _units(end: State) -> float:
    """Return the mean number allocated. Over rounds, each allocation is followed by its payment."""
    market = end.market
    tables = np.array([allocation for allocation, _ in end.outcomes(range(market.bidders))])
    by_round = tables.reshape(*tables.shape[:2], len(market.game.weights), -1)
    return float(by_round[..., : market.valuation.items].sum() / end.batch.count)


@dataclass(frozen=True, eq=False)
class BootstrapTask:
    """The same auctions, among bidders whose values are recovered from resamples of their log."""

    means: MeansTask
    resamples: range

    @property
    def name(self) -> str:
        return f"{self.means.name}-resamples-{self.resamples.start}"

    @property
    def cost(self) -> int:
        return self.means.cost * len(self.resamples)

    def run(self, simulation: Simulation) -> Floats:
        """Return (resamples, outcomes)."""
        seed = self.means.batches.key[0]
        markets = (simulation.market.resampled(stream(seed, "log", i)) for i in self.resamples)
        return np.array([self.means.run(Simulation.in_process(own)).mean(0) for own in markets])


def bootstrap_tasks(
    market: Market, key: Key, budget: int, strategies: Strategies, size: int | None = None
) -> list[BootstrapTask]:
    """Return none, unless values are recovered. `size` is that of a batch."""
    if market.log is None or not market.log.estimates or not budget:
        return []
    draws = int(np.clip(budget // RESAMPLES, 1, _MOST_RESAMPLED))
    size = min(size or market.batch_size, draws)
    means, each = (
        MeansTask(Batches(key, draws // size * size, size), strategies),
        RESAMPLES // _RESAMPLING_TASKS,
    )
    return [BootstrapTask(means, range(at, at + each)) for at in range(0, RESAMPLES, each)]


def bootstrap_reach(results: Sequence[Floats]) -> Floats:
    """Return half the width of a 95% interval for each outcome, from those of its resamples."""
    if not len(results):
        return np.zeros(len(OUTCOMES))
    return stdtrit(RESAMPLES - 1, 1 - RISK / 2) * np.vstack(results).std(axis=0, ddof=1)
