"""What a learner is shown of a situation in a game with reports, and how an action changes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from gymnasium import spaces

from rlamech.core.arrays import Floats, any_in_row
from rlamech.core.box import Box
from rlamech.core.errors import InputError, suggest
from rlamech.core.limits import require_within
from rlamech.core.seat import Player, Situation

ACTIONS = ("latent", "answers")
_MAX_OBSERVED_ENTRIES = 10_000


def centred(values: Floats, box: Box) -> Floats:
    """`values` on a scale where the box runs from -1 to 1."""
    return (values - box.low) * (2 / box.scale) - 1


def as_observation(parts: list[Floats]) -> Floats:
    return np.clip(np.concatenate(parts, axis=1, dtype=np.float32), -1, 1)


def unit_box(size: int, end: float = 1.0) -> spaces.Box:
    return spaces.Box(-end, end, (size,), np.float32)


def finite_actions(actions: Floats, shape: tuple[int, int]) -> Floats:
    moves = np.asarray(actions, dtype=np.float64)
    if moves.shape != shape:
        raise InputError(
            f"an action must be an array of shape {shape[1:]}, one for each environment; "
            f"got {len(np.atleast_1d(moves))} of shape {moves.shape[1:]}"
        )
    if not np.isfinite(moves).all():
        raise InputError("an action must be finite")
    return moves


def checked_actions(actions: Floats, shape: tuple[int, int]) -> Floats:
    return np.clip(finite_actions(actions, shape), -1, 1)


def checked_observations(seen: Floats, space: spaces.Box) -> Floats:
    if seen.shape[1:] != space.shape:
        raise InputError(
            f"this policy was trained on observations of {space.shape[0]} numbers, but those of "
            f"this scenario have {seen.shape[1]}"
        )
    return seen


@dataclass(frozen=True, eq=False)
class Controls:
    """An action is a change to the truth, in [-1, 1] for each coordinate; zero changes nothing.

    With "latent" it moves the report that she imitates, and with "answers" each answer. An action
    of 1 moves it by `reach` times her own range, which runs from 0 to the top of her prior.
    """

    action: Literal["latent", "answers"] = "latent"
    reach: float = 1.0
    observe_type: bool = False
    moves: Floats | None = None  # if given, row i is what action i moves, in shares of her range

    def __post_init__(self) -> None:
        if self.action not in ACTIONS:
            raise InputError(
                f"unknown action {self.action!r}. {suggest(str(self.action), ACTIONS)}"
            )

    def require_reach(self, seats: Sequence[Player], is_normalised: bool = False) -> None:
        """An action may span all the bids that are accepted. A normalised one spans less."""
        spans = ((seat.accepted_reports.width / seat.own_reports.scale).max() for seat in seats)
        most = max(1.0, *spans, seats[0].rank ** 0.5 if is_normalised else 1.0)
        if not 0 < self.reach <= most:
            raise InputError(f"reach must be above 0 and at most {most:g}, not {self.reach!r}")

    def action_size(self, seat: Player) -> int:
        return seat.protocol.queries if self.action == "answers" else seat.rank

    def observe(self, situation: Situation) -> Floats:
        """Her truthful report. Under a protocol, also the latent type that fits her best, and for
        the action "answers" her true answers and the archetype rows that were asked."""
        seat = situation.seat
        parts = [centred(situation.report, seat.own_reports)]
        if seat.archetypes is not None and not seat.is_direct:
            parts.append(centred(situation.types.latent, seat.own_reports))
            if self.action == "answers":
                asked = seat.archetypes[situation.questions].reshape(len(situation.types), -1)
                parts += [
                    centred(situation.answers, seat.own_answers),
                    asked / seat.largest_entry,
                ]
        if self.observe_type:
            require_within(
                seat.entries, _MAX_OBSERVED_ENTRIES, "entries of a type, for observe_type"
            )
            parts.append(situation.types.dense / seat.distribution.largest_entry)
        return as_observation(parts)

    def answers(self, situation: Situation, actions: Floats) -> Floats:
        seat = situation.seat
        shape = (len(situation.types), self.action_size(seat))
        moves = checked_actions(actions, shape)
        is_said = self.action == "answers" or seat.is_direct
        own = seat.own_answers if is_said else seat.own_reports
        step = (moves if self.moves is None else moves @ self.moves) * (self.reach * own.width)
        if is_said:
            return situation.answers + step
        return situation.imitate(situation.report + step, any_in_row(moves))
