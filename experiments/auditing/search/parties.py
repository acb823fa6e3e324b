"""Which parties an audit searches. Seats that are alike need only one party between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Learner
from rlamech.agents.learners import default_portfolio
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies
from rlamech.deviations.false_names import may_take_names
from rlamech.deviations.party import Party, Threat
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.budget import LEAST_PER_SEAT, Plan, SeatBudget
from rlamech.experiments.auditing.search.party_search import Candidate, PartySearch
from rlamech.experiments.auditing.watched import WatchedRun
from rlamech.experiments.running.work import side_by_side

_MOST_SEARCHED, _FINALISTS = 6, 3  # rings; of more than the first number, the second go on
_MOST_TRIED = 48
_TRIAL_SHARE = 0.2  # of `Plan.searching`


@dataclass(frozen=True, eq=False)
class PartyChoice:
    candidates: list[Candidate]
    possible: int  # parties that differ
    tried: int
    auctions: int = 0  # spent on choosing


def choose_parties(
    run: WatchedRun,
    groups: Sequence[Sequence[int]],
    plan: Plan,
    search: Callable[..., PartySearch],
) -> PartyChoice:
    """Where there are many rings, each gets a brief search, and the best few go on."""
    market, threat = run.inference.market, run.inference.threat
    if threat.coalition == 1:
        candidates = [
            Candidate(Party((group[0],) * threat.identities), group)
            for group in groups
            if threat.identities == 1 or may_take_names(market, group[0])
        ]
        return PartyChoice(candidates, len(candidates), len(candidates))
    possible = _count_rings(groups, threat.coalition)
    budget = int(_TRIAL_SHARE * plan.searching / plan.pieces)
    most = max(
        min(_MOST_TRIED, budget // LEAST_PER_SEAT),
        min(_MOST_SEARCHED, plan.searching // LEAST_PER_SEAT),
        1,
    )
    rings = _rings(groups, threat.coalition, min(possible, most))
    if len(rings) <= _MOST_SEARCHED:
        return PartyChoice(rings, possible, len(rings))
    each = SeatBudget(1.0, budget // len(rings), 0, 0, 0, 0)
    trials = [search(ring, each, "rings") for ring in rings]
    auctions = 0.0
    for tasks in side_by_side(*(trial.search_rounds() for trial in trials)):
        run.run("Choosing who joins the ring", tasks)
        auctions += sum(task.cost for task in tasks)
    order = sorted(range(len(rings)), key=lambda place: -trials[place].selection_gain)
    best = [rings[place] for place in sorted(order[:_FINALISTS])]
    return PartyChoice(best, possible, len(rings), int(auctions))


def default_learners(market: Market, threat: Threat, strategies: Strategies) -> list[Learner]:
    """Those that are of use to some party. Ex post there is a search of its own."""
    if threat.is_ex_post:
        return []
    return default_portfolio(Side.of(market, threat.first_party, strategies))


def _count_rings(groups: Sequence[Sequence[int]], size: int) -> int:
    ways = [1] + [0] * size  # to have so many members from the groups so far
    for group in groups:
        ways = [sum(ways[max(count - len(group), 0) : count + 1]) for count in range(size + 1)]
    return ways[size]


def _rings(groups: Sequence[Sequence[int]], size: int, count: int) -> list[Candidate]:
    """`count` rings that differ: neighbours, the first seats with each other, and any others."""
    group_of = [index for index, group in enumerate(groups) for _ in group[:size]]
    rng, found = stream(0, "rings"), dict[tuple[int, ...], None]()
    starts = np.unique(np.linspace(0, len(group_of) - size, max(count // 2, 1)).astype(int))
    for start in starts:
        found[tuple(group_of[start : start + size])] = None
    # On a circle, every pair is like one that has the first seat. Start with the one opposite.
    for last in np.roll(group_of[size - 1 :], -((len(group_of) - size) // 2)).tolist():
        if len(found) < count - count // 8:
            found[(*group_of[: size - 1], last)] = None
    while len(found) < count:
        # Random weights let a ring from one group be as likely as any mixed one.
        weights = rng.exponential(size=len(groups))[group_of] ** 2
        chosen = rng.choice(group_of, size, replace=False, p=weights / weights.sum())
        found[tuple(sorted(chosen.tolist()))] = None
    rings = []
    for kinds in sorted(found):
        members = sorted(seat for kind in set(kinds) for seat in groups[kind][: kinds.count(kind)])
        rings.append(
            Candidate(Party(tuple(members)), sorted({s for kind in kinds for s in groups[kind]}))
        )
    return rings
