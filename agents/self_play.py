"""All bidders learn at once, each by her own policy gradient against the others' current play.

This is in the manner of NPGA (Bichler, Fichtl, Heidekrüger, Kohring and Sutterer). It suits any
game, but nothing makes it converge.
"""

import numpy as np

from rlamech.agents.arena import Arena
from rlamech.agents.dual_averaging import Curve
from rlamech.agents.learners.gradient import Reinforce, env_options, schedule, truthful_policy
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.core.seat import Strategy


def learn_together(
    market: Market, budget: int, rng: np.random.Generator
) -> tuple[list[Strategy], Curve]:
    each = budget // market.bidders
    updates, batches, size = schedule(each, market.batch_size)
    if not updates:
        raise InputError(f"a budget of {budget:,} auctions is too small for self-play")
    alone = [Arena(market, seat, {}, 0, rng) for seat in range(market.bidders)]
    options = [env_options(arena) for arena in alone]
    policies = [
        truthful_policy(arena.env(size, **own), rng)
        for arena, own in zip(alone, options, strict=True)
    ]
    arenas, trainers = [], []
    for seat, policy in enumerate(policies):
        rivals = {other: play for other, play in enumerate(policies) if other != seat}
        arenas.append(Arena(market, seat, rivals, each, rng))
        trainers.append(Reinforce(policy, arenas[-1].env(size, **options[seat]), updates, rng))
    curve = []
    for _ in range(updates):
        earned = np.mean([trainer.update(batches) for trainer in trainers])
        curve.append((sum(arena.spent for arena in arenas), float(earned)))
    return list(policies), curve
