"""The region of signals in which a lie gains most, where types are drawn together.

A joint draw cannot be asked for the rivals of one given type. But draws can be kept only where her
signal falls in a region, and some type in a region gains at least the region's mean. So this
narrows a box of signals to where the learners' lies gain most, and then fits one simple lie to it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case, Deviation
from rlamech.agents.search.racing import race
from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.core.box import Box
from rlamech.core.joint import SignalRegion
from rlamech.core.seat import Situation, Strategy
from rlamech.deviations.fixed import Rescale
from rlamech.deviations.needs import REPORTS

_OVERSAMPLING = 24  # the most draws that are made and thrown away, for each that was budgeted
_LEAST_CHANCES = (0.04, 0.004)  # of the region, after each narrowing, unless a peak stands out
_RAREST = 0.0005  # the least chance of such a peak
_LEAST_DRAWS = 16
_LEAST_LISTED = 40  # auctions of a log, so that its other half has some in the region too
_BINS, _MOST_AXES = 64, 16
_CAUTION = 2.0  # standard errors
_INNER_CAUTION = 4.0  # for intervals that reach neither end, of which there are many more
_PEAK_CAUTION = 8.0  # for intervals of less than the least chance
_CANDIDATES = 16


def affordable_draws(draws: int, region: SignalRegion | None) -> int:
    return draws if region is None else int(draws * min(_OVERSAMPLING * region.chance, 1.0))


def worst_region(arena: Arena, strategies: Sequence[Strategy]) -> Case:
    assert arena.market.joint is not None
    budget, lies, region = arena.remaining, list(strategies[:2]), None
    behind = arena.side.party.behind
    distribution, ranges = arena.seat.distribution, map(arena.market.joint.ranges, behind)
    rank = distribution.signal_size // len(behind)
    box = Box.joined([Box(each.low[:rank], each.high[:rank]) for each in ranges])
    listed = arena.market.joint.halves[0].listed_auctions
    for share, least in zip((0.45, 0.3), _LEAST_CHANCES, strict=True):
        draws = max(affordable_draws(int(share * budget) // (len(lies) + 1), region), 1)
        type_params, gains = arena.gains_by_auction(lies, draws)
        signals = distribution.signals(type_params)
        box = Box.around([box, Box(signals.min(axis=0), signals.max(axis=0))])
        chance = 1.0 if region is None else region.chance
        chances = np.maximum([_RAREST, least], _LEAST_LISTED / listed)
        fewest = [max(int(each / chance * draws), _LEAST_DRAWS) for each in chances]
        narrowed = [_narrowed(box, signals, own, fewest) for own in gains]
        best = max(range(len(lies)), key=lambda place: narrowed[place][2])
        (box, kept, gain), lies = narrowed[best], [lies[best]]
        region = SignalRegion(behind, box.low, box.high, chance * len(kept) / draws)
        arena.side = replace(arena.side, held_region=region)
    assert region is not None

    offsets = np.abs(signals[kept] - np.median(signals[kept], axis=0)).sum(axis=1)
    example, lie, told = type_params[[kept[offsets.argmin()]]], lies[0], None
    if REPORTS.is_met(arena.side):
        lie, gain = _simple_lie(arena, lie, type_params[kept[:512]], region)
        told = arena.situation_of(example).after(lie).report[0]
    return Case(Deviation(arena.side.party, lie, region=region), example, told, float(gain))


def _simple_lie(
    arena: Arena, lie: Strategy, inside: Floats, region: SignalRegion
) -> tuple[Rescale, float]:
    """Return a straight-line lie that is like `lie` for the types `inside`, and its gain."""
    situation, means = arena.situation_of(inside), dict[Rescale, float]()

    def score(lies: list[Rescale], leg: int) -> Floats:
        """The first gives way only to one that is clearly better."""
        draws = affordable_draws(arena.remaining // (2 - leg) // (len(lies) + 1), region)
        if not draws:
            return np.zeros(1)
        gains = arena.gains_by_auction(lies, draws)[1]
        means.update(zip(lies, gains.mean(axis=1), strict=True))
        ahead = gains - gains[0]
        return ahead.mean(axis=1) - _CAUTION * ahead.std(axis=1) / draws**0.5

    def breed(leaders: list[Rescale], _: int) -> list[Rescale]:
        return _varied(arena, leaders[0], _CANDIDATES)

    candidates = _simple_lies(arena, situation, situation.after(lie).report)
    (best,), _ = race(candidates, 2, score, lambda _: 1, breed)
    return best, means.get(best, 0.0)


def _narrowed(
    box: Box, signals: Floats, gains: Floats, fewest: Sequence[int]
) -> tuple[Box, Ints, float]:
    """A box whose mean gain is high even on a cautious view, the draws in it, and that view."""
    low, high, kept, score = box.low.copy(), box.high.copy(), np.arange(len(gains)), -np.inf
    axes = np.argsort(-signals.std(axis=0), kind="stable")[:_MOST_AXES]
    for _ in range(min(2 * len(axes) - 1, 6)):
        cuts = {axis: _best_interval(signals[kept, axis], gains[kept], fewest) for axis in axes}
        axis = max(cuts, key=lambda axis: cuts[axis][1])
        is_inside, score = cuts[axis]
        if is_inside.all():
            break
        before, kept = signals[kept, axis], kept[is_inside]
        after = signals[kept, axis]
        low[axis] = after.min() if after.min() > before.min() else low[axis]
        high[axis] = after.max() if after.max() < before.max() else high[axis]
    return Box(low, high), kept, score


def _best_interval(signals: Floats, gains: Floats, fewest: Sequence[int]) -> tuple[Bools, float]:
    """On one axis, between any two quantiles. Equal signals always fall in the same bin.

    `fewest` are the draws that it must hold at a peak, and elsewhere.
    """
    edges = np.unique(np.quantile(signals, np.arange(1, _BINS) / _BINS, method="lower"))
    bins = np.searchsorted(edges, signals) + np.searchsorted(edges, signals, side="right")
    running = [np.append(0, np.bincount(bins, part).cumsum()) for part in (None, gains, gains**2)]
    counts, sums, squares = (each[None] - each[:, None] for each in running)
    is_enough, counts = counts >= min(fewest[0], len(gains)), np.maximum(counts, 1)
    means = sums / counts
    variances = np.maximum(squares / counts - means**2, 0.1 * gains.var())
    cautions = np.full(counts.shape, _INNER_CAUTION)
    cautions[0], cautions[:, -1] = _CAUTION, _CAUTION
    cautions[counts < min(fewest[1], len(gains))] = _PEAK_CAUTION
    scores = np.where(is_enough, means - cautions * np.sqrt(variances / counts), -np.inf)
    start, stop = np.unravel_index(scores.argmax(), scores.shape)
    return (bins >= start) & (bins < stop), float(scores.max())


def _simple_lies(arena: Arena, inside: Situation, told: Floats) -> list[Rescale]:
    """Lies like those `told`: the nearest straight line, a few of them as they are, and others."""
    usual = inside.report - inside.report.mean(axis=0)
    spread = (usual**2).mean(axis=0)
    is_flat = spread <= (1e-9 * arena.region.core.scale) ** 2
    scales = np.where(is_flat, 0.0, (usual * told).mean(axis=0) / np.where(is_flat, 1.0, spread))
    scales = np.clip(scales, 0.0, 4.0)
    fitted = Rescale(scales, (told - scales * inside.report).mean(axis=0))
    lies = _varied(arena, fitted, _CANDIDATES // 2)
    for truth, lie in zip(inside.report[: _CANDIDATES // 4], told, strict=False):
        is_kept = (lie == truth) * 1.0
        lies += [Rescale(is_kept, lie * (1 - is_kept)), Rescale(np.ones(len(lie)), lie - truth)]
    return lies


def _varied(arena: Arena, lie: Rescale, count: int) -> list[Rescale]:
    """`lie`, and others that differ from it in one coordinate."""
    rank, rng = arena.seat.rank, arena.rng
    sizes = np.geomspace(0.005, 0.3, count - 1) * (-1) ** np.arange(count - 1)
    steps = np.eye(rank)[rng.integers(rank, size=count - 1)] * arena.region.core.scale
    return [lie, *(Rescale(lie.scales, lie.shifts + step) for step in sizes[:, None] * steps)]
