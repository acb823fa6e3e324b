"""How regret is spread over types, for the worst seat: the curve, and a few everyday lies."""

from typing import Any

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.agents.strategies import Imitate
from rlamech.agents.worst_type import Cases
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.scene import Scene
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.dealing import Share
from rlamech.experiments.auditing.judge import LieTask, TypeByTypeTask, total
from rlamech.experiments.auditing.seat_search import EXAMPLE_RISK, SeatSearch
from rlamech.experiments.auditing.witnesses import describe_witness, regret_curve
from rlamech.experiments.running.work import Task

_TYPES = 512
_EXAMPLES = 3
_MAX_CURVE_AUCTIONS = 8_000_000


class Illustration:
    """It runs only where a gain is proved, so that it never suggests one that is not."""

    def __init__(self, seat: SeatSearch, plan: Plan) -> None:
        self.seat, self.plan, self.market = seat, plan, seat.inference.market
        self._curve: list[TypeByTypeTask] = []
        self._examples: list[tuple[Cases, list[LieTask]]] = []

    def tasks(self) -> list[Task]:
        seat, market = self.seat, self.market
        if seat.mean.lower <= 0:
            return []
        rng, population = stream(seat.seed, "illustration"), market.seats[seat.seat].population
        draws = min(self.plan.curve, _MAX_CURVE_AUCTIONS) // 2
        types = min(_TYPES, int(draws**0.5) * 2, draws // 2)
        codes = population.draw(spread_uniforms(rng, types, population.uniforms))
        deviation = Deviation(seat.seat, seat.lie, codes)
        whole = draws // (2 * types) * 2 * types
        share = Share((seat.seed, "curve"), whole, max(market.batch_size // types, 1) * types)
        self._curve = [TypeByTypeTask(share, seat.strategies, deviation, ())]

        situation = Scene.alone(market, seat.seat, codes, rng, seat.strategies).situation()
        lies = situation.after(seat.lie).report
        distinct = np.sort(np.unique(codes, axis=0, return_index=True)[1])
        liars = distinct[(lies != situation.report).any(axis=1)[distinct]]
        for place, row in enumerate(liars[:_EXAMPLES]):
            case = Cases(codes, lies)[row : row + 1]
            told = Deviation(seat.seat, Imitate(case.lies[0]), case.codes)
            budget, key = self.plan.examples // _EXAMPLES, (seat.seed, "example", place)
            tasks = seat.inference.lie_tasks(key, budget, seat.strategies, told)
            self._examples.append((case, tasks))
        return [*self._curve, *(task for _, tasks in self._examples for task in tasks)]

    @property
    def auctions(self) -> int:
        return sum(task.cost for task in self._curve) + sum(
            task.cost for _, tasks in self._examples for task in tasks
        )

    def curve(self, results: dict[str, Any]) -> list[dict[str, float]]:
        return regret_curve(results[self._curve[0].name]) if self._curve else []

    def witnesses(self, results: dict[str, Any]) -> list[dict[str, Any]]:
        seat, found = self.seat, []
        for case, tasks in self._examples:
            gain = seat.inference.regret(total(results, tasks), EXAMPLE_RISK / _EXAMPLES)
            if gain.lower > 0:
                seat.count_example(gain)
                found.append(
                    describe_witness(self.market, seat.seat, case, seat.strategies, gain, "example")
                )
        return found
