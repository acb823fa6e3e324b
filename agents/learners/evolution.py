"""CMA-ES over affine lies: shift and rescale the report, and correct it towards her own type."""

import warnings
from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import REPORTS
from rlamech.deviations.side import Side

_LEAST_DRAWS = 64


@dataclass(frozen=True, eq=False)
class AffineLie:
    """`weights` are a shift and a slope for each coordinate, then one of each for all of them,
    then how far to move from her report to the latent type that fits her best."""

    mean: Floats
    deviation: Floats
    weights: Floats

    def answers(self, situation: Situation) -> Floats:
        return situation.imitate(self.reports(situation, self.weights[None])[0])

    def reports(self, situation: Situation, weights: Floats) -> Floats:
        """(candidates, weights) -> (candidates, batch, k)."""
        rank, report = len(self.mean), situation.report
        own = weights[:, None, : 2 * rank] + np.repeat(weights[:, None, -3:-1], rank, axis=2)
        moves = own[..., :rank] * self.deviation + own[..., rank:] * (report - self.mean)
        if not situation.seat.is_direct:
            moves += 3 * weights[:, None, -1:] * (situation.types.latent - report)
        return report + moves


class AffineEvolution:
    name, least_auctions, heat = "cma", 12_000, 0.4
    needs = (REPORTS,)

    def weight(self, side: Side) -> float:
        return 0.7

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of flat payoffs, and of plots that it cannot draw
            return self._evolve(arena, start)

    def _evolve(self, arena: Arena, start: Strategy | None) -> Strategy:
        import cma

        size = 2 * arena.seat.rank + 3
        lie = start if isinstance(start, AffineLie) else AffineLie(*arena.typical, np.zeros(size))
        population = 8 + 2 * int(np.log2(size))
        generations = min(40 + 2 * size, arena.remaining // ((population + 1) * _LEAST_DRAWS))
        if not generations:
            return Truthful()
        draws = arena.remaining // (generations * (population + 1))
        options = {
            "popsize": population,
            "verbose": -9,
            "seed": np.nan,  # leaves NumPy's global generator alone
            "randn": lambda *shape: arena.rng.standard_normal(shape),
            "CMA_diagonal": size > 60,
        }
        search = cma.CMAEvolutionStrategy(lie.weights, 0.1 if lie is start else 0.25, options)
        means = []
        for _ in range(generations):
            candidates = search.ask()
            gains = self._score(arena, lie, np.array(candidates), draws)
            search.tell(candidates, (-gains).tolist())
            means.append(np.array(search.mean))
            arena.log(float(np.median(gains)))
        # The last means wander about the optimum with the noise, so their average is nearer.
        return AffineLie(lie.mean, lie.deviation, np.mean(means[-1 - len(means) // 5 :], axis=0))

    def _score(self, arena: Arena, lie: AffineLie, candidates: Floats, draws: int) -> Floats:
        return arena.mean_report_gains(
            draws, len(candidates), lambda situation, part: lie.reports(situation, candidates[part])
        )
