"""The search behind ex-post regret: a best lie for each profile, by calls to the mechanism alone.

All profiles of a batch are searched at once, each from several starts. A start climbs by changing
one coordinate at a time, with a step that grows when it pays and shrinks when it does not. That
finds the top of a smooth hill, and the brink of a cliff too. Jumps to the ends of the range and to
just past a rival's bid cross the flat stretches between. The better starts get more tries.

A random mechanism is run several times for each try, on draws that the judge never uses. A search
is drawn to luck, such as a tie that a coin breaks, so how often is measured at the lies it finds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from rlamech.agents.region import Region
from rlamech.core.arrays import Bools, Floats, Ints
from rlamech.deviations.false_names import staying_out
from rlamech.deviations.profiles import Known, KnownBids, point_box, point_size
from rlamech.deviations.side import Side

_FINEST = 1e-6  # of the range: the least step, and the margin by which a rival is outbid
_MOST_STARTS = 24
_SCOUTING = 0.12  # of the tries
_LEGS = ((1, 0.55), (4, 0.3), (12, 0.15))  # one start in so many goes on, with this share
MOST_REPEATS = 32
LEAST_TRIES = 8


@dataclass(frozen=True)
class Effort:
    tries: int  # lies, for each profile
    repeats: int = 1  # auctions, for each try
    rounding: float = 0.0  # a smaller gain is none

    @property
    def auctions(self) -> int:
        return self.tries * self.repeats


def thorough_tries(rank: int) -> int:
    """Beyond this, more tries have found next to nothing more."""
    return rank * min(120 + 20 * rank, 320)


def profiles_at_once(side: Side, effort: Effort) -> int:
    """Return enough to fill a batch in most of a search, and few enough to be held."""
    rows = min(side.market.batch_size, 4_096) * 4
    return max(rows // (_starts(point_size(side), effort.tries) * effort.repeats), 16)


def _starts(rank: int, tries: int) -> int:
    return int(np.clip(tries // (20 * rank + 40), 1, _MOST_STARTS))


def repeats_at_random(known: Known, rng: np.random.Generator) -> int:
    """`repeats_needed`, for lies that are guessed. It takes four auctions for each profile."""
    rows = np.arange(len(known))
    lies = _Guesses(known, rows, rng).anew()
    first, second = known.trial(rows, 2, rng).gains(lies)
    return repeats_needed(first, second, 1)


def repeats_needed(first: Floats, second: Floats, repeats: int) -> int:
    """How often to run a try, for its luck to be small beside the differences between lies.

    `first` and `second` are the gains of the same lies, each over `repeats` separate draws.
    """
    luck, spread = repeats * np.mean((first - second) ** 2), np.mean(first**2 + second**2)
    return int(np.clip(np.ceil(200 * luck / (spread or 1.0)), 1, MOST_REPEATS))


def fresh_gains(known: Known, lies: Floats, repeats: int, rng: np.random.Generator) -> Floats:
    """Of one lie for each profile. It takes `2 * repeats` auctions for each."""
    return known.trial(np.arange(len(known)), repeats, rng).gains(lies).mean(axis=0)


def best_lies(
    known: Known,
    effort: Effort,
    rng: np.random.Generator,
    starts: Floats | None = None,
    hint: Floats | None = None,
) -> tuple[Floats, Floats]:
    """For each profile, a point and its gain, within `effort`. The gain may be negative.

    `starts` are lies to go on from, one for each profile. All of them try the report `hint`.
    """
    count, rank, tries = len(known), point_size(known.side), effort.tries - 2
    listed = known.side.finite_bids
    is_listed = listed is not None and len(listed) < tries // 2
    width = 1 if is_listed else _starts(rank, tries)
    climb = _Climb(known, width, effort.repeats, rng, starts)
    tries -= 2 * width
    for bid in listed if listed is not None and is_listed else ():
        climb.attempt(np.tile(climb.guesses.box.clip(bid), (count, 1)))
        tries -= 1
    scouts = int(tries * max(_SCOUTING, 0.4 / rank)) // width
    for _ in range(scouts):
        climb.attempt(climb.guesses.anew())
    tries -= scouts * width
    if hint is not None and tries > 2 * width:  # for one start, so that the others stay apart
        is_last = np.arange(len(climb.points))[:, None] % width == width - 1
        climb.attempt(np.where(is_last, hint, climb.guesses.anew()))
        tries -= width
    for leg, (thinning, share) in enumerate(_LEGS):
        kept, allowed = max(width // thinning, 1), int(share * tries)
        if leg and allowed >= 4 * kept:
            climb.keep(kept)
            allowed -= 2 * kept
        climb.run(allowed // climb.width)
    climb.keep(1)
    return climb.points, climb.gains


class _Guesses:
    """Reports worth a try, for some rows of the profiles."""

    def __init__(self, known: Known, rows: Ints, rng: np.random.Generator) -> None:
        side, seat, self.rng = known.side, known.side.seat, rng
        self.box, self.places = point_box(side), side.party.size
        self.region = _region(seat) if isinstance(known, KnownBids) else Region(self.box, self.box)
        self.truth, self._listed = known.usual[rows], side.finite_bids
        rivals = [np.tile(rival[rows], self.places) for rival in known.rivals.values()]
        self._rivals = np.array(rivals or [self.truth])
        self._keenest = (
            self._rivals.min(axis=0) if seat.utility.sign < 0 else self._rivals.max(axis=0)
        )
        self._absence = np.hstack(
            [
                staying_out(place, box)
                for place, box in zip(seat.places, self.box.split(self.places), strict=True)
            ]
        )
        self._margin = seat.utility.sign * _FINEST * self.region.core.scale

    def anew(self) -> Floats:
        """The truth, with one coordinate, some, one place's or all of them replaced.

        A party often does best with one place that bids, while the others stay out of its way.
        """
        count, rank = self.truth.shape
        axes, chosen = np.arange(rank), self.rng.integers(rank, size=(count, 1))
        own = rank // self.places
        masks: list[Any] = [
            axes == chosen,
            self.rng.random((count, rank)) < 0.5,
            axes // own == chosen // own,
            True,
        ]
        kinds = self.rng.choice(4, (count, 1), p=[0.15, 0.2, 0.15, 0.5])
        mask = np.choose(kinds, masks)
        guesses = np.where(mask, self.jumps(), self.truth)
        if self.places == 1:
            return guesses
        stays_out = (self.rng.random((count, 1)) < 0.4) & (axes // own != chosen // own)
        return np.where(stays_out, self._absence, guesses)

    def jumps(self) -> Floats:
        """A new value for every coordinate. In most rows they are all of one kind."""
        rng, (count, rank) = self.rng, self.truth.shape
        rival = self._rivals[rng.integers(len(self._rivals), size=count), np.arange(count)]
        anywhere = self.region.at(rng.random((count, rank)))
        kinds = [
            anywhere,
            anywhere if self._listed is None else rng.choice(self._listed, count),
            self.truth * rng.random((count, 1)) * 1.25,
            self.truth,
            self.box.low,
            self.box.high,
            self._keenest + self._margin,
            rival + self._margin * rng.choice([-1, 1], (count, 1)),
        ]
        kind = rng.integers(len(kinds), size=(count, rank))
        return self.box.clip(
            np.choose(np.where(rng.random((count, 1)) < 0.7, kind[:, :1], kind), kinds)
        )


class _Climb:
    """`width` points for each profile, in neighbouring rows, and their gains."""

    def __init__(
        self,
        known: Known,
        width: int,
        repeats: int,
        rng: np.random.Generator,
        starts: Floats | None,
    ) -> None:
        self.known, self.repeats, self.rng = known, repeats, rng
        self._draw(width)
        self.points = self.guesses.region.at(rng.random(self.guesses.truth.shape))
        self.points[::width] = known.usual if starts is None else starts
        self.gains = self._trial.gains(self.points).mean(axis=0)
        self._steps = 0.15 * rng.choice([-1.0, 1.0], self.points.shape)
        self._spreads = np.full((len(self.points), 1), 0.05)

    def keep(self, width: int) -> None:
        """Go on with the best points, on fresh draws."""
        order = np.argsort(-self.gains.reshape(-1, self.width), axis=1, kind="stable")[:, :width]
        kept = (order + self.width * np.arange(len(order))[:, None]).ravel()
        self.points, self._steps, self._spreads = (
            part[kept] for part in (self.points, self._steps, self._spreads)
        )
        self._draw(width)
        self.gains = self._trial.gains(self.points).mean(axis=0)

    def attempt(self, points: Floats) -> Bools:
        gains = self._trial.gains(points).mean(axis=0)
        is_better = gains > self.gains
        self.points = np.where(is_better[:, None], points, self.points)
        self.gains = np.where(is_better, gains, self.gains)
        return is_better

    def run(self, tries: int) -> None:
        for move in islice(self._moves(), max(tries, 0)):
            move()

    def _moves(self) -> Iterator[Callable[[], object]]:
        """Each makes one try for each row, and is made before the next is chosen."""
        rank = self.points.shape[1]
        while True:
            before, jumps = self.points, self.guesses.jumps()
            for axis in self.rng.permutation(rank):
                yield partial(self._step, axis)
            for axis in self.rng.permutation(rank)[: (rank + 2) // 3]:
                yield partial(self.attempt, np.where(np.arange(rank) == axis, jumps, self.points))
            if rank > 1:
                onward = self.guesses.box.clip(2 * self.points - before)  # along a ridge
                yield partial(self.attempt, onward)
                yield from [self._wander] * (rank // 8 + 1)

    def _step(self, axis: int) -> None:
        steps, move = self._steps[:, axis], np.zeros(self.points.shape)
        move[:, axis] = steps
        pays = self.attempt(self.guesses.region.moved(self.points, move))
        steps = np.where(pays, np.clip(2 * steps, -0.5, 0.5), -0.6 * steps)
        fresh = np.sign(steps) * 10 ** self.rng.uniform(-3, -0.5, len(steps))
        self._steps[:, axis] = np.where(np.abs(steps) < _FINEST, fresh, steps)

    def _wander(self) -> None:
        """All coordinates at once, for lies that pay only so."""
        move = self._spreads * self.rng.standard_normal(self.points.shape)
        pays = self.attempt(self.guesses.region.moved(self.points, move))
        spreads = self._spreads * np.where(pays, 1.8, 0.8)[:, None]
        self._spreads = np.where(spreads < 1e-4, 0.1, np.minimum(spreads, 0.5))

    def _draw(self, width: int) -> None:
        self.width, rows = width, np.repeat(np.arange(len(self.known)), width)
        self._trial = self.known.trial(rows, self.repeats, self.rng)
        self.guesses = _Guesses(self.known, rows, self.rng)


_region = lru_cache(maxsize=1)(Region.of)
