"""Search on from a lie that a user has given, by learning changes to its answers."""

from dataclasses import dataclass

from rlamech.agents.arena import Arena
from rlamech.agents.learners.gradient import PolicyGradient
from rlamech.agents.learners.induction import Induction
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Chain, Truthful
from rlamech.deviations.needs import BY_TURN


@dataclass
class GivenLie:
    name: str

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        """`start` is the given lie, or what has been made of it."""
        assert start is not None
        is_by_turn = BY_TURN.is_met(arena.side)
        if arena.remaining >= PolicyGradient.least_auctions:
            with arena.keeping(arena.remaining // 2 * is_by_turn), arena.telling(start):
                change = PolicyGradient().learn(arena, None)
            start = start if isinstance(change, Truthful) else Chain([start, change])
        return Induction().learn(arena, start) if is_by_turn else start
