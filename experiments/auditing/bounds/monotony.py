"""Test a declared `mechanism.monotone`, on which a grid's upper bound rests.

It makes two claims: that a higher bid wins and pays no less, and that each item is sold by itself.
Pricing the grid shows where the first looks most false, and some trial bids do so for the second.
Both are also tried at the best lies that the search has found, which go where a rule is oddest.
Any sign may be noise, so each is then judged on fresh draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.errors import InputError
from rlamech.core.seat import Player, Strategy
from rlamech.deviations.bidder_view import BidderView
from rlamech.deviations.interim import spread_around_zero
from rlamech.experiments.auditing.bounds.bid_curves import along, outcomes
from rlamech.experiments.auditing.bounds.smoothness import RISK_OF_REFUSAL
from rlamech.experiments.auditing.judging.judge import call_means
from rlamech.experiments.auditing.judging.statistics import Tally
from rlamech.experiments.results.summary import listed

_TRIAL_BIDS = 16
_TOLD = 3  # types, who each tell every lie
_MOST_AXES = 4  # of a lie, that are compared with the grid


@dataclass(frozen=True, eq=False)
class _Suspect:
    """If the declaration holds, this weighted sum over `bids` has a mean of at most 0."""

    bids: Floats
    weights: Floats
    axis: int | None  # the sum is of the worth on this axis, or else of payments
    text: str
    contrary: str | None = None  # the text for a mean below 0, if that refutes it too

    def draws(self, view: BidderView) -> tuple[Floats, float]:
        """The sum in each auction, and the spread of the amounts in it."""
        total, spread = np.zeros(len(view)), 0.0
        for part, worths, payments in outcomes(
            view, self.bids, np.full(len(self.bids), self.axis or 0)
        ):
            amounts = payments if self.axis is None else worths
            total = total + self.weights[part] @ amounts
            spread = max(spread, spread_around_zero(amounts))
        return total, spread


def require_monotony(
    arena: Arena,
    grids: Sequence[Floats],
    curves: Sequence[Floats],
    stake: float,
    lies: Sequence[Strategy],
) -> int:
    """Refuse a false declaration; return the auctions used. `curves` are (blocks, 2, levels)."""
    market, seat, rng = arena.market, arena.seat, arena.rng
    trials = arena.region.at(1.2 * rng.random((_TRIAL_BIDS, seat.rank)))
    told = _told(arena, lies)
    screened = [
        ([each for bid in trials for each in _links(seat, bid, rng)], 4),
        ([each for _, bid in told for each in _links(seat, bid, rng)], 8),
        ([each for pair in told for each in _steps(seat, grids, *pair)], 16),
    ]
    suspects = _falls(seat, grids, curves)
    for candidates, part in screened:
        suspects += _likeliest(arena, candidates, arena.budget // part, stake)
    each = arena.remaining // max(len(suspects), 1)
    for suspect in suspects:
        tally, spread = Tally(), stake if suspect.axis is None else 1.0
        for count in market.batches(each // len(suspect.bids)):
            view = arena.view(count, spread=False)
            draws, seen = suspect.draws(view)
            tally = tally + Tally.of(call_means(draws, view.call_size))
            spread = max(spread, seen)
        reach = spread * np.abs(suspect.weights).sum() / 2
        if tally.lower_bound(reach, RISK_OF_REFUSAL) > market.rounding * reach:
            raise InputError(
                f"mechanism.monotone is false. Bidder {arena.side.places[0]} {suspect.text}, by "
                f"{tally.mean:.3g} on average. Remove the declaration."
            )
    return arena.spent


def _falls(seat: Player, grids: Sequence[Floats], by_axis: Sequence[Floats]) -> list[_Suspect]:
    """The deepest fall of worth, and that of payment, as the bid rises."""
    found = []
    for row in (0, 1):
        means = [curves[:, row].mean(axis=0) for curves in by_axis]
        falls = [np.maximum.accumulate(mean) - mean for mean in means]
        axis = int(np.argmax([fall.max() for fall in falls]))
        if falls[axis].max() > 0:
            end = int(falls[axis].argmax())
            bids = along(seat, axis, grids[axis][[means[axis][:end].argmax(), end]])
            found.append(_fall(seat, bids, None if row else axis))
    return found


def _told(arena: Arena, lies: Sequence[Strategy]) -> list[tuple[Floats, Floats]]:
    """Pairs of a usual bid and a lie, with each lie once."""
    type_params = arena.seat.distribution.sample(arena.rng, _TOLD)
    usual = BidderView.alone(arena.side, type_params, arena.rng).situation()
    pairs = {
        bid.tobytes(): (truth, bid)
        for lie in lies
        for truth, bid in zip(usual.report, usual.after(lie).report, strict=True)
    }
    return list(pairs.values())


def _steps(seat: Player, grids: Sequence[Floats], truth: Floats, bid: Floats) -> list[_Suspect]:
    """From the point of the grid below a bid to the bid, and from there to the point above."""
    found = []
    for axis in np.argsort(-np.abs(bid - truth))[:_MOST_AXES].tolist():
        grid, level = grids[axis], bid[axis]
        levels = np.hstack([grid[grid < level][-1:], level, grid[grid > level][:1]])
        for pair in pairwise(along(seat, axis, levels)):
            found += [_fall(seat, np.array(pair), of) for of in (axis, None)]
    return found


def _likeliest(arena: Arena, suspects: list[_Suspect], budget: int, stake: float) -> list[_Suspect]:
    """The one that a first few draws go furthest to prove, if any."""
    count = min(budget // max(sum(len(each.bids) for each in suspects), 1), arena.market.batch_size)
    if not (suspects and count):
        return []
    view = arena.view(count)
    best, found = 0.0, []
    for suspect in suspects:
        draws, unit = suspect.draws(view)[0], stake if suspect.axis is None else 1.0
        draws *= np.abs(draws) > 1e-4 * unit
        score = draws.sum() / (np.sqrt(draws @ draws) + unit / 8)
        if score < 0 and suspect.contrary is not None:
            score = -score
            suspect = replace(suspect, weights=-suspect.weights, text=suspect.contrary)
        if score > best:
            best, found = score, [suspect]
    return found


def _fall(seat: Player, bids: Floats, axis: int | None) -> _Suspect:
    """That the second, higher bid wins less on that axis, or with None pays less."""
    verb = "pays less" if axis is None else "wins more" if seat.utility.is_seller else "wins less"
    digits = next((n for n in (6, 9, 12) if listed(bids[0], n) != listed(bids[1], n)), 17)
    text = f"{verb} by bidding {listed(bids[1], digits)} than by bidding {listed(bids[0], digits)}"
    return _Suspect(bids, np.array([1.0, -1.0]), axis, text)


def _links(seat: Player, bid: Floats, rng: np.random.Generator) -> list[_Suspect]:
    """That a bid wins or pays otherwise than its parts do, if they are made one at a time."""
    if seat.rank == 1:
        return []
    found, lowest = [], seat.accepted_reports.low
    differs = f"with the bid {listed(bid)} than by bidding for"
    more, less = ("less", "more") if seat.utility.is_seller else ("more", "less")
    for axis in range(seat.rank):
        bids = np.vstack([bid, along(seat, axis, bid[[axis]])])
        texts = (f"wins {way} of item {axis} {differs} it alone" for way in (more, less))
        found.append(_Suspect(bids, np.array([1.0, -1.0]), axis, *texts))
    for _ in range(min(seat.rank - 1, 3)):
        is_first = rng.permutation(seat.rank) < seat.rank // 2
        halves = [np.where(half, bid, lowest) for half in (is_first, ~is_first)]
        parts = "each item alone"
        if seat.rank > 2:
            parts = f"the items {listed(np.flatnonzero(is_first), 7)} and for the rest apart"
        texts = (f"pays {way} {differs} {parts}" for way in ("more", "less"))
        weights = np.array([1.0, -1.0, -1.0, 1.0])
        found.append(_Suspect(np.array([bid, *halves, lowest]), weights, None, *texts))
    return found
