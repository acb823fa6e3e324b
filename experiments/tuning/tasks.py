"""The pieces of a tuning run. Each carries its own markets, and takes its draws from the seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.experiments.auditing.audit import audit
from rlamech.experiments.auditing.budget import alike_seats
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.tuning.lies import deep_gains, quick_gains
from rlamech.experiments.tuning.pricing import Play
from rlamech.experiments.tuning.trials import Estimate, Pricing
from rlamech.robustness.composition import takes_cushion
from rlamech.scenario.description import Scenario

Gains = list[Floats]  # for each audited seat, the gain of each user


def pooled_regret(folds: Sequence[Gains]) -> Estimate:
    """Return mean regret in the worst seat, over the users of all folds."""
    tallies = [Tally.of(np.concatenate(parts)) for parts in zip(*folds, strict=True)]
    estimates = [Estimate.of(max(tally.mean, 0.0), tally.standard_error) for tally in tallies]
    return Estimate(max(each.value for each in estimates), max(each.bound for each in estimates))


def limited_regret(audited: dict[str, Any], may_recognise: bool) -> dict[str, Any]:
    """Return the interval that a limit on regret is about. Its bounds are for new users."""
    mean = audited["regret"]["mean"]
    interval = audited["new_users"]["mean_regret"] if audited["new_users"] else mean
    return interval | {"estimate": mean["estimate"]} if may_recognise else interval


def _gains(
    market: Market, fold: int, auctions: int, seed: int, is_deep: bool, infers: bool = False
) -> Gains:
    seats = [group[0] for group in alike_seats(market, {})]
    search = partial(deep_gains, infers=infers) if is_deep else quick_gains
    each = auctions // len(seats)
    return [search(market, s, each, stream(seed, "tuning lies", fold, s, is_deep)) for s in seats]


@dataclass(frozen=True, eq=False)
class Survey:
    pricings: list[tuple[Pricing, Estimate]]  # each with its regret, by a quick search
    far: float  # a radius that would exclude few bidders


@dataclass(frozen=True, eq=False)
class SurveyTask:
    """Price one set of rules for each (cushion's share, IR limit), and look briefly for lies."""

    name: str
    folds: Sequence[Market]
    aims: Sequence[tuple[float, float]]
    play_auctions: int
    search_auctions: int
    seed: int
    welfare: float = 0.0  # the least efficiency

    @property
    def cost(self) -> int:
        return self.play_auctions + len(self.aims) * self.search_auctions

    def run(self, simulation: None) -> Survey:
        play = Play.simulate(self.folds, self.play_auctions, self.seed)
        may_cushion = all(takes_cushion(f.setting, f.mechanism, f.mapping) for f in self.folds)
        pricings = dict.fromkeys(
            play.priced(0.0, 0.0)
            if limit >= 1
            else play.best_pricing(share if may_cushion else 0.0, limit, self.welfare)
            for share, limit in self.aims
        )
        return Survey([(pricing, self._regret(pricing)) for pricing in pricings], play.far)

    def _regret(self, pricing: Pricing) -> Estimate:
        each = self.search_auctions // len(self.folds)
        markets = [pricing.applied_to(fold) for fold in self.folds]
        return pooled_regret(
            [_gains(market, fold, each, self.seed, False) for fold, market in enumerate(markets)]
        )


@dataclass(frozen=True, eq=False)
class DeepTask:
    name: str
    market: Market
    fold: int
    cost: int
    seed: int
    may_recognise: bool

    def run(self, simulation: None) -> Gains:
        return _gains(self.market, self.fold, self.cost, self.seed, True, self.may_recognise)


@dataclass(frozen=True, eq=False)
class RehearsalTask:
    """The mean regret that a whole audit finds on one validation fold."""

    name: str
    scenario: Scenario
    budget: int | None
    cost: int
    seed: int
    may_recognise: bool

    def run(self, simulation: None) -> float:
        audited = audit(self.scenario, self.seed, self.budget).to_dict()
        return limited_regret(audited, self.may_recognise)["estimate"]
