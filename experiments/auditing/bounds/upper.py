"""Upper bounds on regret, for scenarios in which every possible report can be covered.

Draws come in independent blocks. In each, every type takes the report that did best on that
block's own draws. Such a maximum of noisy means is too high on average, which is the safe side
here, so a confidence bound on its mean bounds regret over all reports at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.market import Market, split
from rlamech.core.seat import Strategies
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import InterimTable
from rlamech.deviations.side import Side
from rlamech.experiments.auditing.bounds.covers import (
    Cover,
    allows_sampled_bound,
    covering_types,
    lipschitz,
)
from rlamech.experiments.auditing.bounds.smoothness import extreme_types
from rlamech.experiments.auditing.judging.inference import Inference
from rlamech.experiments.auditing.judging.statistics import RISK, student_upper
from rlamech.scenario.strategies import is_pure

BOUND_RISK = RISK / 2  # for the mean, and again for the max
_BASELINES = 4_096  # answers of her own in a block
_MAX_LISTED = 8_192  # types
_MAX_TABLE = 2**24  # types times reports


@dataclass(frozen=True)
class UpperBound:
    mean: float
    max: float | None
    method: str  # "enumeration", "finite reports", "cover", "monotone" or "ceiling"
    repeats: int = 0  # in an enumeration of a black box: how often each auction came out the same


def listed_types(market: Market, seat: int, cover: Cover) -> tuple[Floats, Floats] | None:
    listing = market.seats[seat].distribution.listing()
    limit = min(_MAX_LISTED, _MAX_TABLE // len(cover.points))
    return listing if listing is not None and len(listing[0]) <= limit else None


def baseline_repeats(strategies: Strategies, seat: int, types: int) -> int:
    """How often each of so many types answers in a block, if her strategy may be mixed; else 0."""
    may_mix = seat in strategies and not is_pure(strategies[seat])
    return max(_BASELINES // types, 1) if may_mix else 0


def fewest_draws(inference: Inference, rivals: int, blocks: int, baselines: int) -> int:
    """The draws that a rare event must have escaped: those of her rivals, or of her own mix."""
    if not (baselines and inference.soundness.strategies.is_random):
        return rivals
    return min(rivals, blocks * max(baselines // (inference.market.call_size or 1), 1))


def table_regrets(utilities: Floats, cover: Cover, own: BidderView) -> Floats:
    """Each type's best utility over the cover, less that of her baseline answers in `own`."""
    points, admitted = cover.locate(own, own.baseline_reports(own.situation()))
    types = np.arange(len(own)) % len(utilities)
    baseline = (utilities[types, points] * admitted).reshape(-1, len(utilities)).mean(axis=0)
    best = utilities.max(axis=1)
    robustifier = own.side.market.robustifier
    may_be_excluded = robustifier is not None and math.isfinite(robustifier.constants.radius)
    return (np.maximum(best, 0) if may_be_excluded and cover.is_finite else best) - baseline


@dataclass(frozen=True, eq=False)
class Blocks:
    """Sums over blocks, and sums of squares: of mean regret first, then of each listed type's."""

    count: int
    sums: Floats
    squares: Floats
    types_seen: int  # where types are sampled
    largest_payment: float
    utilities: Floats  # of each point of the cover to each extreme type, on average


def price_cover(arena: Arena, cover: Cover, blocks: int, draws: int) -> Blocks:
    """Price the cover in so many `blocks`, each against so many `draws` of the rivals."""
    market, rng, (index,) = arena.market, arena.rng, arena.side.places
    distribution = market.seats[index].distribution
    listing = listed_types(market, index, cover)
    covering = None if arena.side.strategies else covering_types(market, index, cover)
    sampled = 0 if listing else min(draws * 4, _type_limit(market, cover))
    rows, largest, utilities = [], 0.0, []
    for _ in range(blocks):
        type_params, chances = listing or (
            distribution.sample(rng, sampled),
            np.full(sampled, 1 / sampled),
        )
        if covering and not listing:
            type_params = np.vstack([type_params, covering[0]])
        regrets, payment, extremes = _block(arena, cover, type_params, draws)
        utilities.append(extremes)
        rows.append(np.append(chances @ regrets[: len(chances)], regrets[sampled:]))
        largest = max(largest, payment)
    table = np.array(rows)
    sums, squares, seen = table.sum(0), (table**2).sum(0), blocks * sampled
    return Blocks(blocks, sums, squares, seen, largest, np.mean(utilities, axis=0))


