"""All bidders learn at once, each by her own policy gradient.

Nothing makes this converge. Audit the strategies that it returns, to see how near an equilibrium
they are.
"""

import numpy as np

from rlamech.agents.learners.gradient import Reinforce, new_policy, schedule, survey
from rlamech.agents.network import NetworkPolicy
from rlamech.core.errors import InputError
from rlamech.core.market import Market
from rlamech.envs.controls import Controls
from rlamech.envs.table import TableGame

_SPREAD = 0.1  # less than when learning alone, since rivals adapt to her exploration too


def learn_together(
    market: Market, budget: int, rng: np.random.Generator
) -> tuple[list[NetworkPolicy], list[tuple[int, float]]]:
    """Each seat's policy, and the mean gain over the truth against the auctions used."""
    cost = market.bidders + 1  # the auction as played, and each seat's truthful alternative
    updates, batches, size = schedule(budget // cost, market.batch_size)
    if not updates:
        raise InputError(f"a budget of {budget:,} auctions is too small for self-play")
    rank = market.seats[0].rank
    surveys = [
        survey(seen, rank) for seen in TableGame(market, Controls(), "gain").draw_types(rng, 1_024)
    ]
    controls = max((controls for controls, _ in surveys), key=lambda controls: controls.reach)
    trainers = [
        Reinforce(new_policy(controls, whitening, rank, rng), updates, rng, _SPREAD)
        for _, whitening in surveys
    ]
    game, curve = TableGame(market, controls, "gain"), []
    for update in range(updates):
        earned = 0.0
        for _ in range(batches):
            seen = zip(trainers, game.draw_types(rng, size), strict=True)
            rewards, _utilities = game.play([trainer.explore(view) for trainer, view in seen])
            for trainer, reward in zip(trainers, rewards, strict=True):
                trainer.observe(reward)
            earned += float(np.mean(rewards)) / batches
        for trainer in trainers:
            trainer.update()
        curve.append(((update + 1) * batches * size * cost, earned))
    return [trainer.policy for trainer in trainers], curve
