"""The search behind `regret.max`: what to hold fixed, and the lie that then gains most.

It holds fixed as much as the liars know and the prior allows. Ex post that is a whole profile.
Interim it is their own type; or, where types are drawn together, a region of their signals.
"""

from collections.abc import Sequence
from dataclasses import replace

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case
from rlamech.agents.search.informed import Effort
from rlamech.agents.worst_case.by_list import has_every_lie, worst_listed_type
from rlamech.agents.worst_case.by_plan import worst_plan
from rlamech.agents.worst_case.by_profile import worst_profile
from rlamech.agents.worst_case.by_region import worst_region
from rlamech.agents.worst_case.by_type import worst_type_and_report, worst_type_and_strategy
from rlamech.core.seat import Strategy
from rlamech.deviations.needs import BY_TURN, FEW_TYPES, INDEPENDENT, REPORTS, unmet
from rlamech.deviations.side import Side

_FOR_LIKELY_REPORTS = 0.7  # of the budget, where types are few


def find_worst_case(
    arena: Arena, lies: Sequence[Strategy], effort: Effort | None, known: Sequence[Case] = ()
) -> Case:
    """`lies` are the learners', best first. `effort` is given ex post, for each profile.

    Given `known` cases, a search that `can_go_on` starts from those alone.
    """
    if effort is not None:
        case = worst_profile(arena, effort)
    elif BY_TURN.is_met(arena.side):
        case = worst_plan(arena, lies)
    elif not INDEPENDENT.is_met(arena.side):
        case = worst_region(arena, lies)
    elif has_every_lie(arena.side, arena.remaining):
        case = worst_listed_type(arena, lies, known)
    elif FEW_TYPES.is_met(arena.side):
        with arena.keeping(int(_FOR_LIKELY_REPORTS * arena.remaining)):
            moved = worst_type_and_report(arena, lies, known)
        case = worst_listed_type(arena, lies, [moved])
    elif REPORTS.is_met(arena.side):
        case = worst_type_and_report(arena, lies, known)
    else:
        case = worst_type_and_strategy(arena, lies)
    return replace(case, auctions=arena.spent)


def find_worst_again(arena: Arena, lies: Sequence[Strategy], first: Case) -> Case:
    """For a search that `can_go_on`, and whose `first` case may be no more than noise."""
    if FEW_TYPES.is_met(arena.side):
        return replace(worst_listed_type(arena, lies, [first]), auctions=arena.spent)
    return find_worst_case(arena, lies, None)


def can_go_on(side: Side, effort: Effort | None) -> bool:
    return effort is None and not unmet(side, REPORTS, INDEPENDENT)
