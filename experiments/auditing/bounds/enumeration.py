"""Exact regret in a small game, by running every report against every profile of rivals.

One run of each auction gives its expectation only if the mechanism is deterministic. So it must
draw from no generator that can be watched. A black box may have others. So its code must make
none, and an auction must come out the same in many calls and at many places in a batch.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.market import Market, split
from rlamech.core.mechanism import Mechanism, Outcome
from rlamech.core.randomness import stream
from rlamech.core.seat import Strategies
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import InterimTable
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.bounds.covers import Cover
from rlamech.experiments.auditing.bounds.upper import UpperBound, listed_types, table_regrets
from rlamech.experiments.auditing.checks.trial_bids import differ, outcome_table
from rlamech.io.usercode.contents import may_draw_unseen
from rlamech.io.usercode.generators import DrawCounter, own_generators
from rlamech.mechanisms.custom import CustomMechanism
from rlamech.scenario.strategies import is_pure

_ROUNDING = 1e-12  # of the largest value
_CALLS = 1_024  # over which the repeats of a small game are spread


def enumeration_cost(market: Market, seat: int, cover: Cover, strategies: Strategies) -> float:
    """The fewest auctions that it takes; infinite where anything but the types is random."""
    is_fixed = not any(
        other.protocol.uniform_count or other.channel.noise for other in market.seats
    )
    are_pure = all(map(is_pure, {id(each): each for each in strategies.values()}.values()))
    if not (cover.is_finite and is_fixed and are_pure) or market.has_grid:
        return math.inf
    listings = [listed_types(market, other, cover) for other in range(market.bidders)]
    sizes = [math.inf if listing is None else float(len(listing[0])) for listing in listings]
    if math.isinf(sizes.pop(seat)):
        return math.inf
    return 2 * len(cover.points) * math.prod(sizes)


class _Repeated(Mechanism):
    """Runs every auction `repeats` times, until the mechanism shows itself to be random."""

    def __init__(self, market: Market, repeats: int, stake: float) -> None:
        self.market, self.repeats, self.stake = market, repeats, stake
        self.is_random, self.auctions = False, 0

    def __call__(self, bids: Floats, rng: np.random.Generator) -> Outcome:
        mechanism, order, own = self.market.mechanism, stream(0, "repeats"), []
        if isinstance(mechanism, CustomMechanism):
            own = own_generators(mechanism.function.code)
            self.is_random |= may_draw_unseen(mechanism.function.code.function)
        counter, outcome = DrawCounter([rng, *own]), mechanism(bids, rng)
        self.auctions += len(bids)
        self.is_random |= counter.has_drawn()
        first, most = outcome_table(*outcome, self.stake), self.market.batch_size // len(bids)
        largest = max(min(self.repeats // 4, most), 1) * (self.repeats > 1)
        rest = split(self.repeats - 1 - largest, max(min(self.repeats // _CALLS, most), 1))
        for copies in filter(None, [largest, *rest]):
            if self.is_random:
                break
            rows = order.permutation(copies * len(bids)) % len(bids)
            again = outcome_table(*mechanism(bids[rows], rng), self.stake)
            self.auctions += len(rows)
            self.is_random = bool(differ(first[rows], again, mechanism.rounding).any())
        self.is_random |= counter.has_drawn()
        return outcome


def enumerate_regret(
    arena: Arena, seats: Sequence[int], cover: Cover, repeats: int, stake: float
) -> tuple[UpperBound | None, int]:
    """Return the worst regret of `seats`, unless the mechanism is random; and the auctions used."""
    repeated, regrets = _Repeated(arena.market, repeats, stake), []
    for seat in seats:
        if (found := _regret(arena, seat, cover, repeated)) is None:
            return None, repeated.auctions
        regrets.append(found)
    mean, worst = np.max(regrets, axis=0).tolist()
    return UpperBound(mean, worst, "enumeration", repeats), repeated.auctions


def _regret(
    arena: Arena, seat: int, cover: Cover, repeated: _Repeated
) -> tuple[float, float] | None:
    market, rng = replace(arena.market, mechanism=repeated, call_size=None), arena.rng
    side = Side.of(market, seat, arena.side.strategies)
    listings = {index: each.distribution.listing() for index, each in enumerate(market.seats)}
    type_params, chances = listings.pop(seat)  # type: ignore[misc]
    others = {index: listing for index, listing in listings.items() if listing is not None}
    types = market.seats[seat].distribution.types(type_params)
    table = InterimTable(side, cover.points, types, as_bids=True)
    profiles = math.prod(len(listed) for listed, _ in others.values())
    for start in range(0, profiles, market.batch_size):
        numbers = np.arange(start, min(start + market.batch_size, profiles))
        fixed, weights = {}, np.ones(len(numbers))
        for index, (listed, odds) in others.items():
            numbers, picks = np.divmod(numbers, len(listed))
            fixed[index], weights = listed[picks], weights * odds[picks]
        view = BidderView.draw(side, len(weights), rng, fixed=fixed)
        table.add(view, weights)
        if repeated.is_random:
            return None
    own = BidderView.alone(Side.of(arena.market, seat, side.strategies), type_params, rng)
    regrets = table_regrets(table.utilities(), cover, own)
    regrets += _ROUNDING * market.utility_span(market.largest_value)
    return float(chances @ regrets), float(regrets.max())
