"""How an audit shares out its auctions. Timing has no say in it, and nor have the workers."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from rlamech.agents.learners.infer import Effort, InferRivals
from rlamech.agents.search.informed import thorough_tries
from rlamech.agents.worst_case.by_list import has_every_lie
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategies
from rlamech.deviations.needs import BY_TURN, unmet
from rlamech.deviations.party import Threat
from rlamech.deviations.profiles import point_size
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.bounds.ceiling import has_ceiling
from rlamech.experiments.auditing.bounds.covers import choose_cover
from rlamech.experiments.auditing.bounds.enumeration import enumeration_cost
from rlamech.experiments.auditing.bounds.monotone import monotone_grid_size
from rlamech.experiments.auditing.bounds.seat_bound import BoundPlan
from rlamech.experiments.auditing.watched import CheckBudget, check_budget

LEAST_PER_SEAT = 1_000
_COSTLY_SECONDS, _MOST_COSTLY = 240, 100_000  # of a usual budget, where auctions are slow
_BY_TURN, _LEARNING = 1.2e10, 120  # the work of a game that has no short cuts; of a learner's turn
_CROWD = 5  # seats; fewer are each searched with enough of the budget
_MOST_CHECKS = 8  # times the usual budget; a check is one task
_BOUND_DRAWS = 8_192  # of the opponents, for each report of a cover, at the default budget
_BOUND_TASKS = 16  # at the default budget
_USUAL_SHARES = (0.22, 0.20, 0.10, 0.28, 0.07)
_SCARCE_SHARES = (0.26, 0.06, 0.14, 0.13, 0.28)  # a proof takes a least number of draws
_SCARCE, _PLENTY = 5_000, 20_000  # auctions for one seat
_LISTED_SHARES = (0.14, 0.06, 0.24, 0.28, 0.15)  # where every lie can be tried, learners need less
_JOINT_SHARES = (0.16, 0.16, 0.20, 0.24, 0.16)  # max regret is over regions, which take more draws
_BY_TURN_SHARES = (0.18, 0.20, 0.24, 0.20, 0.08)  # the worst case is learned too
_EX_POST_SHARES = (0.20, 0.18, 0.14, 0.35, 0.03)
_INFERRED, _INFERRED_COSTLY = (64, 640), (8, 32)  # the fewest draws, and the usual number
_STRANGERS, _LEAST_LIST = 0.4, 20  # of the usual budget; and users
_EX_POST_PROFILES, _MOST_EX_POST = 6_000, 4  # for each seat; and times the usual budget


def seat_groups(market: Market, strategies: Strategies) -> list[list[int]]:
    """Seats that nothing but the mechanism can tell apart."""
    groups: dict[tuple[int, int], list[int]] = {}
    for index, seat in enumerate(market.seats):
        groups.setdefault((id(seat), id(strategies.get(index))), []).append(index)
    return list(groups.values())


def alike_seats(market: Market, strategies: Strategies) -> list[list[int]]:
    """Seats that are known or declared to be alike. The first of each stands for the others."""
    may_play_favourites = market.game.shows_seats and bool(strategies)
    if market.is_anonymous and not may_play_favourites:
        return seat_groups(market, strategies)
    return [[seat] for seat in range(market.bidders)]


def usual_budget(market: Market) -> int:
    """Some seconds' work: fewer auctions, the more bidders, items and queries each has.

    Some minutes' work, where an auction takes milliseconds.
    """
    if market.is_costly:
        return int(min(_COSTLY_SECONDS / market.mechanism.auction_seconds, _MOST_COSTLY))
    protocol, items = market.seats[0].protocol, market.valuation.items
    per_item = 1 if market.valuation.is_additive else 6
    work = market.bidders * (8 + per_item * items + protocol.query_cost * protocol.queries)
    if BY_TURN.is_met(Side.of(market, 0, {})):  # a learner sees and answers every turn
        turns = market.game.turns
        return max(int(min(_BY_TURN / (turns * (work + _LEARNING)), 16e6)), 50_000)
    bidders = min(max(market.bidders, 2), _CROWD)  # in a crowd, gains are small and hard to prove
    return max(int(min(3e9 / work, 48e6 / (bidders * items**0.25))), 50_000)


def _effort(market: Market, searches: int) -> int:
    """How many usual budgets the seats share by default.

    Joint types allow no quasi-random draws, and no outcome that serves many types, so each seat
    needs more. So do three or four bidders who differ: a share would leave each little.
    """
    if market.is_costly:
        return 1
    if BY_TURN.is_met(Side.of(market, 0, {})):
        return min(searches, 2)
    if market.joint is not None:
        return 2 * min(searches, 3)
    return min(len(set(market.seats)), 3) if 2 < market.bidders < _CROWD else 1


def least_budget(market: Market, strategies: Strategies) -> int:
    return LEAST_PER_SEAT * len(alike_seats(market, strategies))


def require_budget(budget: int, least: int) -> int:
    if isinstance(budget, bool) or not hasattr(budget, "__index__"):
        raise InputError(f"the budget must be a whole number of auctions, not {budget!r}")
    if budget < least:
        raise InputError(
            f"a budget of {budget:,} auctions is too small: this needs at least {least:,}"
        )
    return int(budget)


@dataclass(frozen=True)
class SeatBudget:
    weight: float  # its share among the seats that are searched
    first_search: int
    second_search: int
    worst_type: int
    judge_mean: int
    judge_max: int
    pieces: float = 1.0  # into which each search is cut
    borrowing: int = 0  # the most of `judge_mean` that may go to trying the worst type's lie


@dataclass(frozen=True)
class RivalsBudget:
    inferring: int = 0  # for a bidder who infers her rivals
    strangers: int = 0  # for a lie that is learned on one half of a list, and told to the other


@dataclass(frozen=True)
class Plan:
    total: int
    groups: list[list[int]]  # of seats that are known to be alike
    crowds: list[list[int]]  # of seats that may be, and are too many to search one by one
    bounds: BoundPlan
    checks: CheckBudget
    judging: int  # all that the checks and bounds leave, for all seats together
    # Of `searching`, for two rounds and the worst case; and of `judging`, for the mean and max.
    shares: tuple[float, ...] = _USUAL_SHARES
    pieces: float = 1.0  # into which each search is cut
    rivals: RivalsBudget = field(default_factory=RivalsBudget)
    may_borrow: bool = True  # not if the user has chosen other learners
    choosing: int = 0  # auctions that the searches have given up, to choose among rings

    @property
    def searching(self) -> int:
        return self.judging - math.ceil(self.choosing / sum(self.shares[:3]))

    @property
    def play(self) -> int:
        return int(0.08 * self.judging)

    @property
    def curve(self) -> int:
        return int(0.03 * self.judging)

    @property
    def examples(self) -> int:
        return int(0.02 * self.judging)

    def seat_budgets(self, groups: Sequence[Sequence[int]]) -> list[SeatBudget]:
        """Equal shares would leave each of many seats too little to prove anything. But so many
        are seldom far from alike, and the largest group then gets half."""
        weights = [1 / len(groups)] * len(groups)
        if len(groups) >= _CROWD:
            weights = [weight / 2 for weight in weights]
            weights[max(range(len(groups)), key=lambda place: len(groups[place]))] += 0.5
        pots = [self.searching] * 3 + [self.judging] * 2
        budgets = []
        for weight in weights:
            first, second, worst, mean, most = (
                int(share * weight * pot) for share, pot in zip(self.shares, pots, strict=True)
            )
            borrowing = mean // 4 if self.may_borrow else 0
            budgets.append(
                SeatBudget(weight, first, second, worst, mean, most, self.pieces, borrowing)
            )
        return budgets


def plan_budget(
    market: Market,
    strategies: Strategies,
    budget: int | None,
    threat: Threat | None = None,
    infers: bool | None = None,
) -> Plan:
    """`infers` says whether the learner `infer` is to be tried, if the user has chosen."""
    threat, groups = threat or Threat(), alike_seats(market, strategies)
    seats = [group[0] for group in groups]
    least = LEAST_PER_SEAT * (1 if market.is_costly else 20)
    usual = max(_usual_total(market, threat, len(seats)) // len(seats), least)
    wanted = _bound_budget(market, seats[0], strategies, usual) if threat.is_plain else 0.0
    # Only a mechanism can be run on its own, to see whether seats fare alike.
    may_be_alike = market.game.has_no_roles and not market.is_anonymous
    crowds = seat_groups(market, strategies) if may_be_alike else []
    crowds = [group for group in crowds if len(group) >= _CROWD]
    default = int(usual + wanted) * len(seats)
    checked = default + sum(astuple(check_budget(market, default, threat, bool(crowds))))
    floor = least_budget(market, strategies)
    budget = budget if budget is None else require_budget(budget, floor)
    rivals = RivalsBudget()
    if threat.is_plain:
        sides = [Side.of(market, seat, strategies) for seat in seats[:_CROWD]]
        rivals = _rivals_budget(sides, usual, checked, floor, budget, infers)
    budget = budget or checked + sum(astuple(rivals))

    rest = budget - sum(astuple(rivals))
    checks = check_budget(market, min(rest, _MOST_CHECKS * default), threat, bool(crowds))
    each = (rest - sum(astuple(checks))) // len(seats)
    bound = int(each * wanted / (usual + wanted))
    grids = {seat: size for seat in seats if (size := monotone_grid_size(market, seat, bound))}
    covers = {seat: choose_cover(market, seat, bound) for seat in seats if seat not in grids}
    affordable = {seat: c for seat, c in covers.items() if c and bound >= 2 * len(c.points)}
    bound = bound if affordable or grids or has_ceiling(market, strategies) else 0
    left = (each - bound) * len(seats)
    pieces = search_pieces(left / (usual * len(seats)))
    shares = _shares(Side.of(market, 0, {}), threat, each - bound)
    testing, tasks = checks.smoothness // len(groups), round(_BOUND_TASKS * pieces)
    bounds = BoundPlan(groups, bound, testing, affordable, grids, tasks)
    return Plan(budget, groups, crowds, bounds, checks, left, shares, pieces, rivals)


def may_recognise(side: Side) -> bool:
    """Whether her turns may tell her which of a list her rivals are. Then `infer` is a default."""
    is_possible = side.listed_rivals > 1 and not unmet(side, *InferRivals.needs)
    return is_possible and not side.market.is_costly


def _rivals_budget(
    sides: Sequence[Side],
    usual: int,
    others: int,
    floor: int,
    budget: int | None,
    infers: bool | None,
) -> RivalsBudget:
    """These get nothing until the `others` have their default, unless `infer` was asked for:
    she may then have half. Any of `sides` may turn out to be the worst."""
    is_default = any(map(may_recognise, sides))
    strangers = int(_STRANGERS * usual) * any(side.listed_rivals >= _LEAST_LIST for side in sides)
    cost = inferring = 0
    fewest, wanted = _INFERRED_COSTLY if sides[0].market.is_costly else _INFERRED
    if infers or (infers is None and is_default):
        cost = max(Effort.for_side(side).most_auctions(side) for side in sides)
        inferring = max(wanted * cost, 0 if is_default else others)
    if budget is not None:
        scale = budget / (others + strangers + inferring)
        strangers = int(strangers * max(scale, 1)) * (budget >= others + strangers)
        inferring = min(
            round(inferring * scale), budget - (floor if infers else others) - strangers
        )
        if infers:
            inferring = max(inferring, min(wanted * cost, budget // 2, budget - floor - strangers))
    return RivalsBudget(inferring * (inferring >= fewest * cost > 0), strangers)


def _shares(side: Side, threat: Threat, auctions: int) -> tuple[float, ...]:
    """With few `auctions`, most go to the worst type, whose gain is the soonest proved."""
    if threat.is_ex_post:
        return _EX_POST_SHARES
    if BY_TURN.is_met(side):
        return _BY_TURN_SHARES
    if side.market.joint:
        return _JOINT_SHARES
    is_listed = threat.is_plain and has_every_lie(side, auctions // 4)
    pairs = zip(_SCARCE_SHARES, _LISTED_SHARES if is_listed else _USUAL_SHARES, strict=True)
    return tuple(float(np.interp(auctions, (_SCARCE, _PLENTY), pair)) for pair in pairs)


def search_pieces(scale: float) -> float:
    """For a budget of `scale` times the usual. The pieces grow too, but their number grows faster,
    so that a large budget can keep a large cluster busy."""
    return scale ** (2 / 3) if scale > 2 else 1.0


def _usual_total(market: Market, threat: Threat, seats: int) -> int:
    usual = usual_budget(market)
    if not threat.is_ex_post:
        return usual * _effort(market, seats)
    wanted = (
        seats
        * _EX_POST_PROFILES
        * thorough_tries(threat.seats * point_size(Side.of(market, 0, {})))
    )
    return min(max(usual, wanted), _MOST_EX_POST * usual)


def _bound_budget(market: Market, seat: int, strategies: Strategies, usual: int) -> float:
    """What an upper bound for one seat adds to the default budget."""
    if has_ceiling(market, strategies) or monotone_grid_size(market, seat, usual // 2):
        return usual / 2
    if (cover := choose_cover(market, seat, usual)) is None:
        return 0.0
    if enumeration_cost(market, seat, cover, strategies) < usual / 1_000:
        return usual / 10
    return min(max(len(cover.points) * _BOUND_DRAWS, usual / 3), 2.5 * usual)
