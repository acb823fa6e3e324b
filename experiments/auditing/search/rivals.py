"""What the worst party gains by knowing her rivals: from her turns, or from a list of them.

Both figures are estimates on fresh draws. They are too few for a proof, and no bound rests on them.
"""

from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena, Learner
from rlamech.agents.learners.infer import Effort, inferred_gains
from rlamech.core.market import Market, split
from rlamech.core.seat import Seat, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.distributions.listed import ListedDistribution
from rlamech.experiments.auditing.budget import RivalsBudget, may_recognise
from rlamech.experiments.auditing.job import Job, job
from rlamech.experiments.auditing.judging.judge import call_means
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.auditing.search.party_search import PartySearch
from rlamech.experiments.auditing.search.portfolio import learn
from rlamech.experiments.results.figures import Measured
from rlamech.experiments.running.work import Rounds

_TASKS, _MOST_DRAWS = 16, 256  # the fewest tasks; and the draws in one
_PILOT = 0.25  # of the draws
_JUDGING = 0.25  # of the budget for strangers


class RivalsSearch:
    def __init__(self, search: PartySearch, budget: RivalsBudget) -> None:
        self._search, self._budget = search, budget
        self.inferred: Measured | None = None  # beyond the best other lie
        self.strangers: Measured | None = None
        self.auctions = 0  # that went to strangers; the search counts the others

    def rounds(self) -> Rounds:
        """A pilot comes first. If it shows a gain, the other draws alone give the figure."""
        search = self._search
        tasks, strangers = self._inferring_tasks(), self._strangers_tasks()
        cut = max(int(_PILOT * len(tasks)), 1)
        pilot, rest = tasks[:cut], tasks[cut:]
        yield [*pilot, *strangers]
        if strangers:
            tally, self.auctions = self._total(strangers)
            self.strangers = replace(tally.measured(), estimate=max(tally.mean, 0.0))
        if pilot:
            tally, auctions = self._total(pilot)
            if tally.mean > tally.standard_error:
                yield rest
                tally, auctions = self._total(rest)[0], self._total(tasks)[1]
            self.inferred = tally.measured()
            search.add_inferred(self.inferred, auctions)

    def scope(self) -> list[str]:
        """Say whom mean regret is against, and what is proved of it."""
        side, sentences = self._search.side, []
        if side.listed_rivals > 1 and not self._search.inference.threat.is_ex_post:
            sentences.append(f"Rivals come from a list of {side.listed_rivals:,}, which she knows.")
            if side.turns > 1 and self.inferred is None:
                sentences.append(
                    "Her turns may tell her who they are, and no lie that was tried uses that."
                    + " By default the learner infer does, but only at about the default budget."
                    * (may_recognise(side) and self._search.inference.threat.is_plain)
                )
        if self._search.inferred_gain:
            sentences.append(
                "The estimate of the mean is for a bidder who infers her rivals. The lower bounds "
                "and the worst case are for one who does not."
            )
        return sentences

    def _inferring_tasks(self) -> list[Job]:
        search, side = self._search, self._search.side
        if not self._budget.inferring:
            return []
        cost = Effort.for_side(side).most_auctions(side)
        draws = self._budget.inferring // cost
        lie = search.lie if search.judged_gain > 0 else Truthful()
        counts = split(draws, min(max(-(-draws // _TASKS), 1), _MOST_DRAWS))
        return [
            job(side, (*search.key_for("infer"), i), count * cost, _inferring, lie, count)
            for i, count in enumerate(counts)
        ]

    def _strangers_tasks(self) -> list[Job]:
        search, cost = self._search, self._budget.strangers // 2
        if not cost or (learner := search.best_built_in()) is None:
            return []
        keys = [(*search.key_for("strangers"), half) for half in (0, 1)]
        return [job(search.side, keys[h], cost, _against_strangers, learner, h) for h in (0, 1)]

    def _total(self, tasks: list[Job]) -> tuple[Tally, int]:
        tallies, auctions = zip(*map(self._search.run.result, tasks), strict=True)
        return sum(tallies, Tally()), sum(auctions)


def _inferring(arena: Arena, lie: Strategy, draws: int) -> tuple[Tally, int]:
    gains = inferred_gains(arena, lie, draws)
    return Tally.of(call_means(gains, arena.market.call_size)), arena.spent


def _against_strangers(arena: Arena, learner: Learner, half: int) -> tuple[Tally, int]:
    """Learn a lie against one half of the list, and score it against the other."""
    draws = int(_JUDGING * arena.budget) // 2
    known = _facing(arena, half, arena.budget - 2 * draws)
    attempt = learn(known, learner, None, (0, "unused"), 1)
    _, (gains,) = _facing(arena, 1 - half, 2 * draws).gains_by_auction([attempt.strategy], draws)
    return Tally.of(call_means(gains, arena.market.call_size)), attempt.auctions + 2 * draws


def _facing(arena: Arena, half: int, budget: int) -> Arena:
    """Return an arena in which her rivals come from one half of their list."""

    def halved(seat: Seat) -> Seat:
        if not isinstance(users := seat.distribution, ListedDistribution):
            return seat
        order = np.random.default_rng(0).permutation(np.flatnonzero(users.probabilities))
        return replace(seat, distribution=users.only(order[half::2])) if len(order) > 1 else seat

    def among_them(market: Market) -> Market:
        return market.with_seats(halved, side.rivals)

    side = arena.side
    market = among_them(side.real)
    if market.one_round is not None:
        one_round = among_them(side.in_one_round().real).setting, market.one_round[1]
        market = replace(market, one_round=one_round)
    return Arena(market, side.party, side.strategies, budget, arena.rng)
