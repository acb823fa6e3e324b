"""What a learner is shown in a game whose turns each take a bid, and how an action changes it."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from rlamech.core.arrays import Floats, any_in_row
from rlamech.core.box import Box
from rlamech.core.market import Market
from rlamech.core.seat import Player, Situation
from rlamech.envs.controls import checked_actions

_NAMED_TURNS = 12  # in a longer game, the turn is given as a number
_MEMORY = 3  # turns that she recalls one by one; with much to recall, 1
_MOST_SHOWN = 64  # numbers of a turn; the last are kept

Recall = tuple[list[Floats], Floats]  # her latest steps, newest first, and the sum of all
_RECALLED: WeakKeyDictionary["HistoryControls", WeakKeyDictionary[Situation, Recall]]
_RECALLED = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class HistoryControls:
    """An action moves her report in this turn, by up to `reach` times her range. Zero is the truth.

    An observation has the turn; her type, and the context if she sees it; her usual report; for
    each of her last few turns, what she reported and was then shown; and in a longer game, the
    means of those over all turns. Each runs from -1 to 1. A party has all this for each place.
    """

    turns: int
    shown: Floats  # (2, m): the range of each number that a turn shows
    context: Floats  # (2, c): the same for the context
    reach: float

    observe_type = False  # she always does

    @classmethod
    def of(cls, market: Market, reach: float = 1.0) -> "HistoryControls":
        shown, rank = market.game.shown_range, len(market.seats[0].prior.box.low)
        context = np.empty((2, 0))
        if (joint := market.joint) is not None and joint.context is not None:
            signals = joint.ranges(0)
            context = np.array([signals.low, signals.high])[:, rank:]
        return cls(market.game.turns, np.array([shown.low, shown.high]), context, reach)

    def action_size(self, seat: Player) -> int:
        return seat.rank

    def observe(self, situation: Situation) -> Floats:
        """It is stored column by column, which is the quicker way to fill it."""
        count, rows = len(situation.types), [self._time(situation.round, len(situation.types))]
        for place in situation.seat.by_place(situation):
            rows += self._parts(place)
        table = np.empty((sum(map(len, rows)), count), np.float32)
        return np.clip(np.concatenate(rows, out=table, casting="same_kind"), -1, 1, out=table).T

    def answers(self, situation: Situation, actions: Floats) -> Floats:
        seat = situation.seat
        moves = checked_actions(actions, (len(situation.types), seat.rank))
        reports = self.reports(situation) + moves * (self.reach * seat.own_reports.width)
        return self.saying(situation, reports, any_in_row(moves))

    @staticmethod
    def reports(situation: Situation) -> Floats:
        return np.hstack(list(map(_report, situation.seat.by_place(situation))))

    @staticmethod
    def saying(situation: Situation, reports: Floats, where: np.ndarray) -> Floats:
        """Return answers that amount to `reports`, in the auctions `where`."""
        parts = situation.seat.by_place(situation)
        pairs = zip(parts, np.split(reports, len(parts), axis=1), strict=True)
        return np.hstack(
            [part.imitate(own, where) if part.answers.size else part.answers for part, own in pairs]
        )

    def _time(self, turn: int, count: int) -> Floats:
        if self.turns <= _NAMED_TURNS:
            parts = (np.arange(1, self.turns) == min(turn, self.turns - 1)) * 1.0
        else:
            left = max(self.turns - turn, 1)
            parts = np.array([2 * turn / self.turns - 1, 1 / (1 + turn), 1 / left])
        return np.broadcast_to(parts[:, None], (len(parts), count))

    def _parts(self, turn: Situation) -> list[Floats]:
        """Return rows of numbers, each with an entry for every auction."""
        seat, types = turn.seat.places[0], turn.types
        parts = [_centred(types.latent, seat.prior.usual.with_origin())]
        if self.context.size and types.context is not None:
            parts.append(_centred(types.context, Box(*self.context)))
        parts.append(_centred(_report(turn), seat.own_reports))
        if self.turns == 1 and not self.shown.size:
            return parts
        steps, total = self._recall(turn)
        means = [total / max(turn.round, 1)] if self.turns - 1 > len(steps) else []
        return [*parts, *steps, *means]

    def _recall(self, turn: Situation) -> Recall:
        """That of her last turn is kept, so a long game costs no more for each turn."""
        size = turn.seat.rank + min(self.shown.shape[1], _MOST_SHOWN)
        recalled = _RECALLED.setdefault(self, WeakKeyDictionary())
        missing, known = [turn], turn.earlier
        while known is not None and known not in recalled:
            missing.append(known)
            known = known.earlier
        total = np.zeros((size, len(turn.types)), np.float32)
        steps = [total] * min(max(self.turns - 1, 1), _MEMORY if size <= 8 else 1)
        if known is not None:
            steps, total = recalled.pop(known)
        for each in reversed(missing):
            if each is turn and turn.earlier is not None:
                recalled[turn.earlier] = steps, total
            step = self._step(each, size)
            steps, total = [step, *steps[:-1]], total + step
        return steps, total

    def _step(self, turn: Situation, size: int) -> Floats:
        """Return what she reported before `turn`, and what `turn` then showed her."""
        step, rank = np.zeros((size, len(turn.types)), np.float32), turn.seat.rank
        if turn.earlier is not None:
            step[:rank] = _centred(_report(turn.earlier), turn.seat.own_reports)
        if turn.shown is not None and (width := min(turn.shown.shape[1], self.shown.shape[1])):
            kept = slice(max(self.shown.shape[1] - _MOST_SHOWN, 0), width)
            told = _centred(turn.shown[:, kept], Box(*self.shown[:, kept]))
            step[rank : rank + len(told)] = told
        return step


def _report(turn: Situation) -> Floats:
    """Return that of one place, or zeros if it is not asked in this turn."""
    return turn.report if turn.answers.size else np.zeros((len(turn.types), turn.seat.rank))


def _centred(table: Floats, box: Box) -> Floats:
    """Return a row for each column of `table`, on a scale where `box` runs from -1 to 1."""
    factors = 2 / box.scale[:, None]
    return np.ascontiguousarray(table.T) * factors - (box.low[:, None] * factors + 1)
