"""Everyday lies to show beside the worst, and how regret is spread over types."""

import numpy as np
from scipy.optimize import isotonic_regression

from rlamech.agents.bidder import Case, Deviation
from rlamech.core.arrays import Floats, Ints
from rlamech.core.randomness import spread_uniforms, stream
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.needs import INDEPENDENT, REPORTS
from rlamech.experiments.auditing.budget import Plan
from rlamech.experiments.auditing.judging.judge import LieTask, TypeByTypeTask
from rlamech.experiments.auditing.judging.splitting import Batches
from rlamech.experiments.auditing.search.party_search import EXAMPLE_RISK, PartySearch
from rlamech.experiments.results.figures import RegretPoint, Response, Witness
from rlamech.experiments.running.work import Task

_TYPES = 512
_EXAMPLES = 3
_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MAX_CURVE_AUCTIONS = 8_000_000
_PLOTTED_RANK, _PLOTTED_TYPES = 2, 128  # for a response; the second is for each coordinate


class Examples:
    """For the worst party. Ex post it is the simplest form of the worst lie.

    Otherwise it gives her one type after another. It does so only where a gain is proved, so that
    it never suggests one that is not.
    """

    def __init__(self, search: PartySearch, plan: Plan) -> None:
        self.search, self.plan = search, plan
        self._curve: list[TypeByTypeTask] = []
        self._examples: list[tuple[Case, list[LieTask]]] = []
        self._response: tuple[Ints, list[Floats]] | None = None  # rows of the curve's types
        self._kind, self._risk = "example", EXAMPLE_RISK / _EXAMPLES
        side, protocol = search.side, search.side.seat.places[0].protocol
        is_by_type = INDEPENDENT.is_met(side) and protocol.is_by_report
        if search.inference.threat.is_ex_post:
            self._kind, self._risk = "simplest", EXAMPLE_RISK
            if case := search.worst.simplest:
                self._examples = [
                    (case, search.lie_tasks("simplest", plan.examples, case.deviation))
                ]
        elif search.mean.lower > 0 and search.has_examples and is_by_type:
            self._plan_by_type()

    def tasks(self) -> list[Task]:
        return [*self._curve, *(task for _, tasks in self._examples for task in tasks)]

    def _plan_by_type(self) -> None:
        search, market = self.search, self.search.inference.market
        rng, distribution = stream(*search.key, "by type"), search.side.seat.distribution
        draws = min(self.plan.curve, _MAX_CURVE_AUCTIONS) // 2
        types = min(_TYPES, int(draws**0.5) * 2, draws // 2)
        type_params = distribution.draw(spread_uniforms(rng, types, distribution.uniform_count))
        deviation = Deviation(search.party, search.lie, type_params)
        whole = draws // (2 * types) * 2 * types
        batches = Batches((*search.key, "curve"), whole, max(market.batch_size // types, 1) * types)
        self._curve = [TypeByTypeTask(batches, search.side.strategies, deviation, ())]
        if not REPORTS.is_met(search.side):
            return
        situation = BidderView.alone(search.side, type_params, rng).situation()
        lies = situation.after(search.lie).report
        distinct = np.sort(np.unique(type_params, axis=0, return_index=True)[1])
        latent = situation.types.latent
        if search.party.size == 1 and latent.shape == lies.shape and lies.shape[1] <= _PLOTTED_RANK:
            rows = distinct[: _PLOTTED_TYPES * lies.shape[1]]
            self._response = rows, [latent[rows], lies[rows]]
        liars = distinct[(lies != situation.report).any(axis=1)[distinct]]
        for place, row in enumerate(liars[:_EXAMPLES]):
            case = Case.imitating(search.party, type_params[[row]], lies[row])
            budget, key = self.plan.examples // _EXAMPLES, (*search.key, "example", place)
            tasks = search.inference.lie_tasks(key, budget, search.side.strategies, case.deviation)
            self._examples.append((case, tasks))

    @property
    def auctions(self) -> int:
        return sum(int(task.cost) for task in self.tasks())

    def curve(self) -> list[RegretPoint]:
        is_proved = self._curve and self.search.mean.lower > 0
        return regret_curve(self.search.run.result(self._curve[0])) if is_proved else []

    def response(self) -> Response | None:
        if self._response is None or self.search.mean.lower <= 0:
            return None
        (rows, reports), halves = self._response, self.search.run.result(self._curve[0])
        return Response(*(each.tolist() for each in (*reports, halves.mean(axis=0)[rows])))

    def witnesses(self) -> list[Witness]:
        search, found = self.search, []
        for case, tasks in self._examples:
            findings = self.search.run.findings(tasks)
            gain = search.inference.regret(findings, self._risk)
            if gain.lower > 0:
                search.raise_max_to(gain)
                found.append(search.witness(case, self._kind, gain, findings))
        return found


def regret_curve(halves: Floats) -> list[RegretPoint]:
    """The gain η that a share μ of types exceeds, from two independent means for each type.

    Types are ranked by one mean and scored by the other, so noise alone makes no regret.
    """
    ranked = np.mean(
        [halves[1 - half][np.argsort(-halves[half], kind="stable")] for half in (0, 1)], 0
    )
    falling = np.maximum(isotonic_regression(ranked, increasing=False).x, 0.0)
    shares = [share for share in _SHARES if share * len(falling) >= 2]
    return [RegretPoint(share, float(falling[int(share * len(falling))])) for share in shares]
