"""How regret is spread over types, for the worst seat: the curve, and a few everyday lies."""

from typing import Any

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.agents.worst_type import Cases
from rlamech.core.bidder_view import BidderView
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.judge import LieTask, TypeByTypeTask, total
from rlamech.experiments.auditing.seat_search import EXAMPLE_RISK, SeatSearch
from rlamech.experiments.auditing.splitting import Batches
from rlamech.experiments.auditing.witnesses import describe_witness, regret_curve
from rlamech.experiments.running.work import Task

_TYPES = 512
_EXAMPLES = 3
_MAX_CURVE_AUCTIONS = 8_000_000


class RegretByType:
    """It runs only where a gain is proved, so that it never suggests one that is not.

    It gives her one type after another, and so it needs independent types.
    """

    def __init__(self, seat: SeatSearch, plan: Plan) -> None:
        self.seat, self.plan, self.market = seat, plan, seat.inference.market
        self._curve: list[TypeByTypeTask] = []
        self._examples: list[tuple[Cases, list[LieTask]]] = []

    def tasks(self) -> list[Task]:
        seat, market = self.seat, self.market
        if seat.mean.lower <= 0 or market.joint is not None:
            return []
        rng, distribution = stream(seat.seed, "by type"), market.seats[seat.seat].distribution
        draws = min(self.plan.curve, _MAX_CURVE_AUCTIONS) // 2
        types = min(_TYPES, int(draws**0.5) * 2, draws // 2)
        type_params = distribution.draw(spread_uniforms(rng, types, distribution.uniform_count))
        deviation = Deviation(seat.seat, seat.lie, type_params)
        whole = draws // (2 * types) * 2 * types
        batches = Batches((seat.seed, "curve"), whole, max(market.batch_size // types, 1) * types)
        self._curve = [TypeByTypeTask(batches, seat.strategies, deviation, ())]

        situation = BidderView.alone(
            market, seat.seat, type_params, rng, seat.strategies
        ).situation()
        lies = situation.after(seat.lie).report
        distinct = np.sort(np.unique(type_params, axis=0, return_index=True)[1])
        liars = distinct[(lies != situation.report).any(axis=1)[distinct]]
        for place, row in enumerate(liars[:_EXAMPLES]):
            case = Cases(type_params, lies)[row : row + 1]
            told = case.deviation(seat.seat)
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
                seat.raise_max_to(gain)
                found.append(
                    describe_witness(self.market, seat.seat, case, seat.strategies, gain, "example")
                )
        return found
