"""How the strategies that a user gives draw their random numbers, and how to call them so that
auctions and seats stay independent."""

from dataclasses import replace

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.core.arrays import Floats
from rlamech.core.market import Market
from rlamech.core.randomness import stream
from rlamech.core.seat import Player, Strategies, Strategy
from rlamech.experiments.auditing.checks.randomness import Trial
from rlamech.experiments.auditing.judging.soundness import MOSTLY, Randomness
from rlamech.scenario.strategies import UserStrategy, is_pure

_LEAST_TRIALS = 600  # answers, for each strategy


def own_strategies(strategies: Strategies) -> dict[int, Strategy]:
    """Each distinct one that is a user's code or is mixed, under the first seat that plays it."""
    firsts = {id(play): seat for seat, play in sorted(strategies.items(), reverse=True)}
    distinct = {seat: strategies[seat] for seat in sorted(firsts.values())}
    return {seat: play for seat, play in distinct.items() if not is_pure(play)}


def strategy_randomness(arena: Arena, trials: int) -> list[Randomness]:
    """Test each of `own_strategies`, on `trials` answers in all. It runs no auction."""
    market, own = arena.market, own_strategies(arena.side.strategies)
    each = max(trials // len(own), _LEAST_TRIALS)
    return [_test(market, market.seats[seat], play, each) for seat, play in own.items()]


def lie_randomness(arena: Arena, lies: Strategies) -> list[Randomness]:
    """The same, for lies that the arena's party is to tell. Their keys are no seats."""
    seat, rng, found = arena.seat, arena.rng, []
    truthful = seat.situation(arena.own_type_params(256), seat.ask(rng, 256), rng)
    for lie in own_strategies(lies).values():
        said = truthful.after(lie).answers
        is_bare = type(lie) is UserStrategy and said.size  # a trained policy may count on clipping
        is_clipped = is_bare and (seat.channel.allowed.clip(said) != said).mean() > MOSTLY
        own = _test(arena.market, seat, lie, _LEAST_TRIALS)
        found.append(replace(own, is_clipped=bool(is_clipped)))
    return found


def _test(market: Market, seat: Player, strategy: Strategy, budget: int) -> Randomness:
    """An input is her type's parameters, and then her questions."""
    rng, scale = stream(0, "mixing"), float(seat.channel.allowed.scale.max())
    width = seat.distribution.sample(rng, 1).shape[1]

    def draw(count: int) -> Floats:
        questions = seat.ask(rng, count)
        return np.hstack([seat.distribution.sample(rng, count), questions])[:, None]

    def answers(inputs: Floats, own: np.random.Generator) -> Floats:
        type_params, questions = np.split(inputs[:, 0], [width], axis=1)
        situation = seat.situation(type_params.copy(), questions.astype(np.int64), own)
        return situation.after(strategy).answers[:, None] / scale

    if not market.game.turn_sizes(market)[0]:  # so there is no opening answer to try it on
        return Randomness(is_random=True)
    found = Trial(answers, _guarded(strategy).function.code).randomness(
        draw, budget, market.batch_size
    )
    return replace(found, auctions=0)


def made_independent(
    strategies: Strategies, found: list[Randomness], call_size: int
) -> dict[int, Strategy]:
    """The same play, called as its draws require.

    Each process has its own copy of a generator that the code holds. So without a new seed for
    each batch, the bidders of one auction would make the same draws.
    """
    changed: dict[int, Strategy] = {}
    for play, own in zip(own_strategies(strategies).values(), found, strict=True):
        if own.has_own_source or own.unit == "call":
            size = call_size if own.unit == "call" else None
            changed[id(play)] = replace(
                _guarded(play), is_reseeded=own.has_own_source, call_size=size
            )
    return {seat: changed.get(id(play), play) for seat, play in strategies.items()}


def _guarded(strategy: Strategy) -> UserStrategy:
    return strategy if isinstance(strategy, UserStrategy) else UserStrategy.of(strategy)
