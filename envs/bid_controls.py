"""Actions that are bids themselves, or choices from a grid of bids. Equal ones tie exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from rlamech.core.arrays import Floats, finite_array
from rlamech.core.box import Box
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.core.seat import Situation
from rlamech.deviations.side import Side
from rlamech.envs.controls import finite_actions

Grid = int | Sequence[float] | Floats  # so many even steps through a range, or the levels
_MOST_LEVELS = 100_000


@dataclass(frozen=True, eq=False)
class BidControls:
    box: Box
    levels: Floats | None  # (choices, numbers in a bid)

    @property
    def space(self) -> spaces.Space[Any]:
        if self.levels is None:
            return spaces.Box(self.box.low.astype(np.float32), self.box.high.astype(np.float32))
        choices, size = self.levels.shape
        return spaces.Discrete(choices) if size == 1 else spaces.MultiDiscrete([choices] * size)

    def answers(self, situation: Situation, actions: Any) -> Floats:
        """A party's bids are those of its places, side by side."""
        places = situation.seat.by_place(situation)
        bids = np.split(self._bids(actions, len(situation.types)), len(places), axis=1)
        return np.hstack(list(map(bidding, places, bids)))

    def _bids(self, actions: Any, count: int) -> Floats:
        given, size = np.asarray(actions), len(self.box.low)
        numbers = finite_actions(
            given[:, None] if given.ndim == size == 1 else given, (count, size)
        )
        if self.levels is None:
            return rounded(numbers, 6) if given.dtype == np.float32 else numbers
        if (wrong := (numbers % 1 != 0) | (numbers < 0) | (numbers >= len(self.levels))).any():
            raise InputError(
                f"an action must be a place in the grid, from 0 to {len(self.levels) - 1}, "
                f"not {numbers[wrong][0]:g}"
            )
        return np.take_along_axis(self.levels, numbers.astype(np.int64), axis=0)


def bid_controls(side: Side, size: int, grid: Grid | None) -> BidControls:
    """Its `size` numbers range over the scenario's [bids], or else over her own range."""
    usual, accepted, places = [], [], side.seat.places
    for place in places:
        own, allowed = place.own_reports, place.accepted_reports
        if not place.protocol.is_by_report:
            own, allowed = place.own_answers, place.channel.allowed
        is_stated = side.market.states_bids or not own.width.all()
        usual.append((allowed if is_stated else own).resized(size // len(places)))
        accepted.append(allowed.resized(size // len(places)))
    box, allowed = Box.joined(usual), Box.joined(accepted)
    levels = None if grid is None else grid_levels(box, grid)
    if levels is not None and (is_out := allowed.outside(levels).min(axis=1) > 1e-9).any():
        raise InputError(
            f"the grid has the bid {levels[is_out][0, 0]:g}, but her bids run from "
            f"{allowed.low.min():g} to {allowed.high.max():g}. To accept more, set [bids]."
        )
    return BidControls(box, levels)


def bidding(turn: Situation, bids: Floats) -> Floats:
    """Return the answers by which one seat makes these bids, if she is asked in this turn."""
    asked = turn.answers.shape[1]
    if asked and turn.seat.places[0].protocol.is_by_report:
        return turn.imitate(bids, np.ones(len(bids), bool))
    return bids[:, :asked]


def grid_levels(box: Box, grid: Grid) -> Floats:
    """Return (choices, numbers in a bid)."""
    if isinstance(grid, int | np.integer):
        if grid < 2:
            raise InputError(f"a grid needs at least 2 bids, not {grid!r}")
        require_within(int(grid), _MOST_LEVELS, "bids in a grid")
        return rounded(np.linspace(box.low, box.high, grid), 12)
    levels = rounded(finite_array(grid, "the grid", 1), 12)
    return np.repeat(levels[:, None], len(box.low), axis=1)


def rounded(numbers: Floats, digits: int) -> Floats:
    """Keep so many significant digits, so that 0.1 + 0.2 is 0.3, and so is the float32 of that."""
    sizes = np.floor(np.log10(np.maximum(np.abs(numbers), 1e-280)))
    factors = 10.0 ** np.maximum(digits - 1 - sizes, 0)
    return np.round(numbers * factors) / factors
