"""Each bidder follows her own policy gradient, in the manner of NPGA (Bichler, Fichtl,
Heidekrüger, Kohring and Sutterer, 2021)."""

import copy

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.equilibria import STARTS, Stage
from rlamech.agents.learners.gradient import Reinforce, env_options, schedule, truthful_policy
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategy
from rlamech.deviations.fixed import Shade

GRADIENT_STARTS = STARTS[:2]
_TIMID = 0.15  # of the range of her actions
_STAGES = 8
_FACTORS = (0.7, 0.9, 0.97, 1.03, 1.1, 1.3)  # by which she tries her bids, for a stage's regret
_TRYING = 0.1  # of the budget


def gradient_play(market: Market, start: str, budget: int, rng: np.random.Generator) -> list[Stage]:
    each = int((1 - _TRYING) * budget) // market.bidders
    updates, batches, size = schedule(each, market.batch_size)
    if not updates:
        raise InputError(
            f"the budget is too small to seek an equilibrium among {market.bidders} bidders. Give "
            f"at least {max(100_000, 1_000 * market.bidders):,}."
        )
    alone = [Arena(market, seat, {}, 0, rng) for seat in range(market.bidders)]
    options = [env_options(arena) for arena in alone]
    policies = [
        truthful_policy(arena.env(size, **own), rng)
        for arena, own in zip(alone, options, strict=True)
    ]
    arenas, trainers = [], []
    for seat, policy in enumerate(policies):
        if start != STARTS[0]:
            policy.biases[-1][:] = -_TIMID * market.seats[seat].utility.sign
        rivals = {other: play for other, play in enumerate(policies) if other != seat}
        arenas.append(Arena(market, seat, rivals, each, rng))
        trainers.append(Reinforce(policy, arenas[-1].env(size, **options[seat]), updates, rng))
    shown = {round(updates * (stage / _STAGES) ** 2) for stage in range(1, _STAGES + 1)}
    stages = []
    for step in range(1, updates + 1):
        gain = float(np.mean([trainer.update(batches) for trainer in trainers]))
        if step in shown:
            plays: list[Strategy] = list(copy.deepcopy(policies))
            regret = _simple_regret(market, plays, int(_TRYING * budget) // _STAGES, rng)
            stages.append(Stage(step, sum(arena.spent for arena in arenas), plays, gain, regret))
    return stages


def _simple_regret(
    market: Market, plays: list[Strategy], budget: int, rng: np.random.Generator
) -> float:
    """Return the most that the first or the last bidder gains by scaling all her bids."""
    lies, gains = list(map(Shade, _FACTORS)), [0.0]
    if count := budget // (2 * (len(lies) + 1)):
        for seat in (0, market.bidders - 1):
            arena = Arena(market, seat, dict(enumerate(plays)), budget, rng)
            gains.append(arena.gains(lies, count).max())
    return float(max(gains))