def _block(
    arena: Arena, cover: Cover, type_params: Floats, draws: int
) -> tuple[Floats, float, Floats]:
    side, market, rng = arena.side, arena.market, arena.rng
    seat, (index,) = side.seat, side.places
    # The grid decides both which bid her report becomes and what her opponents' become. So to
    # go by bids, hold it still for the block, and let her choose as if she could see it.
    shift = market.draw_shifts(rng, 1) if cover.is_finite else None

    def shifts(count: int) -> Floats | None:
        return None if shift is None else np.tile(shift, (count, 1))

    types = seat.distribution.types(np.vstack([type_params, extreme_types(market, index)]))
    table = InterimTable(side, cover.points, types, cover.is_finite)
    for count in split(draws, min(market.batch_size, 4_096)):
        table.add(BidderView.draw(side, count, rng, shifts=shifts(count)))
    is_random = seat.protocol.uniform_count or seat.channel.noise or market.has_grid
    repeats = min(draws, 2**16 // len(type_params) + 1, 64) if is_random else 1
    repeats = max(repeats, baseline_repeats(arena.side.strategies, index, len(type_params)))
    repeated = np.tile(type_params, (repeats, 1))
    own = BidderView.alone(side, repeated, rng, shifts(len(repeated)))
    utilities, extremes = np.split(table.utilities(), [len(type_params)])
    return table_regrets(utilities, cover, own), table.largest_payment, extremes


def _type_limit(market: Market, cover: Cover) -> int:
    if all(utility.is_linear for utility in market.utilities):
        return max(min(4_096, _MAX_TABLE // len(cover.points), 2**21 // market.valuation.items), 1)
    return max(256 // market.valuation.cross_cost, 16)


def block_sizes(market: Market, cover: Cover, budget: int, tasks: int) -> tuple[int, int]:
    """Return the blocks of each task, and their draws; 0 if `budget` can bound nothing."""
    draws = budget // len(cover.points)
    if draws < 4 * tasks or not allows_sampled_bound(market):
        return 0, 0
    blocks = 1
    if market.has_grid and cover.is_finite:  # each block sees one grid, so many are needed
        blocks = int(np.clip(draws ** (2 / 3) / tasks, 1, 128))
    return blocks, draws // (blocks * tasks)


def bound_from_blocks(
    inference: Inference, side: Side, cover: Cover, each: int, parts: Sequence[Blocks]
) -> UpperBound:
    """Return a t bound over blocks of `each` draws, plus room for an event too rare to draw.

    The bound on max needs no correction for the number of types: it holds if that of the one worst
    type does.
    """
    market, (index,) = inference.market, side.places
    count = sum(part.count for part in parts)
    sums, squares = (
        np.sum([getattr(p, name) for p in parts], axis=0) for name in ("sums", "squares")
    )
    bounds = student_upper(sums, squares, count, BOUND_RISK)
    payment = max(part.largest_payment for part in parts)
    seat = market.seats[index]
    draws = count if market.has_grid and cover.is_finite else count * each
    draws = max(draws // (market.call_size or 1), count)
    if len(bounds) > 1:
        baselines = baseline_repeats(side.strategies, index, len(bounds) - 1)
        draws = fewest_draws(inference, draws, count, baselines)
    spread = inference.payment_spread(payment, inference.caps[0])
    slope = 0.0 if cover.is_finite else lipschitz(market, spread) or 0.0
    slack = 2 * slope * cover.reach(seat)  # once for her best report, and once for her baseline one
    types_seen = sum(part.types_seen for part in parts)
    mean = float(bounds[0]) + slack + room_for_unseen(inference, payment, draws, types_seen)

    worst = None
    if len(bounds) > 1:
        worst = float(bounds[1:].max()) + slack + room_for_unseen(inference, payment, draws)
        if types_seen:
            _, value_shift, report_shift = covering_types(market, index, cover)  # type: ignore[misc]
            worst += 2 * value_shift + slope * report_shift
    method = "finite reports" if cover.is_finite else "cover"
    return UpperBound(mean, worst, method)


def room_for_unseen(
    inference: Inference, payment: float, draws: int, types: int = 0, gain: float = math.inf
) -> float:
    """For an event that `draws` of the rivals have all missed, or so many sampled `types` of hers.

    `payment` is the spread of payments that was seen, and `gain` the most that a lie can gain.
    """
    spread = inference.payment_spread(payment, inference.caps[0])
    largest = min(max(inference.market.largest_value, spread), gain) * math.log(1 / BOUND_RISK)
    return largest / min(draws, types or draws) + inference.unseen_tail(spread, draws, BOUND_RISK)
