"""Who learns by what method in a simulation, and what she is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rlamech.agents.online.feedback import SHOWS, Shows
from rlamech.agents.online.kinds import Kind, OwnLearner, learner_kind
from rlamech.core.errors import InputError, suggest
from rlamech.core.market import Market
from rlamech.core.seat import Strategies
from rlamech.io.records import are_storable
from rlamech.scenario.strategies import Plays, by_seat, named_seats, seat_strategies


@dataclass(frozen=True, eq=False)
class Rules:
    kinds: Mapping[int, Kind]  # of the seats that learn, in order
    strategies: Strategies  # of the others, unless they are truthful
    shows: Shows
    call_size: int | None = None  # as in a market

    @classmethod
    def of(
        cls,
        market: Market,
        learner: Any,
        parameters: Mapping[str, Any],
        strategies: Plays,
        shows: Shows | None,
    ) -> "Rules":
        """The arguments are those of `simulate`."""
        plays, named = seat_strategies(market, strategies), named_seats(learner)
        if both := named & named_seats(strategies):
            raise InputError(f"bidder {min(both)} is given both a learner and a strategy")
        given = sorted(by_seat(market, learner).items())
        learning = {seat: each for seat, each in given if seat in named or seat not in plays}
        if not learning:
            raise InputError("no bidder is left to learn. Name the seats, as in 0=q or 1=shade:0.5")
        made = {each: learner_kind(each, parameters) for each in dict.fromkeys(learning.values())}
        needs_bids = any(kind.needs_bids for kind in made.values())
        shows = shows or ("bids" if needs_bids else "outcome")
        if shows not in SHOWS:
            raise InputError(f"shows: unknown value {shows!r}. {suggest(str(shows), SHOWS)}")
        if needs_bids and shows != "bids":
            raise InputError(f"hedge needs to be shown all bids. For shows = {shows!r}, use exp3.")
        if shows == "bids" and market.game.turns > 1:
            raise InputError(
                "to learn from all bids needs a game of one turn, since rivals would have answered "
                "other bids otherwise. Use q, exp3 or gradient, with --shows outcome. A simulation "
                "repeats the auction itself, and so needs no [repeat]."
            )
        kinds = {seat: made[each] for seat, each in learning.items()}
        return cls(kinds, {seat: play for seat, play in plays.items() if seat not in kinds}, shows)

    @cached_property
    def has_own_learner(self) -> bool:
        return any(isinstance(kind, OwnLearner) for kind in self.kinds.values())

    @property
    def are_ours(self) -> bool:
        """Whether no part is a user's object, which may change unseen and cannot be stored."""
        return not self.has_own_learner and are_storable(self.strategies.values())

    def described(self, market: Market) -> dict[str, Any]:
        learners = [{"name": "the truth", "parameters": {}}] * market.bidders
        for seat in self.strategies:
            learners[seat] = {"name": "a given strategy", "parameters": {}}
        for seat, kind in self.kinds.items():
            learners[seat] = kind.described
        return {"shows": self.shows, "learners": learners}
