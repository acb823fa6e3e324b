"""A second opinion on mean regret, for additive bidders and a second-price auction of each item."""

import numpy as np
from scipy.optimize import lsq_linear

from rlamech.core.arrays import Floats
from rlamech.core.compiled import compiled
from rlamech.core.randomness import stream
from rlamech.core.robustification import Constants
from rlamech.elicitation.fixed import LinearProtocol
from rlamech.mechanisms.highest_bid import ItemAuctions
from rlamech.scenario.description import Scenario, assemble

_STEPS = 400
_SEARCH_CELLS = 150_000  # pairs of opponents times items; ten times as many judge


def held_out_users(scenario: Scenario) -> Floats:
    table = assemble(scenario).market.seats[0].distribution.table
    assert table is not None
    return table


def regret_by_answer_search(scenario: Scenario) -> float | None:
    """Mean regret by a search that shares no learner, and no auction code, with the audit.

    Each held-out user climbs through lists of answers, and is then scored on fresh opponents.
    None unless the questions are fixed and reports are not mapped.
    """
    market = assemble(scenario).market
    users = held_out_users(scenario)
    rng = stream(0, "answer search")
    seat, protocol, mechanism = market.seats[0], market.seats[0].protocol, market.mechanism
    if not (isinstance(protocol, LinearProtocol) and protocol.queries) or market.mapping != "none":
        return None
    assert isinstance(mechanism, ItemAuctions)
    constants = market.robustifier.constants if market.robustifier else Constants()
    prices = constants.discount, constants.cushion
    allowed, truth = seat.channel.allowed, users[:, protocol.rows]
    count, values = len(users), users.astype(np.float32)

    def bids(answers: Floats) -> Floats:
        return (seat.read(protocol.rows, answers) @ protocol.archetypes.T).astype(np.float32)

    def rivals(cells: int) -> Floats:
        pairs = np.tile(np.arange(count), (2, cells // users.size + 1))
        highest = bids(truth)[rng.permuted(pairs, axis=1)].max(axis=0)
        return np.maximum(highest, mechanism.reserves).astype(np.float32)

    def utilities(answers: Floats, highest: Floats) -> Floats:
        return _second_price_utilities(values, bids(answers), highest, *prices, market.may_decline)

    practice, lies = rivals(_SEARCH_CELLS), allowed.clip(truth)
    best, effective = utilities(lies, practice), np.linalg.pinv(protocol.slopes) @ protocol.slopes
    # The answers from which the seller would come nearest to her true values.
    effects = protocol.archetypes @ protocol.slopes
    unexplained = users - protocol.archetypes @ protocol.intercept
    limits = allowed.low[0], allowed.high[0]
    nearest = np.array([lsq_linear(effects, own, limits, "bvls").x for own in unexplained])
    for step in range(_STEPS):
        size = allowed.width * np.exp(rng.uniform(-4.5, 0, (count, 1)))
        noise = size * rng.normal(size=truth.shape)
        if not step:
            tried = nearest
        elif step % 8 == 0:  # another user's answers, or her changes to them
            tried = rng.permutation(lies) if step % 16 else truth + rng.permutation(lies - truth)
        else:  # mostly in the directions that move her report
            tried = lies + noise @ effective + 0.2 * noise
        tried = allowed.clip(tried)
        scores = utilities(tried, practice)
        lies[scores > best] = tried[scores > best]
        best = np.maximum(best, scores)
    fresh = rivals(10 * _SEARCH_CELLS)
    return float((utilities(lies, fresh) - utilities(truth, fresh)).mean())


@compiled(fastmath=True)
def _second_price_utilities(
    values: Floats, bids: Floats, rivals: Floats, discount: float, cushion: float, may_decline: bool
) -> Floats:
    """Each user's mean utility against rows of highest rival bids. A tie wins half."""
    totals, half = np.zeros(len(values)), np.float32(0.5)
    for user in range(len(values)):
        own, bid = values[user], bids[user]
        for row in range(len(rivals)):
            rival = rivals[row]
            worth = claimed = price = np.float32(0)
            for item in range(len(bid)):
                won = half * (
                    np.float32(bid[item] > rival[item]) + np.float32(bid[item] >= rival[item])
                )
                worth += won * own[item]
                claimed += won * bid[item]
                price += won * rival[item]
            paid = min(float(price), float(claimed) - cushion) - discount
            utility = worth - max(paid, 0.0)
            totals[user] += max(utility, 0.0) if may_decline else utility
    return totals / len(rivals)
