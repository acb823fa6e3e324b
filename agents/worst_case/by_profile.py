"""The profile in which a lie gains most, ex post.

It breeds profiles. The best few each have children, in which some types are moved or drawn anew,
and each child searches for a lie of its own, starting from its parent's.

The best of many scores may be luck. So the leaders are scored again, and if that differs, later
generations run each try more often.
"""

from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.bidder import Case, Deviation
from rlamech.agents.search.informed import (
    LEAST_TRIES,
    MOST_REPEATS,
    Effort,
    best_lies,
    fresh_gains,
    profiles_at_once,
    repeats_needed,
)
from rlamech.core.arrays import Bools, Floats, Rows, any_in_row
from rlamech.core.seat import Seat
from rlamech.deviations.profiles import Profiles, known_profiles, point_box, point_size
from rlamech.deviations.side import Side

_PARENTS = 8
_CHECKS = 16  # runs of a profile, to see whether chance has a say in it
_LEAST_SIZE = 4  # of a generation; repeats grow no further than leaves this
_KEPT_GAIN = 0.6  # a simpler lie must keep this share of the gain, which a mere tie does not
_ROUNDINGS = (1, 0.5, 0.1, 0.05, 0.01, 0.005, 0.001, 1e-4, 1e-5)  # of a power of ten


@dataclass(frozen=True, eq=False)
class ProfileLies(Rows):
    """Profiles, each with the point that the party would choose in it."""

    profiles: Profiles
    lies: Floats

    def gains(self, side: Side, repeats: int, rng: np.random.Generator) -> Floats:
        return fresh_gains(known_profiles(side, self.profiles), self.lies, repeats, rng)

    def deviation(self, side: Side, is_told: Bools | None = None) -> Deviation:
        is_told = np.ones(len(self), dtype=bool) if is_told is None else is_told
        lie = known_profiles(side, self.profiles).strategy(self.lies, is_told)
        return Deviation(side.party, lie, profiles=self.profiles)

    def case(self, side: Side) -> Case:
        """Of a single profile."""
        return Case(self.deviation(side), side.own_types(self.profiles.type_params), self.lies[0])


