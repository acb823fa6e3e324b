"""Whether a user's mechanism treats seats alike: as a declaration to test, or as a guess.

Either way, one bidder is moved from seat to seat with the same bid and the same rivals, and what
she gets is compared. Only seats with the same prior and strategy are compared.

Seats can be alike while parties are not. On a circle every seat is like every other, but two
neighbours are not like two who sit opposite. So parties have a test of their own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.search.racing import race
from rlamech.core.arrays import Floats, Ints
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.randomness import draw_seed
from rlamech.core.seat import Strategy
from rlamech.deviations.false_names import blamed_on_names
from rlamech.deviations.party import Threat
from rlamech.experiments.auditing.checks.trial_bids import differ, outcome_table, trial_bids
from rlamech.experiments.auditing.judging.judge import call_means
from rlamech.io.usercode.calling import shown

# The size of a group and a place in it -> the order in which its bids then sit.
Reordering = Callable[[int, int], Ints]
Suspect = tuple[Floats, int]  # an auction, and a place at which its first bidder fared otherwise

_AGREEMENT = 1e-5
_SUSPECTS = 64
_SURE = 6.0  # a symmetric sum passes this many of its own roots with chance under 2e-8


def _inserted(size: int, place: int) -> Ints:
    return np.insert(np.arange(1, size), place, 0)


def _rotated(size: int, place: int) -> Ints:
    return np.roll(np.arange(size), place)


@dataclass(frozen=True, eq=False)
class _Group:
    """Seats that may be alike. The arena is that of the first."""

    arena: Arena
    group: Sequence[int]
    stake: float
    lies: Sequence[Strategy] = ()  # to tell in place of trial bids

    def trials(self, market: Market, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Trial bids, less near ties, which float32 would turn into ties that never come."""
        seat = self.group[0]
        for size in market.batches(count):
            bids = trial_bids(self.arena.side, size, rng, lies=self.lies)
            gaps = np.abs(bids - bids[:, [seat]])
            is_near = (gaps > 0) & (gaps < 1e-6 * np.abs(bids))
            if len(bids := bids[~is_near.any(axis=(1, 2))]):
                yield bids

    def reseated(self, bids: Floats, place: int, reordering: Reordering) -> Floats:
        moved, group = bids.copy(), np.array(self.group)
        moved[:, group] = bids[:, group[reordering(len(group), place)]]
        return moved

    def outcome(
        self, market: Market, bids: Floats, place: int, reordering: Reordering, seed: int
    ) -> Floats:
        """What the first seat's bidder gets and pays at `place` in the group."""
        moved, rng = self.reseated(bids, place, reordering), np.random.default_rng(seed)
        allocation, payments = market.mechanism.in_calls(moved, rng, market.call_size)
        own = [self.group[place]]
        return outcome_table(allocation[:, own], payments[:, own], self.stake)[:, 0]


