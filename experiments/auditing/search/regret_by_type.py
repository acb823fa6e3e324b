"""How regret is spread over types, for the worst party: the curve, and a few everyday lies."""

from typing import Any

import numpy as np

from rlamech.agents.bidder import Deviation
from rlamech.agents.search.worst_type import Cases
from rlamech.core.bidder_view import BidderView
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.core.seat import Strategy
from rlamech.deviations.party_market import as_one_bidder
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.judging.judge import LieTask, TypeByTypeTask, total
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.search.party_search import EXAMPLE_RISK, PartySearch
from rlamech.experiments.auditing.search.witnesses import regret_curve, type_witness
from rlamech.experiments.running.work import Task

_TYPES = 512
_EXAMPLES = 3
_MAX_CURVE_AUCTIONS = 8_000_000


class RegretByType:
    """It runs only where a gain is proved, so that it never suggests one that is not.

    It gives her one type after another, and so it needs independent types. Its lies are latent
    reports, and so it needs questions that are all put at once.
    """

    def __init__(self, search: PartySearch, lie: Strategy, plan: Plan) -> None:
        self.search, self.lie, self.plan, self.market = search, lie, plan, search.inference.market
        self._curve: list[TypeByTypeTask] = []
        self._examples: list[tuple[Cases, list[LieTask]]] = []

    def tasks(self) -> list[Task]:
        search, market = self.search, self.market
        if search.mean.lower <= 0 or market.joint is not None or market.is_adaptive:
            return []
        own, seat, plays = as_one_bidder(market, search.party, search.strategies)
        rng, distribution = stream(*search.key, "by type"), own.seats[seat].distribution
        draws = min(self.plan.curve, _MAX_CURVE_AUCTIONS) // 2
        types = min(_TYPES, int(draws**0.5) * 2, draws // 2)
        type_params = distribution.draw(spread_uniforms(rng, types, distribution.uniform_count))
        deviation = Deviation(search.party, self.lie, type_params)
        whole = draws // (2 * types) * 2 * types
        batches = Batches((*search.key, "curve"), whole, max(market.batch_size // types, 1) * types)
        self._curve = [TypeByTypeTask(batches, search.strategies, deviation, ())]

        situation = BidderView.alone(own, seat, type_params, rng, plays).situation()
        lies = situation.after(self.lie).report
        distinct = np.sort(np.unique(type_params, axis=0, return_index=True)[1])
        liars = distinct[(lies != situation.report).any(axis=1)[distinct]]
        for place, row in enumerate(liars[:_EXAMPLES]):
            case = Cases(type_params, lies)[row : row + 1]
            told = case.deviation(search.party)
            budget, key = self.plan.examples // _EXAMPLES, (*search.key, "example", place)
            tasks = search.inference.lie_tasks(key, budget, search.strategies, told)
            self._examples.append((case, tasks))
        return [*self._curve, *(task for _, tasks in self._examples for task in tasks)]

    @property
    def auctions(self) -> int:
        return sum(task.cost for task in self._curve) + sum(
            task.cost for _, tasks in self._examples for task in tasks
        )

    def curve(self, results: dict[str, Any]) -> list[dict[str, float]]:
        is_proved = self._curve and self.search.mean.lower > 0
        return regret_curve(results[self._curve[0].name]) if is_proved else []

    def witnesses(self, results: dict[str, Any]) -> list[dict[str, Any]]:
        search, found = self.search, []
        for case, tasks in self._examples:
            findings = total(results, tasks)
            gain = search.inference.regret(findings, EXAMPLE_RISK / _EXAMPLES)
            if gain.lower > 0:
                search.raise_max_to(gain)
                found.append(
                    type_witness(
                        self.market, search.party, case, search.strategies, gain, "example"
                    )
                    | {"losers": search.losers(findings)}
                )
        return found