def worst_profile(arena: Arena, effort: Effort) -> Case:
    side, budget, rng = arena.side, arena.remaining, arena.rng
    checks, tidying = min(_CHECKS, budget // 40), min(budget // 10, 4_096 * MOST_REPEATS)
    worst, gain = _bred_worst(side, effort, budget - tidying - 4 * checks, rng)
    if gain <= effort.rounding:
        return worst.case(side)
    simplest = _simplified(side, worst, effort.repeats, tidying, rng)
    case, simpler = (
        replace(each.case(side), gain=gain, outcomes=_outcomes(side, each, checks, rng))
        for each in (worst, simplest)
    )
    numbers = [np.hstack([each.lies, *each.profiles.type_params]) for each in (worst, simplest)]
    return case if np.array_equal(numbers[0], numbers[1]) else replace(case, simplest=simpler)


def _outcomes(
    side: Side, case: ProfileLies, checks: int, rng: np.random.Generator
) -> Floats | None:
    if checks < _CHECKS:
        return None
    trial = known_profiles(side, case.profiles).trial(np.arange(1), checks, rng)
    runs = np.column_stack([*trial.usual[1:], *trial.settle(case.lies)[1:]])
    return runs[0] if np.allclose(runs, runs[0], rtol=1e-5, atol=0) else None


def _bred_worst(
    side: Side, effort: Effort, budget: int, rng: np.random.Generator
) -> tuple[ProfileLies, float]:
    """One profile and lie, and its gain on the draws that chose it."""
    rank, repeats = point_size(side), effort.repeats
    tries = max(min(effort.tries // 8 + 8 * rank, budget // (40 * repeats)), LEAST_TRIES)
    searches = int(0.9 * budget) // (tries * repeats)
    generations = int(np.clip(searches**0.5 / 2, 1, 40 + 10 * rank))
    founding = generations // 4  # generations, before any are bred
    each = int(0.9 * budget) // (generations + founding)
    most_repeats = max(each // (_LEAST_SIZE * (tries + 2)), repeats)
    best: ProfileLies | None = None
    for generation in range(generations + founding):
        brief = Effort(tries, repeats)
        size = min(each // ((tries + 2) * repeats), profiles_at_once(side, brief))
        if not size:
            break
        newcomers = size if generation <= founding or side.real.joint else size // 8
        pool = _bred(side, best, size, newcomers, rng)
        lies, gains = best_lies(known_profiles(side, pool.profiles), brief, rng, pool.lies)
        leaders = np.argsort(-gains, kind="stable")[:_PARENTS]
        best = ProfileLies(pool.profiles, lies)[leaders]
        again = best.gains(side, repeats, rng)
        needed = repeats_needed(gains[leaders], again, repeats)
        repeats = min(max(repeats, needed), most_repeats)
    if best is None:
        return _bred(side, None, 1, 1, rng), 0.0
    last = Effort(min(budget // 10 // (len(best) * repeats), 4 * effort.tries), repeats)
    if last.tries < LEAST_TRIES:
        return best[again.argmax(0, keepdims=True)], float(again.max())
    lies, gains = best_lies(known_profiles(side, best.profiles), last, rng, best.lies)
    return ProfileLies(best.profiles, lies)[gains.argmax(0, keepdims=True)], float(gains.max())


def _bred(
    side: Side,
    parents: ProfileLies | None,
    size: int,
    newcomers: int,
    rng: np.random.Generator,
) -> ProfileLies:
    """`size` in all: the parents as they are, then their children, then `newcomers`."""
    fresh, seats = Profiles.draw(side, size, rng), side.real.seats
    for seat, own in zip(seats, fresh.type_params, strict=True):
        if not seat.distribution.is_bounded:  # there is no worst profile, so keep to usual ones
            own[:] = seat.distribution.moved(own, seat.distribution.types(own).latent)
    if not all(seat.distribution.is_bounded for seat in seats):
        fresh = Profiles.of(side, fresh.type_params, fresh.questions, rng)
    truths = known_profiles(side, fresh).usual
    if parents is None:
        return ProfileLies(fresh, truths)
    parents = parents[: size // 2]
    picks = (rng.random(max(size - len(parents) - newcomers, 0)) ** 2 * len(parents)).astype(int)
    kin = parents[np.append(np.arange(len(parents)), picks)]
    before = known_profiles(side, kin.profiles).usual
    chances = np.where(rng.random(len(kin)) < 0.3, 1.0, 1 / len(seats))
    chances[: len(parents)] = 0.0
    changed = []
    for seat, own, drawn in zip(seats, kin.profiles.type_params, fresh.type_params, strict=True):
        changed.append(changes := rng.random(len(kin)) < chances)
        if changes.any():
            own[changes] = _changed(seat, own[changes], drawn[: changes.sum()], rng)
    anew = Profiles.of(side, kin.profiles.type_params, kin.profiles.questions, rng)
    for kept, given, changes in zip(kin.profiles.answers, anew.answers, changed, strict=True):
        if kept is not None and given is not None:
            kept[changes] = given[changes]
    shifts = known_profiles(side, kin.profiles).usual - before
    lies = point_box(side).clip(kin.lies + shifts * rng.integers(2, size=(len(kin), 1)))
    return ProfileLies(kin.profiles + fresh[len(kin) :], np.vstack([lies, truths[len(kin) :]]))


def _changed(seat: Seat, type_params: Floats, drawn: Floats, rng: np.random.Generator) -> Floats:
    """Types that are moved a little or a lot, pushed to the ends of their range, or `drawn`."""
    if (box := seat.distribution.movable) is None:
        return drawn
    latent = seat.distribution.types(type_params).latent
    count, rank = latent.shape
    sizes = np.exp(rng.uniform(np.log(1e-3), 0, (count, 1)))
    ends = box.at(rng.integers(2, size=(count, 1)))
    targets = np.where(
        rng.random((count, 1)) < 0.25,
        ends,
        latent + sizes * box.width * rng.normal(size=latent.shape),
    )
    moving = rng.random((count, rank)).argsort(axis=1) < rng.choice([1, 2, rank], (count, 1))
    moved = seat.distribution.moved(type_params, np.where(moving, targets, latent))
    is_redrawn = ~any_in_row(moved != type_params) | (rng.random(count) < 0.1)
    return np.where(is_redrawn[:, None], drawn, moved)


def _simplified(
    side: Side, worst: ProfileLies, repeats: int, budget: int, rng: np.random.Generator
) -> ProfileLies:
    """A lie that is easy to check by hand: in round numbers, and with few bids changed."""
    passes = 2 * (len(_ROUNDINGS) + 9)  # each of the truth or of a lie, for all its cases
    # Rounding makes ties, and so may bring luck where there was none.
    repeats = max(repeats, min(budget // (2 * 64 * passes), MOST_REPEATS))
    count = min(budget // (2 * repeats * passes), 64)
    if count < 4 or not side.seat.is_direct:
        return worst

    def gains(cases: ProfileLies) -> Floats:
        return cases.gains(side, repeats, rng)

    def sure_gain(case: ProfileLies) -> float:
        return float(gains(case[copies]).mean())

    copies = np.zeros(count, dtype=np.int64)
    enough = _KEPT_GAIN * sure_gain(worst)
    largest = max(
        np.abs(
            side.seat.distribution.types(side.own_types(worst.profiles.type_params)).latent
        ).max(),
        np.abs(worst.lies).max(),
    )
    unit = 10 ** np.ceil(np.log10(largest) - 0.3) if largest else 1.0
    for step in _ROUNDINGS:
        cases = _rounded(side, worst[copies], step * unit, rng)
        if sure_gain(leader := cases[gains(cases).argmax(0, keepdims=True)]) >= enough:
            worst = leader
            break
    truth = known_profiles(side, worst.profiles).usual
    for _ in range(8):
        if len(changed := np.flatnonzero(worst.lies != truth)) < 2:
            break
        cases = worst[copies]
        undone = rng.random((count, len(changed))).argsort(axis=1) <= rng.integers(
            len(changed) // 2, size=(count, 1)
        )
        cases.lies[:, changed] = np.where(undone, truth[:, changed], cases.lies[:, changed])
        scores = (gains(cases) >= enough) * undone.sum(axis=1)
        if scores.any() and sure_gain(leader := cases[scores.argmax(0, keepdims=True)]) >= enough:
            worst = leader
    return worst


def _rounded(side: Side, cases: ProfileLies, step: float, rng: np.random.Generator) -> ProfileLies:
    """Copies of one case, with types and lie rounded this way or that, where such types exist."""

    def rounded(numbers: Floats) -> Floats:
        leeway = np.linspace(0, 0.99, len(numbers))[:, None] * rng.uniform(-1, 1, numbers.shape)
        whole = np.round(numbers / step + leeway)
        return np.round(whole * step, 1 - int(np.floor(np.log10(step)))) + 0.0

    type_params = [
        seat.distribution.moved(own, rounded(seat.distribution.types(own).latent))
        for seat, own in zip(side.real.seats, cases.profiles.type_params, strict=True)
    ]
    lies = point_box(side).clip(rounded(cases.lies))
    return ProfileLies(Profiles.of(side, type_params, cases.profiles.questions, rng), lies)
