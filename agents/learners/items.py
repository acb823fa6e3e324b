"""Lies in many latent coordinates, worked out from a model of how each item is won.

Random moves tell little in 50 dimensions. But suppose that each item is sold by itself, at about
the lowest claim that would win it. Then raising her claim b for an item of value t changes her
utility by (t − b) times the rise in her chance. Those chances can be read off simulated auctions,
and she can follow that slope without running any more. The model may be wrong: what it suggests
must be scored like any other lie.
"""

import numpy as np
from scipy.special import expit

from rlamech.agents.arena import Arena
from rlamech.agents.learners.climb import LISTED_USERS
from rlamech.agents.strategies.menus import AnchoredMenu
from rlamech.core.arrays import Floats
from rlamech.core.seat import Player, Situation, Strategy
from rlamech.deviations.fixed import Truthful
from rlamech.deviations.needs import REPORTS, Need
from rlamech.deviations.side import Side

_LEAST_RANK = 10
_MOST_CELLS = 2**21  # of claims, that the model is fitted to
_STEPS = 30
_LOGISTIC_DEVIATION = np.pi / 3**0.5


def suits_item_model(seat: Player) -> bool:
    is_plain = seat.utility.is_linear and seat.utility.is_value_less_price
    return (
        is_plain
        and seat.archetypes is not None
        and seat.rank >= _LEAST_RANK
        and seat.entries == seat.utility.valuation.items
    )


def modelled_lies(arena: Arena, users: Situation, budget: int) -> Floats:
    """A report for each user. She starts from the latent type that fits her best."""
    seat, archetypes, values = arena.seat, arena.seat.archetypes, users.types.dense
    assert archetypes is not None
    middles, spreads = _winning_claims(arena, archetypes, min(budget, _MOST_CELLS // seat.entries))
    to_latent = np.linalg.pinv(archetypes).T
    lies = ahead = seat.reachable(users.types.latent)
    for step in range(_STEPS):
        claims = ahead @ archetypes.T
        rises = np.exp(-(((claims - middles) / spreads) ** 2) / 2) * spreads.min() / spreads
        before, lies = lies, seat.reachable(ahead + ((values - claims) * rises) @ to_latent)
        ahead = lies + step / (step + 3) * (lies - before)
    return lies


def _winning_claims(arena: Arena, archetypes: Floats, auctions: int) -> tuple[Floats, Floats]:
    """For each item, the mean and deviation of the claim that just wins it."""
    claims, wins = [], []
    for count in arena.market.batches(max(auctions, 1)):
        view = arena.view(count, spread=False)
        reports = view.baseline_reports(view.situation())
        claims.append(reports @ archetypes.T)
        wins.append(view.offer(reports)[0])
    bids, won = np.vstack(claims), np.vstack(wins)
    centre, scale = bids.mean(axis=0), bids.std(axis=0) + 1e-9 * np.abs(bids).max() + 1e-300
    inputs = np.stack([np.ones(bids.shape), (bids - centre) / scale], axis=2).swapaxes(0, 1)
    weights = np.zeros((bids.shape[1], 2, 1))
    for _ in range(8):  # logistic regression by Newton's method, with a ridge
        chances = expit(inputs @ weights)
        curvature = inputs.swapaxes(1, 2) @ (inputs * chances * (1 - chances)) + np.eye(2)
        weights += np.linalg.solve(
            curvature, inputs.swapaxes(1, 2) @ (won.T[..., None] - chances) - weights
        )
    offsets, slopes = weights[:, 0, 0], np.maximum(weights[:, 1, 0], 0.1)
    return centre - scale * offsets / slopes, _LOGISTIC_DEVIATION * scale / slopes


_LONG_REPORTS = Need(
    "additive buyers, and a rank of 10 or more", lambda side: suits_item_model(side.seat)
)


class ItemModel:
    name = "items"
    needs = (REPORTS, LISTED_USERS, _LONG_REPORTS)

    def weight(self, side: Side) -> float:
        return 0.5

    def learn(self, arena: Arena, start: Strategy | None) -> Strategy:
        listing = arena.seat.distribution.listing()
        assert listing is not None
        if start is not None or arena.remaining < 2:  # a second run would find the same
            return start or Truthful()
        users = arena.situation_of(listing[0])
        lies = modelled_lies(arena, users, arena.remaining)
        return AnchoredMenu(users.types.latent, lies, np.ones(len(lies)))
