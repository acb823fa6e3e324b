"""Where a bidder's utility jumps as her report changes, and the shape of the set behind a jump.

In a truthful auction, a short step in her report is worth next to nothing to the type halfway along
it. What it is worth to that type, its *rise*, therefore measures any rebate or surcharge that the
step crosses. The rise of a jump stays as the step is cut shorter, while all else vanishes.
"""

from dataclasses import dataclass

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import race
from rlamech.agents.strategies.targets import CountTarget, SumTarget, Target
from rlamech.core.arrays import Floats, Ints, Rows
from rlamech.core.randomness import spread_uniforms
from rlamech.core.true_types import ExactTypes

_DRAWS = 8  # of her rivals, for a first look at a step
_STEPS, _ZOOMS = 12, 6  # of a path; and times that its steepest step becomes the path
_DEPTH = 0.003  # of the range: how far inside a set its shape is studied
_ZOOM_COST = (_STEPS + 1) * (_ZOOMS + 3) * _DRAWS


@dataclass(frozen=True, eq=False)
class Jumps(Rows):
    """Utility rises by each of `sizes` from a report in `before` to one just beside it."""

    before: Floats
    after: Floats
    sizes: Floats


def step_gains(arena: Arena, paths: Floats, draws: int) -> tuple[Floats, Floats]:
    """For each step of `paths` (paths, points, k), on common draws: what the type at its start
    gains by taking it, and what the type at its end gains by taking it backwards."""
    seat, reports = arena.seat, paths.reshape(-1, paths.shape[2])
    types = [np.roll(reports, shift, axis=0) for shift in (1, 0, -1)]
    worths = np.zeros((3, len(reports)))
    for count in arena.market.batches(draws):
        for part, view in arena.view(count).for_each(len(reports)):
            offer = view.offer(np.repeat(seat.reachable(reports[part]), count, 0))
            for worth, latent in zip(worths, types, strict=True):
                values = ExactTypes(seat.archetypes, np.repeat(latent[part], count, axis=0))
                utilities = seat.utility.settle(values, *offer).utilities
                worth[part] += utilities.reshape(-1, count).sum(axis=1)
    to_previous, own, to_next = worths.reshape(3, *paths.shape[:2]) / draws
    return to_previous[:, 1:] - own[:, :-1], to_next[:, :-1] - own[:, 1:]


def steepest(arena: Arena, starts: Floats, ends: Floats, sign: int) -> Jumps:
    """On each line, close in on the step that rises most; or with a `sign` of -1, falls most."""
    region, lines = arena.region, np.arange(len(starts))
    shares = np.linspace(0, 1, _STEPS + 1)[:, None]
    for zoom in range(_ZOOMS):
        spans = region.shares(ends) - region.shares(starts)
        paths = region.moved(starts[:, None], shares * spans[:, None])
        paths[:, -1] = ends
        onward, back = step_gains(arena, paths, _DRAWS * (1 if zoom else 4))
        found = sign * (onward - back) / 2
        step = found.argmax(axis=1)
        starts, ends = paths[lines, step], paths[lines, step + 1]
    return Jumps(starts, ends, sign * found[lines, step])


