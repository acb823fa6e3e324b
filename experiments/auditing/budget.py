"""How many auctions an audit runs, and on what. Timing has no say in it."""

import logging
from dataclasses import dataclass

from rlamech.errors import InputError
from rlamech.experiments.auditing.covers import Cover, choose_cover
from rlamech.experiments.auditing.upper import enumeration_cost
from rlamech.market import Market
from rlamech.protocols.sampled import QueryProtocol
from rlamech.scene import Strategies
from rlamech.valuations import Additive

LEAST_PER_SEAT = 1_000
_MANY_SEATS = 20
_MOST_SEARCH = 8  # times the usual budget
_BOUND_DRAWS = 8_192  # of the opponents, for each report of a cover, at the default budget


def audited_seats(market: Market, strategies: Strategies) -> list[int]:
    """Where nothing tells the seats apart, the first stands for all."""
    plays = {id(strategies.get(seat)) for seat in range(market.bidders)}
    return [0] if market.is_symmetric and len(plays) == 1 else list(range(market.bidders))


def usual_budget(market: Market) -> int:
    """Some seconds' work: fewer auctions, the more bidders, items and queries each has."""
    protocol, items = market.seats[0].protocol, market.valuation.items
    is_iterative = isinstance(protocol, QueryProtocol) and protocol.norm != 2
    per_query = 0 if market.seats[0].is_direct else 60 if is_iterative else 6
    per_item = 1 if isinstance(market.valuation, Additive) else 6
    work = market.bidders * (8 + per_item * items + per_query * protocol.queries)
    return max(int(min(3e9 / work, 48e6 / (max(market.bidders, 2) * items**0.25))), 50_000)


def require_budget(budget: int, least: int) -> int:
    if isinstance(budget, bool) or not hasattr(budget, "__index__"):
        raise InputError(f"the budget must be a whole number of auctions, not {budget!r}")
    if budget < least:
        raise InputError(
            f"a budget of {budget:,} auctions is too small: this needs at least {least:,}"
        )
    return int(budget)


@dataclass(frozen=True)
class Plan:
    """Auctions for each purpose: for one audited seat, but for the last three."""

    total: int
    seats: list[int]
    covers: dict[int, Cover]
    bound: int
    first_search: int
    second_search: int
    worst_type: int
    judge_mean: int
    judge_max: int
    play: int
    curve: int
    examples: int


def _shares(each: int, usual: int, seats: int) -> dict[str, int]:
    """A search is one task, so past a point the budget goes to judging, which any number of
    workers can share."""
    searched = min(each, _MOST_SEARCH * usual)
    searches = {"first_search": 0.22, "second_search": 0.20, "worst_type": 0.10}
    shares = {purpose: int(share * searched) for purpose, share in searches.items()}
    judged = each + (each - searched) * 0.52 / 0.48
    shares |= {"judge_mean": int(0.28 * judged), "judge_max": int(0.07 * judged)}
    once = {"play": 0.08, "curve": 0.03, "examples": 0.02}
    return shares | {purpose: int(share * judged) * seats for purpose, share in once.items()}


def plan_budget(market: Market, strategies: Strategies, budget: int | None) -> Plan:
    seats = audited_seats(market, strategies)
    if len(seats) > _MANY_SEATS:
        logging.getLogger("rlamech").warning(
            "Each of the %d seats is audited apart, which is slow. If your own mechanism treats "
            "them all alike, set mechanism.symmetric = true.",
            len(seats),
        )
    usual = max(usual_budget(market) // len(seats), 20 * LEAST_PER_SEAT)
    cover = choose_cover(market, seats[0], usual)
    wanted = 0.0
    if cover is not None:
        exact = enumeration_cost(market, seats[0], cover, strategies)
        wanted = min(max(len(cover.points) * _BOUND_DRAWS, usual / 3), 2.5 * usual)
        wanted = usual / 10 if exact < usual / 1_000 else wanted
    if budget is None:
        budget = int(usual + wanted) * len(seats)
    budget = require_budget(budget, LEAST_PER_SEAT * len(seats))
    each = budget // len(seats)
    bound = int(each * wanted / (usual + wanted))
    covers = {seat: choose_cover(market, seat, bound) for seat in seats}
    affordable = {seat: c for seat, c in covers.items() if c and bound >= 2 * len(c.points)}
    bound = bound if affordable else 0
    return Plan(budget, seats, affordable, bound, **_shares(each - bound, usual, len(seats)))
