"""The climb: many groups of types each move towards a best report of their own, all at once.

On fresh draws at every step, each auction tries a random move and its mirror image, and its group
steps towards the better (Spall's simultaneous perturbation). A group may be one user, or all whose
signals lie in one cell.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats, Ints
from rlamech.core.market import split
from rlamech.deviations.bidder_view import BidderView
from rlamech.envs.normalising import value_metric

_PROBE = 0.25  # of the spread of reports
_MOST_STEPS = 1_000


class Trial(NamedTuple):
    view: BidderView
    groups: Ints  # of her type in each auction
    offsets: Floats | float = 0.0  # of her report from that of her group


def climb(
    arena: Arena, lies: Floats, trials: Callable[[int], Iterable[Trial]], budget: int
) -> Floats:
    """Better `lies`, one row for each group. `trials(n)` draws n auctions for each, on average."""
    rounds = budget // (2 * len(lies))
    repeats = max(rounds // _MOST_STEPS, min(2, rounds), 1)
    steps, box, size = rounds // repeats, arena.seat.accepted_reports, 0.0
    shape, rank = _move_shape(arena), lies.shape[1]
    for step in range(steps):
        slopes = np.zeros(lies.shape)
        for view, groups, offsets in trials(repeats):
            directions = arena.rng.standard_normal((len(view), rank))
            here, moves = lies[groups] + offsets, _PROBE * directions @ shape
            ahead, behind = (view.utility(box.clip(here + way * moves)) for way in (1, -1))
            places = (groups[:, None] * rank + np.arange(rank)).ravel()
            terms = ((ahead - behind)[:, None] * directions).ravel()
            slopes += np.bincount(places, terms, lies.size).reshape(lies.shape)
        size += (np.sqrt((slopes**2).mean()) - size) / min(step + 1, 20)
        if size > 0:
            lies = box.clip(lies + (1 - step / steps) / (2 * steps) ** 0.5 / size * slopes @ shape)
        if step % 50 == 49:  # so that nobody climbs on where answers cannot follow
            lies = arena.seat.reachable(lies)
    return lies


def _move_shape(arena: Arena) -> Floats:
    """Maps standard normal numbers to moves that change her values alike in every direction."""
    metric, rank = value_metric(arena.seat), arena.seat.rank
    spread = np.sqrt((arena.situations(512).report @ metric.T).var(axis=0).mean())
    floor = 0.02 * np.linalg.norm(arena.region.core.scale @ metric.T) / rank**0.5
    return max(spread, floor) * np.linalg.inv(metric).T


def user_trials(arena: Arena, users: Floats, repeats: int) -> Iterator[Trial]:
    """Each of the types `users` is a group, and meets `repeats` draws of her rivals."""
    for times in split(repeats, max(arena.market.batch_size // len(users), 1)):
        view = arena.view(times * len(users), spread=False).with_types(np.tile(users, (times, 1)))
        yield Trial(view, np.tile(np.arange(len(users)), times))


def user_gains(arena: Arena, users: Floats, lies: Floats, repeats: int) -> tuple[Floats, Floats]:
    """Each user's mean gain from her lie on fresh draws, and about its standard error."""
    total, squares = np.zeros(len(users)), np.zeros(len(users))
    for view, groups, _ in user_trials(arena, users, repeats):
        gains = arena.report_gains(view, view.situation(), 1, lies[groups][None].__getitem__)
        total += np.bincount(groups, gains[0])
        squares += np.bincount(groups, gains[0] ** 2)
    return total / repeats, np.sqrt(squares) / repeats