def find_jumps(arena: Arena, budget: int) -> Jumps:
    """Race pairs of nearby reports by what one gains as a lie, and close in on the best."""
    finalists = int(np.clip(budget // 8 // _ZOOM_COST, 1, 64))
    racing = budget - finalists * _ZOOM_COST
    pairs = _nearby_pairs(arena, max(int(0.6 * racing) // (2 * _DRAWS), finalists))

    def score(pairs: Floats, leg: int) -> Floats:
        """Each pair is turned, in place, to the way in which it gains more."""
        draws = max(int((0.6, 0.3, 0.1)[leg] * racing) // (2 * len(pairs)), 1)
        onward, back = step_gains(arena, pairs, 1 << (draws.bit_length() - 1))
        pairs[:] = np.where((back > onward)[..., None], pairs[:, ::-1], pairs)
        return np.maximum(onward, back)[:, 0]

    pairs, sizes = race(pairs, 3, score, lambda count: max(count // 8, finalists))
    pairs, sizes = pairs[:finalists], sizes[:finalists]
    jumps = steepest(arena, pairs[:, 0], pairs[:, 1], 1)
    least = 1e-4 * arena.region.core.width.sum() * arena.seat.largest_entry
    real = np.flatnonzero(jumps.sizes > np.maximum(sizes / 4, least))
    return jumps[real[np.argsort(-jumps.sizes[real], kind="stable")]]


def _nearby_pairs(arena: Arena, count: int) -> Floats:
    """Around her usual reports, and around others that crowd to one end or to both."""
    region, rng, rank = arena.region, arena.rng, arena.seat.rank
    even = spread_uniforms(rng, count, rank)
    low = even ** rng.uniform(1, 4, (count, 1))
    kinds = [even, low, 1 - low, np.sin(np.pi * even / 2) ** 2]
    shares = np.choose(rng.choice(4, (count, 1), p=[0.3, 0.15, 0.25, 0.3]), kinds)
    points = region.at(1.02 * shares - 0.01)
    usual = arena.situations(min(count // 2 + 1, 2**22 // arena.side.width)).report
    points[: len(usual)] = usual
    sizes = np.exp(rng.uniform(np.log(0.03), np.log(0.1), (count, 1)))
    return np.stack([points, region.moved(points, sizes * rng.normal(size=points.shape))], axis=1)


def survey_cost(rank: int) -> int:
    """The most auctions that `shapes_behind` takes."""
    return 5 * rank * _ZOOM_COST


def shapes_behind(arena: Arena, jump: Jumps) -> list[Target]:
    """The sets that the first of `jump` may lead into. Which of them is right, her gains must say.

    From a point just inside, it follows each axis to where she falls out again.
    """
    box, size = arena.seat.accepted_reports, jump.sizes[0]
    inward = jump.after[0] - jump.before[0]
    point = box.clip(
        jump.after[0] + _DEPTH * inward / np.abs(inward / arena.region.core.scale).max()
    )
    axes = np.arange(len(point))
    low, high = (_along_axes(arena, point, axes, end, -1) for end in (box.low, box.high))
    has_floor, has_ceiling = low.sizes < -size / 2, high.sizes < -size / 2
    floors = np.where(has_floor, low.before.diagonal(), box.low)
    ceilings = np.where(has_ceiling, high.before.diagonal(), box.high)
    held = np.flatnonzero(has_floor | has_ceiling)
    if not len(held):
        return []
    shapes: list[Target] = [CountTarget(held, floors[held], ceilings[held], len(held))]
    if len(held) > 1 and not (has_floor & has_ceiling).any():
        gaps = point - np.where(has_floor, floors, ceilings)
        weights = np.divide(
            1, gaps, out=np.zeros(len(point)), where=np.isin(axes, held) & (gaps != 0)
        )
        shapes += [SumTarget(weights, float(weights @ point) - room) for room in (0.98, 0.5)]
    if len(held) < len(axes):
        fallen = (low if has_floor[held[0]] else high).after[held[0]]
        stand_ins, lows, highs = _stand_ins(arena, fallen, np.setdiff1d(axes, held), size)
        ends = np.append(floors[held], lows), np.append(ceilings[held], highs)
        if len(stand_ins):
            shapes.append(CountTarget(np.append(held, stand_ins), *ends, len(held)))
    return shapes


def _stand_ins(
    arena: Arena, fallen: Floats, axes: Ints, size: float
) -> tuple[Ints, Floats, Floats]:
    """Those of `axes` that can bring the report `fallen` back into the set, with their windows."""
    box, windows = arena.seat.accepted_reports, dict[int, Floats]()
    for end in (box.low, box.high):
        entries = _along_axes(arena, fallen, axes, end, 1)
        found = np.flatnonzero((entries.sizes > size / 2) & ~np.isin(axes, list(windows)))
        if not len(found):
            continue
        own, rows = axes[found], np.arange(len(found))
        exits = _along_axes(arena, entries.after[found], own, end, -1)
        far = np.where(exits.sizes < -size / 2, exits.before[rows, own], end[own])
        windows |= dict(zip(own, np.sort([entries.after[found, own], far], axis=0).T, strict=True))
    lows, highs = np.reshape(list(windows.values()), (-1, 2)).T
    return np.array(list(windows), dtype=np.int64), lows, highs


def _along_axes(arena: Arena, points: Floats, axes: Ints, end: Floats, sign: int) -> Jumps:
    """The steepest step towards `end` along each of `axes`, from one point or one for each."""
    starts = np.array(np.broadcast_to(points, (len(axes), len(end))))
    ends = starts.copy()
    ends[np.arange(len(axes)), axes] = end[axes]
    return steepest(arena, starts, ends, sign)
