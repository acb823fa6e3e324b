"""What a learner is shown of one round of adaptive questions, and how an action becomes answers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rlamech.core.arrays import Floats
from rlamech.core.bundle_table import bundle_items
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Player, Situation
from rlamech.envs.controls import Controls, as_observation, checked_actions
from rlamech.envs.history_controls import HistoryControls


@dataclass(frozen=True, eq=False)
class TurnControls:
    """An action has a number in [-1, 1] for each answer of the longest turn; zeros are the truth.

    It changes that answer by up to `reach` times the most that it could be worth to her. A party
    has such an observation and action for each of its places. The manual lists the parts.
    """

    turns: int
    slots: int  # answers in the longest turn
    reach: float

    observe_type = False  # she always does

    @classmethod
    def of(cls, market: Market, reach: float) -> "TurnControls":
        sizes = market.game.turn_sizes(market)
        return cls(len(sizes), max(sizes), reach)

    def action_size(self, seat: Player) -> int:
        return self.slots * len(seat.places)

    def observe(self, situation: Situation) -> Floats:
        places = situation.seat.by_place(situation)
        return as_observation([part for place in places for part in self._parts(place)])

    def answers(self, situation: Situation, actions: Floats) -> Floats:
        moves = checked_actions(actions, (len(situation.types), self.action_size(situation.seat)))
        places, answers = situation.seat.by_place(situation), []
        for place, own in zip(places, np.split(moves, len(places), axis=1), strict=True):
            if (asked := place.answers.shape[1]) > self.slots:
                raise InputError(f"this policy gives {self.slots} answers a turn, and not {asked}")
            answers.append(place.answers + own[:, :asked] * self.reach * _units(place)[2])
        return np.hstack(answers)

    def _parts(self, situation: Situation) -> list[Floats]:
        seat, count = situation.seat, len(situation.types)
        values, top, unit = _units(situation)
        given = np.empty((count, 0))
        if (last := situation.earlier) is not None and last.answers.shape[1]:
            given = last.answers - seat.places[0].usual_answers(last.types, last.questions)
        is_now = (np.arange(self.turns) == situation.round) & (situation.answers.shape[1] > 0)
        parts = [
            np.tile(is_now, (count, 1)),
            top / seat.distribution.largest_entry,
            values / unit,
            _padded(situation.answers, self.slots) / unit,
            _padded(given, self.slots) / self.reach / unit,
        ]
        items, asked = values.shape[1], situation.questions
        subjects = (
            bundle_items(asked, items)
            if seat.asks_bundles
            else asked[..., None] == np.arange(items)
        )
        return [*parts, _padded(subjects.reshape(count, -1), self.slots * items)]


AnyControls = Controls | TurnControls | HistoryControls


def controls_for(
    market: Market, players: Sequence[Player], wanted: Controls, is_normalised: bool = False
) -> AnyControls:
    """Return `wanted`, which moves a report, if the game has one. Any game can go turn by turn."""
    if not market.game.has_reports:
        return by_turn(market, wanted.reach)
    wanted.require_reach(players, is_normalised)
    return wanted


def by_turn(market: Market, reach: float) -> TurnControls | HistoryControls:
    if not 0 < reach < np.inf:
        raise InputError(f"reach must be a finite number above 0, not {reach!r}")
    kind = HistoryControls if market.seats[0].protocol.is_by_report else TurnControls
    return kind.of(market, reach)


def _units(situation: Situation) -> tuple[Floats, Floats, Floats]:
    """Return her values, the most that an answer could be worth to her, and that or else 1."""
    seat, types = situation.seat, situation.types
    valuation = seat.utility.valuation
    values = valuation.item_values(types)
    top = np.abs(values).max(axis=1)
    if seat.asks_bundles:
        top = valuation.value(types, np.ones(values.shape))
    return values, top[:, None], np.where(top, top, 1.0)[:, None]


def _padded(table: Floats, width: int) -> Floats:
    return np.pad(table[:, :width], ((0, 0), (0, max(width - table.shape[1], 0))))
