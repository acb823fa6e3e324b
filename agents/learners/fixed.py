"""The baseline: try a short list of fixed strategies, and keep the best."""

from rlamech.agents.arena import Arena
from rlamech.agents.strategies.fixed import (
    Imitate,
    Inflate,
    InfluentialLie,
    OwnFit,
    Shade,
    Truthful,
)
from rlamech.core.seat import Strategy
from rlamech.deviations.needs import REPORTS
from rlamech.deviations.side import Side


class FixedLies:
    name = "fixed"

    def weight(self, side: Side) -> float:
        """Adaptive questions have learners of their own."""
        return 0.25 if REPORTS.is_met(side) or side.seat.is_direct else 0.0

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        seat = arena.seat
        answers = arena.situations(256).answers
        spread = float(answers.std() if answers.size else 0) or float(
            seat.channel.allowed.scale.max()
        )
        lies: list[Strategy] = [
            *(Shade(factor) for factor in (0.0, 0.25, 0.5, 0.7, 0.9, 0.97)),
            *(Inflate(size * spread) for size in (0.03, 0.1, 0.3, 1.0)),
        ]
        if REPORTS.is_met(arena.side):
            lies += [InfluentialLie(size * spread, 2) for size in (-0.5, 0.5)]
            lies += [Imitate(arena.typical[0]), Imitate(seat.accepted_reports.high), OwnFit()]
        count = arena.remaining // (len(lies) + 1)
        if not count:
            return Truthful()
        gains = arena.gains(lies, count)
        arena.log(max(gains.max(), 0.0))
        return lies[gains.argmax()] if gains.max() > 0 else Truthful()