def look_alikes(arena: Arena, group: Sequence[int], stake: float) -> tuple[list[list[int]], int]:
    """Sort a group into seats that fared the same in every trial. Also gives the auctions used."""
    market, rng, auctions = arena.market, arena.rng, 0
    seats = _Group(arena, group, stake)
    classes = [list(range(len(group)))]
    for bids in seats.trials(market, arena.budget // len(group), rng):
        seed, refined = draw_seed(rng), [each for each in classes if len(each) == 1]
        for places in (each for each in classes if len(each) > 1):
            found: list[tuple[Floats, list[int]]] = []
            for place in places:
                outcome = seats.outcome(market, bids, place, _inserted, seed)
                same = (kin for known, kin in found if not differ(known, outcome, _AGREEMENT).any())
                if (kin := next(same, None)) is None:
                    found.append((outcome, kin := []))
                kin.append(place)
            auctions += len(bids) * len(places)
            refined += [kin for _, kin in found]
        classes = refined
    return sorted([group[place] for place in places] for places in classes), auctions


def fares_alike(
    arena: Arena, group: Sequence[int], stake: float, threat: Threat
) -> tuple[bool, int]:
    """Whether a party fared the same in every trial, however the group was seated; and the
    auctions used.

    Chance may hide that it does. Its parties are then searched apart, which costs only budget.
    """
    market, rng = arena.market, arena.rng
    partners, names = min(threat.coalition, len(group)) - 1, threat.identities - 1
    width = market.bidders + names
    liars = [*group[: 1 + partners], *range(market.bidders, width)]
    others = np.setdiff1d(np.arange(market.bidders), group)  # any of them may join a ring

    def outcomes(bids: Floats, order: Ints, seed: int) -> Floats:
        """Of the liars together, and of each of the others, if the seats are taken in order."""
        seated = np.take_along_axis(bids, order[..., None], axis=1)
        with blamed_on_names(names, market.bidders):
            outcome = market.mechanism.in_calls(
                seated, np.random.default_rng(seed), market.call_size
            )
        table = outcome_table(*outcome, stake)
        table = np.take_along_axis(table, order.argsort(axis=1)[..., None], axis=1)
        return np.hstack([table[:, liars].sum(axis=1, keepdims=True), table[:, others]])

    if names and not market.mechanism.is_black_box:
        return True, 0  # the built-in rules give a further seat no neighbours
    spent = 0
    for count in market.batches(arena.budget // 2):
        bids = trial_bids(arena.side, count, rng, partners + names)
        if partners:
            bids[:, group[1 : 1 + partners]] = bids[:, market.bidders :]
        usual = np.tile(np.arange(width), (count, 1))
        shuffled, seed = usual.copy(), draw_seed(rng)
        shuffled[:, group] = rng.permuted(usual[:, group], axis=1)
        before, after = (outcomes(bids[:, :width], order, seed) for order in (usual, shuffled))
        spent += 2 * count
        if differ(before, after, _AGREEMENT).any():
            return False, spent
    return True, spent


def require_symmetry(
    arena: Arena, group: Sequence[int], stake: float, lies: Sequence[Strategy] = ()
) -> int:
    """Refuse a false `symmetric = true`. Gives the auctions used.

    Seats are alike if it is enough to move her, or else to turn the whole table with her.
    """
    seats = _Group(arena, group, stake, lies)
    fault, auctions = _find_fault(seats, _inserted, 2 * arena.budget // 3)
    if fault is None:
        return auctions
    if len(seats.group) > 2:
        turned, more = _find_fault(seats, _rotated, arena.budget - auctions)
        if turned is None:
            return auctions + more
    raise InputError(f"mechanism.symmetric is false: {fault} Remove it, to audit each seat.")


def _find_fault(seats: _Group, reordering: Reordering, budget: int) -> tuple[str | None, int]:
    suspects: list[Suspect] = []
    market, rng, spent = seats.arena.market, seats.arena.rng, 0
    for bids in seats.trials(market, budget // 2 // len(seats.group), rng):
        seed, spent = draw_seed(rng), spent + len(bids) * len(seats.group)
        first = seats.outcome(market, bids, 0, reordering, seed)
        for place in range(1, len(seats.group)):
            other = seats.outcome(market, bids, place, reordering, seed)
            rows = np.flatnonzero(differ(first, other, _AGREEMENT))[:_SUSPECTS]
            suspects += [(bids[row].copy(), place) for row in rows]
    if len(suspects) <= (spent > 20_000):  # one among so many is rounding at a threshold
        return None, spent

    # Chance alone makes outcomes differ. So race the suspects, and try the last one afresh.
    repeats = (budget - spent) // 16
    chosen = rng.permutation(len(suspects))[: max(min(_SUSPECTS, repeats // 8), 1)]

    def score(field: list[Suspect], leg: int) -> Floats:
        nonlocal spent
        each = repeats // len(field)
        if len(field) == 1:
            return np.empty(0)
        spent += 2 * each * len(field)
        return np.array([_compare(seats, market, case, reordering, each)[0] for case in field])

    racing, _ = race([suspects[i] for i in chosen], _SUSPECTS, score, lambda n: max(n // 4, 1))
    repeats = min((budget - spent) // 2, 4 * market.batch_size)
    if repeats < _SURE**2:
        return None, spent
    # A refusal must stand even if the mechanism shares a draw that has not been noticed.
    market = replace(market, call_size=1)
    sureness, here, there = _compare(seats, market, racing[0], reordering, repeats)
    fault = _describe(seats, racing[0], reordering, here, there) if sureness > _SURE else None
    return fault, spent + 2 * repeats


def _compare(
    seats: _Group, market: Market, suspect: Suspect, reordering: Reordering, repeats: int
) -> tuple[float, Floats, Floats]:
    """How surely her outcome differs between two seats, and its mean in each."""
    bids, place = suspect
    market = replace(market, call_size=market.call_size and max(repeats // 512, 1))

    def outcomes(at: int) -> Iterator[Floats]:
        for count in market.batches(repeats):
            copies = np.tile(bids, (count, 1, 1))
            outcome = seats.outcome(market, copies, at, reordering, draw_seed(seats.arena.rng))
            yield call_means(outcome, market.call_size)

    here, there = (np.vstack(list(outcomes(at))) for at in (0, place))
    is_real = differ(here.reshape(-1, 1), there.reshape(-1, 1), _AGREEMENT)
    gaps = (here - there) * is_real.reshape(here.shape)
    scores = np.abs(gaps.sum(axis=0)) / np.sqrt((gaps**2).sum(axis=0) + 1e-300)
    return float(scores.max()), here.mean(axis=0), there.mean(axis=0)


def _describe(
    seats: _Group, suspect: Suspect, reordering: Reordering, here: Floats, there: Floats
) -> str:
    def fares(seat: int, table: Floats, outcome: Floats) -> str:
        won, told = np.split(outcome[:-1], [seats.arena.market.valuation.items])
        news = f", is shown a sum of {told[0]:.6g}," if len(told) else ""
        return (
            f"With bids {shown(table)}, bidder {seat} gets {shown(won)}{news} and pays "
            f"{outcome[-1] * seats.stake:.6g}, on average."
        )

    bids, place = suspect
    moved = seats.reseated(bids[None], place, reordering)[0]
    cases = fares(seats.group[0], bids, here), fares(seats.group[place], moved, there)
    return " ".join(["the same bid fares otherwise in another seat.", *cases])
